"""Global and local sensitivity analysis: which parameters matter.

`plan.py` checks a study's `[sensitivity]`, and `run.py`, the place to start, takes the steps. The sampling methods are
in `methods.py`, and the local one in `elasticity.py`. Runs are never kept: `table.py` lays their outputs out as
columns, and `streaming.py` accumulates those a block at a time.
"""
