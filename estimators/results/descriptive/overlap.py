"""Show how far the two arms overlap, in what the covariates say of treatment and in the clusters' prevalence of it."""

from typing import Any

import numpy as np

from estimators.checks.examined import ExaminedFit
from estimators.checks.of_estimate.positivity import chance_of_treatment

_BINS = 25


def overlap_record(fit: ExaminedFit) -> dict[str, Any]:
    """Return the share of each arm's rows in equal bins, of their `propensity` and of their cluster's `prevalence`.

    The propensity is the chance of treatment given the covariates alone, so it is left out if there are none. No survey
    weights are used, since overlap is a matter of which rows exist.
    """
    rows = fit.sample.rows
    chance, used = chance_of_treatment(fit)
    treated = rows.treatment[used] > 0
    measures = {"propensity": chance} if fit.covariates else {}
    measures["prevalence"] = np.repeat(fit.sample.prevalence, np.diff(rows.starts))[used]
    record = {}
    for name, values in measures.items():
        edges = np.linspace(0, min(np.ceil(values.max() * 10) / 10, 1.0), _BINS + 1)
        record[name] = {"edges": edges.tolist()} | {
            arm: (np.histogram(values[chosen], edges)[0] / max(chosen.sum(), 1)).tolist()
            for arm, chosen in (("treated", treated), ("untreated", ~treated))
        }
    return record
