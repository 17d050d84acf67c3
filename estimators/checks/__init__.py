"""Checks of what an estimate assumes, one in each file.

`base.py` has their interface, and `running.py` lists them, runs them and combines their remedies. Those in
`of_estimate/` look for bias, mostly by refitting with one assumption relaxed. Those in `of_precision/` ask whether the
interval has the right width, and whether the estimate is needlessly unstable.
"""
