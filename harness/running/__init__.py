"""The driver: find what is left to do, hand it to Dask, and store what comes back."""
