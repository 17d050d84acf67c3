"""Methods of estimation, which turn models into an effect in each group of clusters.

`base.py` has their interface, and finds them by importing every module here. That happens even to check a scenario, so
a method that needs Numba keeps its computing in a submodule, and imports it where it is used.
"""
