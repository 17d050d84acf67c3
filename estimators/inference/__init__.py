"""From a method and a sample to an effect, its bootstrap and its interval.

This part is the same for every method of estimation, and for real and simulated data. `effect.py` gives the point
estimate, and `estimates.py` its intervals.
"""
