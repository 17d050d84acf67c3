"""From a file to a calibrated study, and to its answer."""

import json
import re
import shlex

import numpy as np
import pandas as pd
import pytest
from pytest import approx

import harness
from estimators.spec import PRESETS
from harness.scenario.study import load_studies
from tests.benchmarks import known_processes
from tests.estimators.inference.test_few_units import matched_villages
from tests.tools import assert_same_results, clustered, estimate, files_of, gcomp, write

ROLES = {"outcome": "y", "treatment": "a", "cluster": "cluster"}
FLAGS = ["--outcome", "y", "--treatment", "a", "--cluster", "cluster"]


def edit(path, **values):
    text = path.read_text()
    for key, value in values.items():
        text, count = re.subn(rf"(?m)^( *{key}:).*", rf"\1 {value}", text)
        assert count == 1
    path.write_text(text)


def only(path, estimators):
    path.write_text(re.sub(r"(?s)\nestimators:.*?\n\n", f"\nestimators: {estimators}\n", path.read_text()))


def printed_by(path):
    return " ".join(gcomp("run", path, "--no-report", "--overwrite").stdout.split())


@pytest.mark.slow
def test_estimators_that_trim_are_held_against_the_clusters_that_they_keep(here):
    frame, _ = known_processes.strong_modification(np.random.default_rng(0))
    path = harness.calibrate(frame, "mine", **ROLES, adjust=["x", "w"], overlap=(0.2, 0.8), bootstrap=0, replicates=40)
    only(path, "{lm: , wg_rem: , treated: {preset: wg_rem, estimand: att}}")
    printed = printed_by(path)
    summary = harness.summarize("results/mine.zarr", truth="analysed").sel(confounding=1, modification=1)
    assert f"wg_rem has the lowest RMSE, {summary['rmse'].sel(estimator='wg_rem').item():.2f}"[:-1] in printed
    assert "against the effect in those that are kept" in printed
    assert "another scale or estimand: treated" in printed


@pytest.mark.slow
def test_rejection_is_called_a_type_i_error_only_where_there_is_no_effect(here):
    frame, _ = known_processes.small_unequal_clusters(np.random.default_rng(0))
    path = harness.calibrate(frame, "mine", **ROLES, adjust=["x", "w"], estimand="att", bootstrap=0, replicates=20)
    only(path, "[wg_rem]")
    edit(path, effect=0, confounding=1, modification="[0, 1]", n_clusters="[50, 100, 200]")
    printed = printed_by(path)
    assert "No other estimator is ranked" in printed and "and its power is" in printed
    assert printed.count("type I error") == 3  # the settings with no modification


def test_a_binary_outcome_that_is_taken_as_continuous_is_warned_of(here, caplog):
    harness.calibrate(clustered(), "mine", **ROLES | {"outcome": "event"}, bootstrap=0)
    assert "event has only two values, and is simulated as continuous" in caplog.text


@pytest.mark.slow
def test_the_answer_is_right_where_it_is_known(here, client):
    """With strong modification by the context, `context` is best by far, and `lm` is useless."""
    frame, _ = known_processes.strong_modification(np.random.default_rng(0))
    frame.assign(x=frame["x"] + 987654).to_csv("data.csv", index=False)
    said = gcomp(
        "calibrate", "data.csv", "--out", "mine", *FLAGS, "--adjust", "x,w", "--bootstrap", 0, "--replicates", 30
    )
    assert "holds people's covariates" in said.stderr
    printed = " ".join(gcomp("run", "mine/study.yaml").stdout.split())
    page = (here / "results/mine.html").read_text()
    for text in (printed, page):
        assert re.search("On data like yours, (context|slopes) has the lowest RMSE", text)
        assert "With 2 × the modification" in text
    assert re.search(r" lm worse ", printed)
    assert (
        page.index("lowest RMSE")
        < page.index("variance between clusters")
        < page.index("cannot know</h2>")
        < page.index(">Design</h2>")
    )
    store = harness.open_store("results/mine.zarr")
    assert store["estimator"].values.tolist() == [*PRESETS, "remedied"]
    assert store["status"].dims[:2] == ("confounding", "modification")
    assert not any(b"98765" in content for content in files_of("results/mine.zarr").values())
    assert "98765" not in re.sub('base64,[^"]*', "", page)
    command = shlex.split(re.search(r"gcomp (estimate /\S+/data.csv .*?) Store:", printed)[1])
    assert "95% CI" in gcomp(*command, "--bootstrap", 0).stdout
    assert_same_results("results/mine.zarr", harness.run("mine/study.yaml", "elsewhere", client=client, report=False))


