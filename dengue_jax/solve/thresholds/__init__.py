"""The reproduction numbers of any model, from its equations alone.

Start at `r0.py`. It linearises the model at the disease-free equilibrium that `disease_free.py` finds.
"""
