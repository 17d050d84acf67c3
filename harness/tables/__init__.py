"""Summaries and replicates as tables: for the terminal, for papers, and for other tools.

`summaries.py` builds tables of rounded text from the parts in `cells.py`, and `formats.py` and `latex.py` set them out.
`export.py` and `importing.py` convert between a store and a long table of replicates.
"""
