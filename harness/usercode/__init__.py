"""Handle users' code: load it, send it to workers, seed its random generators, and tell whether it has changed.

The rest of the harness loads it through `interface.py`. What depends on its language is in a folder for that language.
"""
