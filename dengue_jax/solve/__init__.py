"""One run of any model: the solver, and what is observed of it.

Start at `run.py`, which goes from a system to its metrics and series. `simulate.py` is the public form of that.
"""
