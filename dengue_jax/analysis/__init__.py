"""Analyses that answer a question with the solver, or from case counts.

Each folder is one job. Its `__init__.py` says where to start, and `dengue_jax.api` calls it.
"""
