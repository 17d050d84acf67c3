name: confounding-strength
description: "Table S1 of the paper: strength of unmeasured confounding"
process: unmeasured-context
parameters:
  n_clusters: 50
  cluster_size: 20
  gamma3: [-2, -1, 1, 2]
  beta3: [-2, -1.5, -1, -0.5, 0.5, 1, 1.5, 2]
  theta: 0
estimators: [lm, rem, wg_lm, wg_rem]
estimator_defaults: {overlap: [0.05, 0.95], grouping: hartigan}
replicates: 500
seed: 1070
