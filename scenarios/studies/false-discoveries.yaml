name: false-discoveries
description: "Error rates and power of 50 tests, unadjusted and by Bonferroni and Benjamini-Hochberg"
process: false_discoveries.py:generate
targets: 50

parameters:
  false_nulls: [5, 15, 30]
  rho: [0, 0.5]
  signal: 3

estimators:
  tests:
    function: false_discoveries.py:tests
    methods: [unadjusted, bonferroni, benjamini-hochberg]

measures: [fdr, fwer, true_positive_rate]
replicates: 2000
seed: 1995
