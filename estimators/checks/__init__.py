"""Checks of what an estimate from real data assumes, one in each file.

A check is a plain function, named `check_...`, which returns the text of its warnings. The list is empty if nothing is
amiss, or if the check does not apply. `estimators.results` runs the checks, and decides the order of their warnings.
"""
