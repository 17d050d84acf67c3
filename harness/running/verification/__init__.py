"""Check by recomputing that a study gives its stored results, and that its replicates are independent."""
