"""How closely a replicate that is computed again must agree with the stored one."""

import numpy as np
import pytest

from estimators.support.notes import SEPARATION, ZERO_VARIANCE
from harness.running.verification.recompute import SpotCheck, _compare
from harness.worker.outputs import Output, gather
from harness.worker.tasks import Segment


@pytest.mark.parametrize(
    ("notes", "change", "differs"),
    [(0, 1e-9, False), (ZERO_VARIANCE, 1e-5, True), (SEPARATION, 1e-5, False), (SEPARATION, 0.1, True)],
)
def test_only_a_separated_fit_has_room_for_magnified_rounding(notes, change, differs):
    def results(factor):
        outputs = [Output(0.1 * i, factor * (1 + 0.1 * i), np.nan, np.nan, 0.0, 0.0, notes) for i in range(9)]
        return gather(outputs, {}, estimators=1, targets=None, timing=False)

    stored = SpotCheck.among(Segment(0, {}, 0, 9, (0,)), results(1), 0)
    assert bool(list(_compare(stored, results(1 + change), exact=True, timing=False))) == differs
