"""Outcome models that need the rows. Each supplies a fit and its predictions, and nothing else."""
