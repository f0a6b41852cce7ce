"""An outlook: what is happening, what is likely next, and what each plan of spraying would avert.

Start at run.py, which chains a forecast, a fit and a sweep. plans.py reads the plans, and result.py joins the results.
"""
