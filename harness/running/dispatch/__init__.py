"""Hand out the pending replicates as Dask tasks, and store the results that come back."""
