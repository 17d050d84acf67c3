"""The result of an analysis, its diagnostics and its methods text."""
