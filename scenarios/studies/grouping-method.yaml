name: grouping-method
description: "Does the way of forming five groups matter?"
process: unmeasured-context
parameters:
  n_clusters: 50
  cluster_size: [20, 100]
  theta: [0, -1.5]
estimators:
  wg_lm: {grouping: [exact, hartigan, quantile, ward, gaussian-mixture]}
  wg_rem: {grouping: [exact, hartigan, quantile, ward, gaussian-mixture]}
estimator_defaults: {overlap: [0.05, 0.95]}
replicates: 2000
seed: 2002
