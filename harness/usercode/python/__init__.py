"""Users' code that is written in Python, whether it is in files or is a live callable."""
