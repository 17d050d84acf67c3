name: bayesian-calibration
description: "Simulation-based calibration: the truth's rank in a right posterior, and in two wrong ones"
process: bayesian_calibration.py:generate
score: bayesian_calibration.py:score

parameters:
  n: [5, 50]

estimators:
  too_narrow: {function: bayesian_calibration.py:posterior, assumed_sd: 0.5}
  right: {function: bayesian_calibration.py:posterior, assumed_sd: 1}
  too_wide: {function: bayesian_calibration.py:posterior, assumed_sd: 2}

level: 0.9
measures: [coverage, model_se_error, sd_rank]
replicates: 2000
seed: 2018
