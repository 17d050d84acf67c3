"""Errors, option checks, compiling, and the finding of implementations."""
