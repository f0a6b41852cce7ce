"""Observers reduce a run to metrics while it is solved, so that no series need be stored.

Start at `base.py`. Every other file but `catalogue.py` supplies the metrics of one feature. To add a metric, add a file
with a subclass of `Observer`: `catalogue.py` finds it, and studies, results, sensitivity and optimisation then know it.
"""
