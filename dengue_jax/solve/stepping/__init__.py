"""The deterministic time loop: steps, error control, breakpoints, delays and burn-in.

Start at `trajectory.py`, which scans over the output times and calls `Stepper.step` until each is passed.
"""
