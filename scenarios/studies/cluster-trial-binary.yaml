name: cluster-trial-binary
description: "A cluster-randomised trial with a binary outcome, to plan with gcomp solve"
process: cluster-trial

parameters:
  outcome: binary
  n_clusters: 40            # in both arms together
  cluster_size: 30          # the mean
  size_cv: 0                # how much the sizes vary: their SD over their mean
  share_treated: 0.5        # of the clusters
  icc: 0.05                 # the intraclass correlation of the outcome itself, not of its log odds
  risk: 0.3                 # without treatment
  effect: [0, -0.1]         # the difference of risks; 0 gives the type I error

estimators:
  rem: {interval: auto}     # a linear random-intercept model; for a logistic one, add family: binomial

measures: [bias, rmse, coverage, rejection]
replicates: 2000
seed: 1978
