name: coverage
description: "The coverage of the interval that gcomp estimate gives by default"
process: clustered_designs.py:generate

cases:
  - {name: 10 clusters,                 clusters: 10,  size: 30}
  - {name: 20 clusters,                 clusters: 20,  size: 30}
  - {name: 50 clusters,                 clusters: 50,  size: 30}
  - {name: 10 with a varying effect,    clusters: 10,  size: 30, effect_sd: 0.5}
  - {name: 20 with a varying effect,    clusters: 20,  size: 30, effect_sd: 0.5}
  - {name: 50 with a varying effect,    clusters: 50,  size: 30, effect_sd: 0.5}
  - {name: rare exposure,               clusters: 300, size: 10, exposure: -4}
  - {name: small clusters,              clusters: 200, size: 5}
  - {name: pairs,                       clusters: 400, size: 2}
  - {name: effect varies with context,  clusters: 50,  size: 30, theta: -0.5}
  - {name: survey of clusters,          clusters: 40,  size: 30, sampling: stratified}
  - {name: survey of PSUs,              clusters: 30,  size: 60, sampling: survey}
  - {name: binary outcome,              clusters: 20,  size: 30, binary: true}

estimator_defaults: {adjust: [x, w], sparse_groups: merge, interval: auto, bootstrap: 200}
estimators:
  default: {preset: wg_rem}
  survey: {preset: wg_rem, weights: weight, psu: psu, strata: stratum}
  binary: {preset: wg_rem, family: binomial, bootstrap: 100}
exclude:
  - {estimator: default, sampling: [stratified, survey]}
  - {estimator: default, binary: true}
  - {estimator: survey, sampling: simple}
  - {estimator: binary, binary: false}

measures: [coverage, bias, sd, model_se]
replicates: 1000
seed: 2015
