"""Figures of a simulation study, as Matplotlib objects.

`plot.py` chooses the figure. `measures.py` draws a performance measure over the settings, and `replicates.py` draws the
replicates themselves.
"""
