"""How closely a replicate that is computed again must agree with the stored one."""

import numpy as np
import pytest

from harness.running.verification.recompute import SpotCheck, _compare
from harness.scenario.study import load_studies
from harness.worker.outputs import Output, gather
from harness.worker.tasks import Segment


@pytest.mark.parametrize(
    ("estimator", "number", "change", "differs"),
    [
        ("rem", "se", 1e-9, False),
        ("rem", "se", 1e-5, True),
        ("wg_aipw", "se", 1e-5, False),
        ("context", "estimate", 1e-5, False),
        ("wg_aipw", "se", 0.1, True),
        ("wg_aipw", "truth_analysed", 1e-5, True),
    ],
)
def test_only_a_logistic_fit_has_room_for_magnified_rounding(estimator, number, change, differs):
    (study,) = load_studies({"process": "unmeasured-context", "estimators": [estimator]})

    def results(shift):
        outputs = [Output(i, i, np.nan, np.nan, i, i)._replace(**{number: i + shift}) for i in np.arange(1.0, 9)]
        return gather(outputs, {}, estimators=1, targets=None, timing=False)

    stored = SpotCheck.among(Segment(0, {}, 0, 8, (0,)), results(0), 0)
    assert bool(list(_compare(stored, results(change), study.specification, exact=True))) == differs
