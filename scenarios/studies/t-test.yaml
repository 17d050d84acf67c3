name: t-test
description: "A classic: Student's and Welch's intervals when variances and group sizes differ"
process: t_test.py:generate

parameters:                 # a list or a range is swept; a single value is fixed
  n1: 20
  n2: [10, 20, 40]
  sd_ratio: [0.25, 0.5, 1, 2, 4]
  difference: 0.5

estimators:
  student: {function: t_test.py:student}
  welch: {function: t_test.py:welch}

replicates: 1000
seed: 1908
