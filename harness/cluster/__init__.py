"""Where tasks run: a local cluster, a user's own, or jobs in a batch queue."""
