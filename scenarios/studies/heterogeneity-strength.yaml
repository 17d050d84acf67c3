name: heterogeneity-strength
description: "Table S3 of the paper: strength of effect modification"
process: unmeasured-context
parameters:
  n_clusters: 50
  cluster_size: 20
  gamma3: 1.5
  beta3: 1.5
  theta: [-1.5, -1.3, -1.1, -1, -0.9, -0.7, -0.5, 0.5, 1, 1.5]  # the grids of Table S3 and of the text
estimators: [lm, rem, wg_lm, wg_rem]
estimator_defaults: {overlap: [0.05, 0.95], grouping: hartigan}
replicates: 500
seed: 1070
