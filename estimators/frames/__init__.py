"""From a DataFrame to a sample: which column is what, and how each is read."""
