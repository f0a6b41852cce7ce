"""Results and checkpoints on disk.

Start at `layout.py`, which says what variables a sweep's result has, and `results.py`, which writes any result that is
in memory. A sweep to a file goes through `checkpoint.py` and `netcdf.py` instead, a chunk at a time.
"""
