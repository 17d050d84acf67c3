"""Trim clusters without overlap, and group the rest by treatment prevalence."""
