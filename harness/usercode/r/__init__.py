"""Users' code in R, which runs in a lasting Rscript beside the Python process that needs it.

`functions.py` makes an R function look like a Python one. `session.py` starts R and talks to it, in R's own format
(`serialization.py`), and `to_r.py` and `from_r.py` convert the values. The R files are the other end, and need only
base R. Nothing here is imported unless a scenario names an R file.
"""
