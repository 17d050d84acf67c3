name: confounding-size
description: "Table S2 of the paper: number and size of clusters, under confounding"
process: unmeasured-context
parameters:
  n_clusters: [50, 100]
  cluster_size: {from: 15, to: 150, step: 15}
  gamma3: 1.5
  beta3: 1.5
  theta: 0
estimators: [lm, rem, wg_lm, wg_rem]
estimator_defaults: {overlap: [0.05, 0.95], grouping: hartigan}
replicates: 500
seed: 1070
