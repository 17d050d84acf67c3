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
from scenarios.unmeasured_context import UnmeasuredContext, batches

LINEAR = {
    "lm": {"adjust": ["x"]},
    "rem": {"overlap": [0.45, 0.55]},
    "wg_rem": {"groups": 3, "grouping": "hartigan"},
    "wg_lm": {"groups": 2, "sparse_groups": "merge"},
    "slopes": {"bootstrap": 0},
}
WITH_ROWS = LINEAR | {"fe": {"estimand": "att"}, "context": {"bootstrap": 0}}
LOGISTIC = {name: LINEAR[name] | {"family": "binomial"} for name in ("lm", "rem", "wg_rem", "wg_lm")}
SMALL = {"n_clusters": 8, "cluster_size": 9}
UNEQUAL = {"n_clusters": 30, "size_cv": 0.5, "cluster_size": 20, "theta": -1, "u_distribution": "skewed"}
BINARY = {"outcome": "binary", "beta0_mean": 0}


@pytest.mark.parametrize(
    ("parameters", "estimators"),
    [
        (SMALL, LINEAR),
        (UNEQUAL | {"errors": "skewed", "centring": "population"}, LINEAR),
        (SMALL, WITH_ROWS),
        (SMALL | {"gamma0_mean": -4}, WITH_ROWS),  # in some replicates nobody is treated
        (UNEQUAL, WITH_ROWS),
        (SMALL | BINARY, LOGISTIC),
        (UNEQUAL | BINARY, LOGISTIC | {"fe": {}}),
    ],
)
def test_batches_change_no_result_and_no_message(parameters, estimators, monkeypatch):
    (study,) = load_studies({"process": "unmeasured-context", "parameters": parameters, "estimators": estimators})
    segment = Segment(0, {}, 3, 63, tuple(range(len(estimators))))
    monkeypatch.setattr(batches, "_STRIP_ROWS", 2000)
    monkeypatch.setattr(batches, "_MOST_CLUSTERS", 400)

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
    assert len(batched) == 60 * len(estimators)
    assert any(batched)
    assert not all(batched)
    monkeypatch.setattr(UnmeasuredContext, "batches_at", lambda *_: None)
    alone = run()
    assert len(batched) == 60 * len(estimators)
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


@pytest.mark.parametrize(
    ("parameters", "options"),
    [({"error_sd": 1e160}, {}), ({}, {"interactions": ["x"]}), ({}, {"formula": "x + I(x^2)"})],
)
def test_warnings_and_other_roles_send_replicates_singly(parameters, options, monkeypatch):
    estimators = {"lm": {}, "slopes": {"bootstrap": 0} | options}
    (study,) = load_studies(
        {"process": "unmeasured-context", "parameters": SMALL | parameters, "estimators": estimators}
    )
    task = Task("", "", b"", (Segment(0, {}, 0, 10, (0, 1)),), 1e9, None)
    (usual,) = Runner(study.specification, lambda: False).run(task, None, {})
    monkeypatch.setattr(UnmeasuredContext, "batches_at", lambda *_: None)
    (alone,) = Runner(study.specification, lambda: False).run(task, None, {})
    np.testing.assert_equal(usual.results.variables, alone.results.variables)
