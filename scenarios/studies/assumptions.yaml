name: assumptions
description: "How often the checks of gcomp estimate see a broken assumption, and whether their remedies help"
process: assumptions.py:generate

cases:
  - {name: modifier,              clusters: 80,  size: 30, faults: modifier, exposure: -3}
  - {name: context,               clusters: 200, size: 20, theta: -0.5}
  - {name: strong context,        clusters: 50,  size: 20, theta: -1.5}
  - {name: skewed context,        clusters: 50,  size: 20, theta: -1.5, faults: skew}
  - {name: cluster means,         clusters: 400, size: 5,  faults: means, assignment: covariate}
  - {name: curvature,             clusters: 60,  size: 30, faults: curve}
  - {name: cluster size,          clusters: 100, size: 30, faults: size, assignment: cluster, unequal: true}
  - {name: weights,               clusters: 150, size: 15, faults: weights, assignment: cluster, weighted: true}
  - {name: no overlap,            clusters: 50,  size: 30, faults: threshold}
  - {name: modifier and curve,    clusters: 80,  size: 30, faults: modifier and curve, exposure: -3}
  - {name: context and curve,     clusters: 100, size: 20, faults: curve, theta: -0.5}
  - {name: constant effect,       clusters: 50,  size: 20}
  - {name: coin toss,             clusters: 50,  size: 20, assignment: coin}
  - {name: 15 clusters,           clusters: 15,  size: 40}
  - {name: small clusters,        clusters: 200, size: 5}
  - {name: rare exposure,         clusters: 100, size: 20, exposure: -4}
  - {name: effect varies at random, clusters: 50, size: 30, effect_sd: 0.5, unequal: true}
  - {name: cluster trial,         clusters: 40,  size: 30, assignment: cluster, unequal: true}
  - {name: survey,                clusters: 60,  size: 25, weighted: true, unequal: true}

parameters:
  binary: [false, true]

estimators:
  default: assumptions.py:default_analysis

measures: [coverage, mean_flagged, mean_warned, mean_silent_miss, mean_remedied_covers]
replicates: 500
seed: 2021
