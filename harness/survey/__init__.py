"""The real-data job: estimating from a file, MICS, and the figures and report of an estimate."""
