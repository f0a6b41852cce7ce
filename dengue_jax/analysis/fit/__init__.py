"""Bayesian calibration of a model to case counts. Start at `run.py`, which takes these steps in order.

    setup.py       checks the counts and the options, before JAX is loaded
    unknowns.py    the unknowns and their priors
    predictor.py   the forward model, from the unknowns' coefficients to expected counts
    likelihood.py  the likelihood of the observed counts
    mode.py        the posterior, and its mode by Gauss-Newton
    laplace.py     the Laplace approximation, and posterior draws
    projection.py  the drawn curves after the last count
    result.py      the labelled result, and its warnings

`rainfall.py` prepares rain as a covariate, and tests whether it helps.
"""
