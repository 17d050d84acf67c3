"""What runs on the workers: generating each replicate's data, applying the estimators, and gathering the results."""
