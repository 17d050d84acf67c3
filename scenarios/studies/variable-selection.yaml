name: variable-selection
description: "Which predictors do the lasso and two kinds of test pick? With scikit-learn"
process: variable_selection.py:generate

cases:                            # or the name of a CSV file with these columns
  - {name: small, n: 40, p: 10}
  - {name: large, n: 200, p: 10}
  - {name: wide, n: 40, p: 60}
parameters:
  signal: {choices: {few: [1, 1], many: [0.4, 0.4, 0.4, 0.4, 0.4, 0.4]}}

estimators:
  lasso: {function: variable_selection.py:lasso}
  one_at_a_time: {function: variable_selection.py:one_at_a_time}
  full_model: {function: variable_selection.py:full_model}
exclude: [{estimator: full_model, case: wide}]

measures: [mean_sensitivity, mean_false_positive_rate, mean_seconds]
timing: true
replicates: 200
seed: 1996
