name: resampling
description: "Samples from a data file, whose own mean is the truth"
prepare: resampling.py:population
process: resampling.py:generate
files: [stays.csv]                # sent to the workers, and watched for changes

parameters:
  n: [10, 25, 50, 100, 200]

estimators:
  usual: {function: resampling.py:mean}
  finite_population: {function: resampling.py:mean, corrected: true}

measures: [coverage, sd, model_se]
replicates: 2000
seed: 1934