@pytest.mark.slow
def test_it_plans_a_next_study_and_takes_the_users_own_estimator(here, run):
    path = harness.calibrate(clustered(0, 40), "mine", **ROLES, adjust=["x", "w"], bootstrap=0, replicates=60)
    write("mine/own.py", "def crude(data):\n    return data.groupby('a')['y'].mean().diff().iloc[1]")
    edit(path, effect=0.2, confounding=1, modification=1, n_clusters="[20, 160]")
    only(path, "[fe, own.py:crude]")
    summary = harness.summarize(store := run(path, report=True))
    few, many = summary["rejection"].sel(estimator="fe").values
    assert few < 0.6 < 0.9 < many
    assert (harness.open_store(store)["truth_population"] == 0.2).all()
    assert (summary["bias"].sel(estimator="crude") > 0.5).all()
    assert "With effect = 0.2 and 160 clusters" in store.with_suffix(".html").read_text()


@pytest.mark.parametrize(
    "options",
    [
        {
            "adjust": ["x"],
            "interactions": ["kind"],
            "estimand": "att",
            "overlap": [0.05, 0.95],
            "groups": 3,
            "method": "ml",
        },
        {"formula": "a * w + bs(x, df=4)", "weights": "weight", "psu": "psu", "average": "weighted", "level": 0.9},
        {"outcome": "event", "family": "binomial", "scale": "ratio", "prediction": "marginal", "group_column": "half"},
        {"adjust": ["x"], "model": "sklearn.linear_model:Ridge", "model_options": {"alpha": 1e-05}, "estimator": "lm"},
    ],
)
@pytest.mark.slow
def test_every_estimator_is_that_of_estimate_with_the_same_options(here, options):
    frame = clustered(1, 40).assign(half=lambda frame: frame["cluster"] % 2)
    frame.to_csv("data.csv", index=False)
    path = harness.calibrate("data.csv", "mine", **ROLES | options, bootstrap=0)
    records = json.loads((here / "mine/model.json").read_text())["evidence"]["estimators"]
    expected = [name for name in PRESETS if name != "slopes" or "family" not in options]
    assert [name for name in records if name != "remedied"] == expected + ["custom"] * ("model" in options)
    replayed = harness.replay(path, 0, where={"confounding": 1, "modification": 2})
    assert not replayed.errors
    replayed.data.to_csv("drawn.csv", index=False)
    for name, record in records.items():
        command = [*shlex.split(record["command"])[1:], "--bootstrap", 0, "--format", "json"]
        assert json.loads(gcomp(*command).stdout)["ate"] == approx(record["estimate"], rel=1e-6)
        command[1] = "drawn.csv"
        assert json.loads(gcomp(*command).stdout)["ate"] == approx(replayed.results[name]["estimate"], rel=1e-6)


