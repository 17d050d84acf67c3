"""Show the result of an analysis as text, for the terminal, and as HTML, for notebooks and reports.

Both forms are made from the same parts: a headline of three lines, and then a list of sections.
"""
