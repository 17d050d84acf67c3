"""The checks that ask whether an interval has the right width, and whether an estimate is needlessly unstable."""
