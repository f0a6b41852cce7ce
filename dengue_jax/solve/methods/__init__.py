"""One-step methods for ordinary differential equations, as diffrax solvers with polynomial dense output.

Start at `polynomial.py`, which holds their base class. `stepping/stepper.py` maps each `method` of a study to a class.
"""
