"""Trim clusters without overlap, and group the rest by prevalence, which is their share of treated rows.

The within-group (`wg_`) estimators fit a model in each group, so that they compare only clusters of similar prevalence.
`partition` is the entry point, `methods` has the ways of grouping, and `kmeans` the compiled ones.
"""
