name: group-count
description: "How many groups? G from 1 to 10, and the automatic rule"
process: unmeasured-context
parameters:
  n_clusters: [20, 50, 200]
  cluster_size: [20, 100]
  theta: [0, -1.5]
estimators:
  wg_lm: {groups: {from: 1, to: 10}}
  wg_rem: {groups: {from: 1, to: 10}}
  wg_rem_auto: {preset: wg_rem, groups: auto}
estimator_defaults: {overlap: [0.05, 0.95]}
replicates: 2000
seed: 2001
