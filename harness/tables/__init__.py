"""Summaries and replicates as tables: for the terminal, for papers, and for other tools."""
