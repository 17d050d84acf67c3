"""From a user's data to a simulation study of data like hers."""
