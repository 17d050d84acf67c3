"""The outcome models of g-computation, and the families of distributions that an outcome may have.

`base` has the interface, and finds the models by importing every module and folder here. That happens just to check a
scenario, so these import Numba, scikit-learn and the like only where they compute.
"""
