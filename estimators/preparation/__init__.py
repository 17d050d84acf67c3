"""Take real data from the rows of a file to the designs that are analysed.

`designs.prepare` is the way in. It parts any imputations, adds the columns that the user defines, and chooses the
subpopulation. Then `estimators.frames` reads each data set that results.
"""
