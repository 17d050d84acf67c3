"""Performance measures of a simulation study, computed from its store alone.

A *summary* is an xarray Dataset with each measure's value, Monte Carlo standard error (MCSE) and number of replicates.
Inside the package it lies over (row, estimator), where a *row* is one setting and target of a `Selection`. The public
functions, `summarize` and `compare`, spread the rows over the store's own dimensions before they return it.
"""
