"""Turn a pandas DataFrame into the sample that the estimators take.

`design.build_design` is the way in. The other modules decide how each column is read (as numbers, categories or
identifiers), which of its values are missing, and what columns a model formula stands for.
"""
