name: power
description: "Size and power of the t test and the rank-sum test, from their p-values alone"
process: power.py:generate

parameters:
  n: [10, 30]                     # in each group
  shift: {from: 0, to: 1.25, step: 0.25}
  errors: {choices: {normal: power.py:normal, skewed: power.py:skewed}}

estimators:
  t_test: {function: power.py:t_test}
  rank_sum: {function: power.py:rank_sum}

replicates: 1000
seed: 1945
