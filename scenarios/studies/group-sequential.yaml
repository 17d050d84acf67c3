name: group-sequential
description: "Size, power and expected sample size of trials that may stop at any of five looks"
process: group_sequential.py:generate

parameters:
  effect: [0, 0.15, 0.3, 0.45]
  stage: 20                       # pairs of patients between two looks

estimators:
  fixed: {function: group_sequential.py:trial, boundary: fixed}
  pocock: {function: group_sequential.py:trial, boundary: pocock}
  obrien-fleming: {function: group_sequential.py:trial, boundary: obrien-fleming}
  uncorrected: {function: group_sequential.py:trial, boundary: uncorrected}

measures: [rejection, mean_pairs, sd_pairs, bias]
replicates: 4000
seed: 1977
