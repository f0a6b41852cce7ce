"""From a `Problem` to arrays. Start at sweep.py, which has a whole sweep: check, plan, compile, solve, store.

A sweep is cut into chunks of consecutive runs. An executor (chunks.py, or cluster/) gives each chunk to a chunk solver,
which expands its scenarios and replicates and hands batches of runs to a backend (backends/) on a pool of devices.
planning/ decides the sizes, and what runs can share.
"""
