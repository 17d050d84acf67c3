"""A clustered data set as the estimators see it: rows, their sums by cluster, and sampling units."""
