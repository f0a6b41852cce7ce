"""Model lint: refuses a faulty model before anything is compiled, with the line and the remedy.

Start at `check_model` in `checks.py`, which lists the checks. Those in `declarations.py` find a model that contradicts
itself, and those in `mistakes.py` one that would run but mean something other than what was written.
"""
