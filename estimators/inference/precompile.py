"""Compile an estimator's kernels before its first data set, so that workers share the compiling and none waits idle.

Each kernel is called once on trivial data. A worker passes over those that another is compiling already. This saves 20%
of the whole time of a first run of the paper's study (the benchmark `paper`).
"""

import numpy as np

from estimators.data.rows import Rows
from estimators.data.sample import Sample
from estimators.data.sums import Sums
from estimators.grouping.partition import partition
from estimators.inference.batches import average_each
from estimators.inference.effect import average_groups
from estimators.inference.joining import few_rows_carry_a_group
from estimators.methods.base import Method
from estimators.models import logistic
from estimators.models.fits import NO_CONTRASTS, GroupFits
from estimators.models.least_squares.fit import REML, fit_groups
from estimators.spec import Spec
from estimators.support.compile_lock import unless_another_is_compiling


def precompile(method: Method) -> None:
    """Compile, or load from the cache, the kernels that a method will call.

    The logistic and the linear fit each take as long as all the rest. So the first worker starts on one of those, and
    the next goes on to the others.
    """
    spec = method.spec
    treatment = np.array([0.0, 1.0, 1.0, 1.0])
    rows = Rows.assemble(treatment, ("a", treatment), {}, {}, starts=np.array([0, 2, 4]))
    if logistic.KERNEL in method.modules:
        from estimators.models.logistic.fit import Groups, fit_logistic
        from estimators.models.logistic.risks import standardise

        plain = Groups(np.arange(2), np.array([0, 2]), np.ones((1, 1), bool), np.zeros(1, bool), np.zeros((1, 3)))
        with unless_another_is_compiling():
            fitted = fit_logistic(rows, plain, points=1)
            if method.family.is_binary:
                standardise(rows, plain.members, plain.bounds, fitted, treated_only=False, is_marginal=plain.is_mixed)
    nothing = (*Sums(*np.zeros((3, 0, 3))), np.zeros(0), np.zeros(0, np.int64), np.zeros(1, np.int64))
    robust = treated_only = False
    with unless_another_is_compiling():
        fit_groups(*nothing, REML, robust, treated_only, NO_CONTRASTS)
    with unless_another_is_compiling():
        average_groups(GroupFits.empty(1).table)
        if method.takes_batches:
            average_each(GroupFits.empty(1).table, np.arange(2))
        if spec.groups != 1 and spec.grouping in ("exact", "hartigan"):
            sample = Sample(rows)
            groups = partition(sample, Spec(groups=2, grouping=spec.grouping), seed=0)
            few_rows_carry_a_group(sample.sums.totals, groups.members, groups.bounds)
