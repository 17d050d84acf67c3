"""Load, send and take digests of users' code that is written in Python, whether in files or as a live callable.

Code in files is found by `sources.py`, loaded by `modules.py` and digested by `source_digest.py`. A live callable, such
as a function from a notebook, is pickled and digested by `callables.py`. `tracing/` tells which edits to
either can alter results.
"""
