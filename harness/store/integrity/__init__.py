"""The ledger of a store's files, and the search for files that are missing, cut short or stale."""
