"""Find the value of a parameter at which a performance measure reaches a goal, such as the sample size for a power.

`solve.py` is the way in. `smoothing.py`, `curve.py`, `search.py` and `findings.py` are the statistics, and know nothing
of stores or workers.
"""
