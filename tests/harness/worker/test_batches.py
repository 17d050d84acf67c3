"""Replicates that built-in estimators take in batches come out as they do one at a time."""

import pickle
import subprocess
import sys

import numpy as np
import pytest

from harness.scenario.study import load_studies
from harness.worker import built_in
from harness.worker.batch import Runner
from harness.worker.tasks import Segment, Task

ESTIMATORS = {
    "lm": {"adjust": ["x"], "estimand": "att"},
    "rem": {"overlap": [0.45, 0.55]},
    "wg_rem": {"groups": 3, "grouping": "hartigan"},
    "wg_lm": {"groups": 2, "sparse_groups": "merge"},
}


@pytest.mark.parametrize(
    "parameters", [{"n_clusters": 8, "cluster_size": 9}, {"n_clusters": 30, "size_cv": 0.5, "cluster_size": 20}]
)
def test_batches_change_no_result_and_no_message(parameters, monkeypatch):
    (study,) = load_studies({"process": "unmeasured-context", "parameters": parameters, "estimators": ESTIMATORS})
    segment = Segment(0, {}, 0, 60, tuple(range(len(ESTIMATORS))))

    def run():
        (result,) = Runner(study.specification, lambda: False).run(Task("", "", b"", (segment,), 1e9, None), None, {})
        return result

    batched = []
    on_batch = built_in._LoadedBuiltIn.on_batch

    def watched(*arguments):
        outputs = on_batch(*arguments)
        batched.extend(output is not None for output in outputs)
        return outputs

    monkeypatch.setattr(built_in._LoadedBuiltIn, "on_batch", watched)
    together = run()
    assert len(batched) == 59 * len(ESTIMATORS)
    assert any(batched)
    assert not all(batched)
    monkeypatch.setattr(built_in, "_ROWS_AT_ONCE", 0)
    alone = run()
    assert len(batched) == 59 * len(ESTIMATORS)
    np.testing.assert_equal(together.results.variables, alone.results.variables)
    assert together.warnings == alone.warnings


def test_a_worker_of_linear_estimators_imports_no_pandas():
    (study,) = load_studies({"process": "unmeasured-context", "estimators": ["wg_rem"]})
    task = Task("", "", b"", (Segment(0, {}, 0, 30, (0,)),), 1e9, None)
    code = (
        "import pickle, sys; from harness.worker.batch import Runner; study, task = pickle.load(sys.stdin.buffer); "
        "Runner(study, lambda: False).run(task, None, {}); print('pandas' in sys.modules)"
    )
    sent = pickle.dumps((study.specification, task))
    assert (
        subprocess.run([sys.executable, "-c", code], input=sent, capture_output=True, check=True).stdout.strip()
        == b"False"
    )
