"""Stochastic runs in whole individuals, by tau-leaping.

Start at `replicate.py`, the time loop. `tau_leaping.py` takes one step, and `variates.py` draws its random numbers.
"""
