"""Pack a finished study into one zip for a repository or a referee, and check such a zip by computing it again.

`archive.py` and `verify.py` have the public functions. Both hold a copy of the study against its store with
`rechecking.py`, so an archive is written only if it would verify.
"""
