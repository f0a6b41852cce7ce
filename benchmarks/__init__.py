"""Benchmarks of dengue-jax: `python -m benchmarks [NAME ...] [--quick]`.

Each suite is a module with `main(quick)`, which `__main__.py` lists. Start at `sweep.py`. `harness.py` does the timing,
and `rivals/` holds the other implementations.
"""
