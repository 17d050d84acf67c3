"""Families and outcome models. Each module or folder here is found by `models.base`."""
