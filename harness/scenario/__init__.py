"""Read a scenario file, and check it, into a study."""
