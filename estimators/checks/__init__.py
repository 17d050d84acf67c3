"""Checks of what an estimate assumes, one in each file. Each returns the warnings that its data call for."""
