name: regression
description: "Three coefficients from one fit, on a fixed design, with usual and robust standard errors"
prepare: regression.py:design     # once for each n, since it takes no other parameter
process: regression.py:generate

parameters:
  n: [10, 20, 50, 100]
  unequal_variances: [false, true]

targets: [intercept, dose, group]

estimators:
  usual: {function: regression.py:least_squares}
  robust: {function: regression.py:least_squares, robust: true}

measures: [coverage, bias, sd, model_se]
replicates: 1000
seed: 1805
