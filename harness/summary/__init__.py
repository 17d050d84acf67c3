"""Performance measures and tables, from a store alone."""
