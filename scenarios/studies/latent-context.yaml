name: latent-context
description: "The latent-context estimator and its bootstrap interval, against the paper's estimator"
process: unmeasured-context
parameters:
  n_clusters: 50
  cluster_size: 20
  gamma3: 1.5
  beta3: 1.5
  theta: [-1.5, 0]
estimators:
  wg_rem: {overlap: [0.05, 0.95], grouping: hartigan}
  wg_rem_untrimmed: {preset: wg_rem, grouping: hartigan}
  context:
replicates: 400
seed: 2005
