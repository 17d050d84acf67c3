"""The checks that look for bias in an estimate."""
