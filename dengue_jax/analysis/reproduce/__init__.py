"""Checks the claims of the built-in models' papers against our runs of their experiments.

Start at `run.py`. `papers.py` has each paper's claims, and `claim.py` the rules that judge them.
"""
