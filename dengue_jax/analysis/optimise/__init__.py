"""Finds the control plan that minimises a metric, within a budget of effort.

`space.py` checks a study's `[optimise]` and defines the search space, `search.py` searches it, and `run.py`, the place
to start, takes the steps and labels the result.
"""
