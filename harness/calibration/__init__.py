"""`gcomp calibrate`: from a user's data to a simulation study of data like them, and to advice on the estimator.

`calibrate`, `candidates` and `study_files` write the study. Once it has run, `ranking` compares the estimators, and
`advice`, `tables` and `report` present the result. The process itself is in `scenarios.calibrated`.
"""
