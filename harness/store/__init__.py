"""The store: the Zarr folder that holds every replicate of a study. docs/reference/store.md describes the format.

Only this package knows Zarr, and the order of the store's dimensions.
"""
