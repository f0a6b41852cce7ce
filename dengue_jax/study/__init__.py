"""From the keys of a study to a checked `Problem`. Nothing here needs JAX.

Start at `problem.py`, whose `build_problem` lists the steps. Before it, `source.py` loads a study and checks its keys
against `schema.py`. Each table that changes the model, such as `[weather]`, has a file in `features/`.
"""
