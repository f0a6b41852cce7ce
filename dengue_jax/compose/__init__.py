"""Wrappers: a system goes in and a system comes out, so each works on any model.

Start at `wrapper.py`, the base class. `network.py` and `coupling.py` make a metapopulation, `forcing.py` lets
parameters follow weather, tables or a fit, `interventions.py` adds spraying and imported cases, and `prices.py` costs.
"""
