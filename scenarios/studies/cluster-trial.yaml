name: cluster-trial
description: "A cluster-randomised trial with a continuous outcome, to plan with gcomp solve"
process: cluster-trial

parameters:
  n_clusters: 40            # in both arms together
  cluster_size: 30          # the mean
  size_cv: 0                # how much the sizes vary: their SD over their mean
  share_treated: 0.5        # of the clusters
  icc: 0.05                 # the intraclass correlation
  sd: 1                     # of the outcome
  effect: [0, 0.25]         # the difference of means; 0 gives the type I error

estimators:
  rem: {interval: auto}     # a random-intercept model, with Student's t on Satterthwaite's degrees of freedom

measures: [bias, rmse, coverage, rejection]
replicates: 2000
seed: 1978
