"""Describe a simulation study in words, from its store alone, under the ADEMP headings.

`ademp.py` writes the sections as blocks, and `markup.py` sets those out. `formulas.py` defines the measures.
"""
