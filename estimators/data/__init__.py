"""A clustered data set as the estimators see it.

`rows` holds the observations as arrays, and `sums` reduces them to each cluster's sufficient statistics. A `Sample` has
both, and is what every estimator is given. `units` says in which units the rows were sampled, for the bootstrap.
"""
