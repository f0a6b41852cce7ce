"""Statistical forecasts of case counts, and their scores on the past.

Start at run.py, which goes from a table to a Dataset. features.py turns counts into predictors, methods.py turns those
into predictive distributions, paths.py samples from them, and scores.py compares them with what happened.
incomplete.py uses them, for every analysis of counts, to tell when the last periods are not yet fully reported.
"""
