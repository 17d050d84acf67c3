"""Linear, random-intercept and fixed-effects fits from cluster sums, compiled."""
