"""The result of an analysis of real data: the class `Estimate`, its assembly, and its display.

`analysis.py` assembles it, and runs the checks of `estimators.checks` for its warnings. `descriptive` adds what a
referee asks for, and `display` shows it all.
"""
