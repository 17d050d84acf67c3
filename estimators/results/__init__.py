"""The result of an analysis of real data: the class `Estimate`, its assembly, and its display.

`analysis.py` assembles it, and runs the checks of `estimators.checks` for its warnings. `display.py` shows it.
"""
