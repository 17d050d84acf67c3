"""Set four estimators side by side, for the option `compare` and `Estimate.comparison`."""

import dataclasses
from typing import Any

from estimators.inference.analytic import Interval
from estimators.methods.base import make_method
from estimators.preparation.designs import PreparedData
from estimators.request import Request
from estimators.results.computing import describe_failed_draws
from estimators.results.data_sets import ReportProgress, analyse_data_sets
from estimators.results.reported_estimate import ReportedEstimate
from estimators.spec import PRESETS, Spec
from estimators.support.errors import InputError

COMPARED_ESTIMATORS = ("lm", "rem", "wg_lm", "wg_rem")


def compare_estimators(data: PreparedData, request: Request, progress: ReportProgress | None) -> list[dict[str, Any]]:
    """Apply each of `COMPARED_ESTIMATORS` with the user's other options, and return a mapping for each.

    One that fails has NaN for its numbers, and the reason under the key `note`.
    """
    rows = []
    spec = request.method.spec
    for name in COMPARED_ESTIMATORS:
        pooled = PRESETS[name]["groups"] == 1
        changes: dict[str, Any] = {"approach": Spec.approach, "context": None, "model_options": {}} | PRESETS[name]
        if not pooled:
            changes |= request.groups
        if spec.se == "cr2" and changes["model"] == "random-intercept":  # which has no CR2
            changes["se"] = "robust"
        try:
            method = make_method(dataclasses.replace(spec, **changes))
            data_sets = analyse_data_sets(data, method, request.analysis, progress, pooled=pooled, effect_alone=True)
            estimate = ReportedEstimate([each.overall for each in data_sets])
            interval = estimate.interval
            message = " ".join(describe_failed_draws(estimate))
        except InputError as error:
            interval = Interval()
            message = str(error)
        record = interval.as_record()
        rows.append({"estimator": name, "ate": record.pop("estimate"), **record, "note": message})
    return rows