def test_the_folder_has_no_outcome_and_users_text_stays_text(here):
    names = {"y": 'y: "#1" <b>', "a": "true", "x": "x, {é}\\", "kind": "- k\u2028#"}
    frame = clustered(2).assign(secret=1.5).rename(columns=names)
    frame[names["kind"]] = frame[names["kind"]].replace({"low": "NA", "mid": "01"})
    roles = {"outcome": names["y"], "treatment": "true", "cluster": "cluster", "adjust": [names["x"], names["kind"]]}
    path = harness.calibrate(frame, "a: #b", **roles, keep={names["kind"]: ["NA"]}, bootstrap=0)
    (study,) = load_studies(path)
    assert study.design.name == "a: #b"
    assert study.design.estimators[0].options["adjust"] == roles["adjust"]
    rows = pd.read_parquet(path.with_name("rows.parquet"))
    assert (list(rows), len(rows)) == (["cluster", *roles["adjust"]], len(frame))
    assert path.with_name("rows.parquet").stat().st_mode & 0o077 == 0
    real = study.design.calibration["estimators"]["rem"]["estimate"]
    assert real == approx(estimate(frame, **roles, keep={names["kind"]: ["NA"]}).ate)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda frame: frame[frame["cluster"] < 6], "only 6 clusters"),
        (lambda frame: frame.assign(a=frame["a"] * (frame["cluster"] < 3)), "varies within only 3 clusters"),
        (lambda frame: frame.assign(y=2.0), "y never varies"),
        (lambda frame: frame.assign(y=frame["w"]), "y never varies within a cluster"),
        (lambda frame: frame.assign(a=frame["x"] > 0), "the fit of a failed"),
        (lambda frame: frame.assign(y=frame["x"] + frame["a"]), "the fit of y failed"),
        (lambda frame: frame.drop(columns="x"), "no column 'x'"),
    ],
)
def test_data_that_cannot_be_calibrated_to_leave_nothing(here, change, message):
    change(clustered()).to_csv("data.csv", index=False)
    assert message in gcomp("calibrate", "data.csv", "--out", "new/mine", *FLAGS, "--adjust", "x", expect=2).stderr
    assert [path.name for path in here.iterdir()] == ["data.csv"]


def test_a_folder_is_overwritten_only_if_asked_and_only_in_its_own_files(here):
    write("mine/study.yaml", "edited")
    write("mine/notes.txt", "mine")
    before = files_of(here)
    with pytest.raises(harness.InputError, match="exists, and is left alone"):
        harness.calibrate(clustered(), "mine", **ROLES)
    with pytest.raises(harness.InputError, match="only 5 clusters"):
        harness.calibrate(clustered(0, 5), "mine", **ROLES, overwrite=True)
    assert files_of(here) == before
    harness.calibrate(clustered(), "mine", **ROLES, overwrite=True, bootstrap=0)
    assert sorted(files_of(here)) == [
        f"mine/{name}" for name in ("model.json", "notes.txt", "rows.parquet", "study.yaml")
    ]


def test_faults_in_the_folder_are_named(here):
    path = harness.calibrate(clustered(), "mine", **ROLES, bootstrap=0)
    edit(path, n_clusters=1_000_000)
    assert "the limit is 2,000,000" in gcomp("run", path, expect=2).stderr
    model = here / "mine/model.json"
    model.write_text(model.read_text().replace('"psu_sd": 0.0', '"psu_sd": -1'))
    assert "model.json is no calibrated model (treatment.psu_sd" in gcomp("run", path, expect=2).stderr
    write("alone.yaml", "process: calibrated\nestimators: [lm]")
    assert "'gcomp calibrate' writes it" in gcomp("run", "alone.yaml", expect=2).stderr


@pytest.mark.slow
def test_an_effect_that_the_weights_change_is_pointed_out(here, caplog):
    rng = np.random.default_rng(0)
    frame = pd.DataFrame({"cluster": np.arange(40).repeat(40), "a": rng.integers(2, size=1600)})
    is_heavy = rng.random(1600) < 0.5
    frame = frame.assign(
        w=np.where(is_heavy, 1.8, 0.2), y=frame["a"] * np.where(is_heavy, 1, 5) + rng.normal(size=1600)
    )
    path = harness.calibrate(frame, "mine", **ROLES, weights="w", bootstrap=0)
    assert "is fitted without the weights. With them, wg_rem gives 1." in caplog.text
    edit(path, replicates=1)
    only(path, "[lm]")
    gcomp("run", path, "--no-report")
    edit(path, effect=1.4, n_clusters=20)
    refusal = gcomp("run", path, expect=2).stderr
    assert "and is now 1.4" in refusal
    assert "n_clusters was 40 and is now 20" in refusal


@pytest.mark.slow
def test_a_treatment_that_is_given_to_whole_psus_is_named_as_the_cause(here):
    matched_villages(0).to_csv("data.csv", index=False)
    said = gcomp("calibrate", "data.csv", "--out", "mine", *FLAGS, "--psu", "psu", expect=2).stderr
    assert "never varies within a PSU" in said
