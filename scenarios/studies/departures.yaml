name: departures
description: "The estimators when the paper's process is changed, one feature at a time"
process: unmeasured-context
parameters:        # the first column is the paper's process; each later one changes it
  theta:          [-1.5,   0,      1.5,    -1.5,     -1.5,   -1.5,   -1.5,   -1.5,    -1.5,    -1.5,   -1.5,   -1.5]
  modification:   [square, square, square, absolute, linear, step,   square, square,  square,  square, square, square]
  u_distribution: [normal, normal, normal, normal,   normal, normal, skewed, bimodal, uniform, normal, normal, normal]
  errors:         [normal, normal, normal, normal,   normal, normal, normal, normal,  normal,  skewed, normal, normal]
  beta4:          [0,      0,      0,      0,        0,      0,      0,      0,       0,       0,      0.5,    0]
  gamma4:         [0,      0,      0,      0,        0,      0,      0,      0,       0,       0,      0.5,    0]
  size_cv:        [0,      0,      0,      0,        0,      0,      0,      0,       0,       0,      0,      0.8]
together: [theta, modification, u_distribution, errors, beta4, gamma4, size_cv]
estimators:
  rem:
  fe:
  wg_lm: {overlap: [0.05, 0.95]}
  wg_rem: {overlap: [0.05, 0.95]}
  wg_rem_untrimmed: {preset: wg_rem}
  context: {bootstrap: 0}
  slopes:
  wg_ipw: {sparse_groups: merge}
  wg_aipw: {sparse_groups: merge}
replicates: 1000
seed: 2004
