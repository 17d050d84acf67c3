"""Each check sees its own fault and no other, and following what is suggested gives the true effect.

The designs are large, so that no verdict hangs on a seed. The bundled study `assumptions` measures the error rates.
"""

import json
import shlex

import numpy as np
import pandas as pd
import pytest
from pytest import approx

import estimators
from estimators.spec import PRESETS
from tests.tools import clustered, flagged, gcomp, warned

ROLES = {"outcome": "y", "treatment": "a", "cluster": "cluster", "adjust": ["x", "z"], "bootstrap": 0, "se": "robust"}


def design(*faults, clusters=120, size=40, seed=0, binary=False):
    """Return a data set with these faults, and its average effect."""
    rng = np.random.default_rng(seed)
    sizes = rng.choice([size // 8, 2 * size], clusters) if "size" in faults else size
    cluster = np.repeat(np.arange(clusters), sizes)
    u, heavy, coin = rng.normal(size=(3, clusters))[:, cluster]
    x, z = rng.normal(size=(2, len(u)))
    frame = pd.DataFrame({"cluster": cluster, "x": x, "z": z, "weight": np.exp(0.7 * heavy)})
    odds, level, effect = 0.8 * u + 0.3 * x, u + x + 0.5 * z, np.ones(len(u))
    if "modifier" in faults:
        odds, effect = odds + x - 2, effect + x
    if "curve" in faults:
        odds, level = odds + 0.6 * (z**2 - 1), level + 0.6 * (z**2 - 1)
    if "curved effect" in faults:
        odds, effect = odds + 0.4 * z**2 - 1.5, effect + z**2
    if "U-shaped effect" in faults:
        odds, effect = odds + 1.2 * z, effect + 0.5 * (z**2 - 1)
    if "context" in faults:
        odds, effect = odds + u, effect - (u**2 - 1)
    if "means" in faults:
        odds, level, frame["x"] = 1.5 * x, level + u, x + u
    if "size" in faults or "weights" in faults:
        odds = np.where(coin > 0, np.inf, -np.inf)
        effect = effect + (np.bincount(cluster)[cluster] / size if "size" in faults else -1.5 * heavy)
    if "threshold" in faults:
        odds = np.where(z > 0.5, np.inf, -np.inf)
    frame["a"] = (rng.logistic(size=len(u)) < odds).astype(int)
    mean = level + frame["a"] * effect
    frame["y"] = (rng.logistic(size=len(u)) < mean).astype(int) if binary else mean + rng.normal(size=len(u))
    effects = 1 / (1 + np.exp(-level - effect)) - 1 / (1 + np.exp(-level)) if binary else effect
    return frame, np.average(effects, weights=frame["weight"] if "weights" in faults else None)


@pytest.mark.parametrize(
    ("faults", "shape", "options", "remedy"),
    [
        (["modifier"], {}, {}, {"interactions": ["x"]}),
        (["curve"], {}, {}, {"splines": ["z"]}),
        (["modifier", "curve"], {}, {}, {"interactions": ["x"], "splines": ["z"]}),
        (["curved effect"], {"size": 120}, {}, {"interactions": ["z"], "splines": ["z"]}),
        (["U-shaped effect"], {}, {}, {"interactions": ["z"], "splines": ["z"]}),
        (["context"], {"clusters": 600, "size": 15}, {}, {"estimator": "context"}),
        (["means"], {"clusters": 2000, "size": 3}, {}, {"cluster_means": ["x"]}),
        (["size"], {"clusters": 800}, {}, {"size_interaction": True}),
        (["weights"], {"clusters": 1500, "size": 8}, {"weights": "weight"}, None),
        ([], {}, {"estimator": "lm"}, {"estimator": "wg_rem"}),
        (["modifier"], {"binary": True, "size": 120}, {"family": "binomial"}, {"interactions": ["x"]}),
        (["curve"], {"binary": True, "size": 80}, {"family": "binomial"}, {"splines": ["z"]}),
    ],
)
@pytest.mark.slow
def test_a_fault_is_flagged_once_and_its_remedy_gives_the_truth(faults, shape, options, remedy):
    frame, truth = design(*faults, **shape)
    first = estimators.estimate(frame, **ROLES | options)
    assert not first.lower < truth < first.upper
    assert len(first.warnings) == len(flagged(first)) > 0
    assert remedy is None or remedy.items() <= first.suggested.items()
    last = estimators.estimate(frame, **ROLES | options | first.suggested)
    assert abs(last.ate - truth) < min(3 * last.se, abs(first.ate - truth) / 2)
    assert not last.suggested


def test_harmless_data_are_seldom_flagged():
    results = [estimators.estimate(design(clusters=40, size=20, seed=seed)[0], **ROLES) for seed in range(40)]
    assert np.mean([bool(each.warnings) for each in results]) <= 0.2


@pytest.mark.parametrize(
    ("name", "changes"),
    [
        ("modifiers", {"interactions": ["z"]}),
        ("curvature", {"splines": ["z"]}),
        ("cluster_means", {"cluster_means": ["z"]}),
        ("context", {"estimator": "context"}),
        ("within_clusters", {"model": "fixed-effects"}),
    ],
)
def test_a_relaxed_estimate_is_that_of_its_option(name, changes):
    frame, options = design("curve", clusters=40)[0], ROLES | {"adjust": ["z"]}
    (check,) = (each for each in estimators.estimate(frame, **options).checks if each["name"] == name)
    assert check["estimate"] == approx(estimators.estimate(frame, **options | changes, checks=False).ate)


@pytest.mark.parametrize("estimator", PRESETS)
def test_every_estimator_is_checked_and_keeps_its_numbers(estimator):
    frame, _ = design("curve", clusters=40)
    options = ROLES | {"estimator": estimator, "se": "auto"}
    checked, plain = (estimators.estimate(frame, **options, checks=checks) for checks in (True, False))
    assert (checked.ate, checked.lower, checked.upper) == (plain.ate, plain.lower, plain.upper)
    assert (plain.checks, plain.suggested) == ([], {})
    assert checked.suggested["splines"] == ["z"]
    assert abs(estimators.estimate(frame, **options | checked.suggested).ate - 1) < abs(checked.ate - 1)


def test_the_checks_change_no_draw():
    checked, plain = (
        estimators.estimate(clustered(), **ROLES | {"adjust": ["x"], "bootstrap": 30}, checks=each)
        for each in (True, False)
    )
    assert np.array_equal(checked.draws, plain.draws)


def test_verdicts_do_not_depend_on_the_units_or_the_order_of_the_rows():
    frame, _ = design("modifier", "curve", clusters=40)
    other = frame.sample(frac=1, random_state=0).eval("y = 1000 * y + 5\nx = x / 1000 + 2000\nz = -z * 1e6")
    first, second = (estimators.estimate(each, **ROLES) for each in (frame, other))
    assert [each["verdict"] for each in first.checks] == [each["verdict"] for each in second.checks]
    assert first.suggested == second.suggested


def test_a_threshold_is_named_and_has_no_remedy():
    found = estimators.estimate(design("threshold", clusters=30)[0], **ROLES)
    assert "positivity" in flagged(found)
    assert warned(found, "Overlap: given z,")


@pytest.mark.parametrize(
    ("forced", "name", "words"),
    [
        ("a * (abs(z) > 0.25)", "positivity", "given z,"),
        ("a | (p & q)", "positivity", "given p with q,"),
        ("a * (cluster % 2)", "closed_clusters", "nobody is treated in 30 clusters"),
        ("a | (cluster % 2)", "closed_clusters", "everybody is treated in 30 clusters"),
    ],
)
def test_other_kinds_of_missing_overlap_are_named(forced, name, words):
    frame = design(clusters=60)[0].assign(p=lambda d: d.index % 2, q=lambda d: d.index // 2 % 2)
    options = ROLES | {"adjust": ["x", "z", "p", "q"]}
    assert name not in flagged(estimators.estimate(frame, **options))
    found = estimators.estimate(frame.assign(a=frame.eval(forced, engine="python")), **options)
    assert name in flagged(found) and warned(found, words)


def test_few_clusters_that_a_covariate_divides_have_no_overlap():
    for seed in range(8):
        frame = design(clusters=14, seed=seed)[0]
        frame = frame.assign(z=np.log(frame["weight"]), a=(frame["weight"] > 1).astype(int))
        assert "positivity" in flagged(estimators.estimate(frame, **ROLES))


def test_a_check_that_cannot_be_made_is_not_shown_as_passed():
    frame, _ = design(clusters=6)
    found = estimators.estimate(
        frame.assign(many="ward " + (frame.index % 35).astype(str)), **ROLES | {"adjust": ["many"], "estimator": "rem"}
    )
    unchecked = {each["name"]: each for each in found.checks if each["flagged"] is None}
    assert "too many categories" in unchecked["modifiers"]["remark"]
    assert "too few clusters" in unchecked["context"]["remark"]
    assert repr(found).count("not checked") == len(unchecked)


@pytest.mark.parametrize("family", ["gaussian", "binomial"])
def test_the_table_says_that_a_binary_outcome_can_hide_a_trend_in_the_context(family):
    frame, _ = design(binary=family == "binomial")
    found = estimators.estimate(frame, **ROLES, family=family)
    assert ("a binary outcome says little" in repr(found)) == (family == "binomial")
    assert not found.warnings


def test_subgroups_share_one_warning():
    frame, _ = design("curve")
    found = estimators.estimate(frame.assign(third=frame.index % 3), **ROLES, by="third")
    assert sum("straight line in z" in warning for warning in found.warnings) == 1


def test_a_model_without_an_analytic_se_is_checked_by_its_draws():
    options = ROLES | {"estimator": "lm", "model": "sklearn.linear_model:Ridge", "se": "auto"}
    frame, _ = design("curve", clusters=40)
    assert "curvature" in flagged(estimators.estimate(frame, **options | {"bootstrap": 20}))
    unchecked = estimators.estimate(frame, **options).checks
    assert next(each["flagged"] for each in unchecked if each["name"] == "curvature") is None


@pytest.mark.slow
def test_the_output_ends_with_a_command_that_runs_as_it_stands(here):
    frame, _ = design("modifier", "curve", clusters=60)
    names = {"x": "x, <b>'s", "z": "$z"}
    frame.rename(columns=names).to_csv("my data.csv", index=False)
    flags = [
        "--outcome",
        "y",
        "--treatment",
        "a",
        "--cluster",
        "cluster",
        "--adjust",
        "`x, <b>'s`,$z",
        "--bootstrap",
        0,
    ]
    ran = gcomp("estimate", "my data.csv", *flags, "--report", "r.html")
    assert "No covariate modifies the effect" in ran.stdout
    assert ran.stderr.count("Warning:") == ran.stdout.count("MATTERS")
    command = shlex.split(ran.stdout.splitlines()[-1])
    again = json.loads(gcomp(*command[1:], "--format", "json").stdout)
    options = ROLES | {"se": "auto"}
    assert again["ate"] == approx(
        estimators.estimate(frame, **options | estimators.estimate(frame, **options).suggested).ate
    )
    page = (here / "r.html").read_text()
    assert "--splines" in page and "<b>" not in page
    assert "Checks" not in gcomp("estimate", "my data.csv", *flags, "--no-checks").stdout
