"""Solves a sweep's chunks on a dask.distributed cluster. Start at client.py; worker.py is the other end."""
