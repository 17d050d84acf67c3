"""Provide the Dask workers that a run's tasks go to: on this machine, on a user's own cluster, or in a batch queue.

`placement.py` chooses among the three, which are `local.py`, `existing.py` and `batch.py`. Each gives the *driver*, the
process that the user started, a `Pool` of workers. The other modules read a cluster file, and write, submit and follow
batch jobs.
"""
