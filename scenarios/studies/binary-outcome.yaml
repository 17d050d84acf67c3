name: binary-outcome
description: "Risk differences from logistic outcome models, for a common and a rarer outcome"
process: unmeasured-context
parameters:
  outcome: binary
  n_clusters: 50
  cluster_size: 40
  beta0_mean: [-3, 0]
  theta: [0, -1]
estimators:
  lm:
  rem:
  rem_marginal: {preset: rem, prediction: marginal}
  fe:
  wg_rem: {overlap: [0.05, 0.95]}
  context: {bootstrap: 0}
estimator_defaults: {family: binomial}
replicates: 1000
seed: 2003
