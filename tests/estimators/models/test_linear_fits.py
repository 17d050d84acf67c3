"""The compiled linear fits, against lme4, statsmodels and dense algebra."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from pytest import approx
from scipy.optimize import minimize_scalar

from estimators import InputError
from tests.estimators.reference import datasets
from tests.tools import clustered, estimate

LME4 = pd.read_csv(datasets.HERE / "lme4.csv").set_index(["number", "method"])
FOUR = ["lm", "rem", "wg_lm", "wg_rem"]


@pytest.mark.parametrize("kind", datasets.KINDS)
def test_agrees_with_lme4(kind):
    for number in range(datasets.KINDS.index(kind), datasets.LINEAR, len(datasets.KINDS)):
        frame = datasets.linear(number)
        for method in ("reml", "ml"):
            ours = estimate(frame, adjust=datasets.covariates(frame), method=method, checks=False)
            theirs = LME4.loc[number, method]
            assert ours.ate == approx(theirs["effect"], abs=1e-7), (number, method)  # the README's figure
            assert ours.se == approx(theirs["se"], rel=1e-3), (number, method)
            assert ours.groups[0]["log_likelihood"] > theirs["log_likelihood"] - 1e-4, (number, method)


def dense_fit(frame, ratio, restricted):
    """Generalised least squares with the whole covariance matrix. Return the log-likelihood and the effect."""
    design, y = np.column_stack([np.ones(len(frame)), frame["a"], frame["x"]]), frame["y"].to_numpy()
    cluster = frame["cluster"].to_numpy()
    inverse = np.linalg.inv(np.eye(len(frame)) + ratio * (cluster[:, None] == cluster))
    information = design.T @ inverse @ design
    beta = np.linalg.solve(information, design.T @ inverse @ y)
    count, rss = len(y) - 3 * restricted, (y - design @ beta) @ inverse @ (y - design @ beta)
    penalty = -np.linalg.slogdet(inverse)[1] + restricted * np.linalg.slogdet(information)[1]
    return -0.5 * (count * (1 + np.log(2 * np.pi * rss / count)) + penalty), beta[1]


@pytest.mark.slow
def test_finds_the_highest_of_several_maxima():
    ratios, several = np.append(0, np.geomspace(1e-3, 1e4, 120)), 0
    for seed in range(120):
        rng = np.random.default_rng(seed)
        cluster = np.repeat(np.arange(5), rng.choice([1, 2, 3, 8], 5) + np.eye(5, dtype=int)[0] * 4)
        x = 0.4 * rng.normal(size=len(cluster)) + 2 * rng.normal(size=5)[cluster]
        y = x - 2 * pd.Series(x).groupby(cluster).transform("mean") + 0.4 * rng.normal(size=len(x))
        frame = pd.DataFrame({"cluster": cluster, "x": x, "y": y, "a": np.arange(len(x)) % 2})
        heights = np.array([dense_fit(frame, ratio, seed % 2)[0] for ratio in ratios])
        several += np.sum(np.diff(np.sign(np.diff(heights, prepend=-np.inf))) < 0) > 1
        ours = estimate(frame, adjust=["x"], method="reml" if seed % 2 else "ml")
        (group,) = ours.groups
        assert group["log_likelihood"] >= heights.max() - 1e-9, seed
        at_its_ratio = dense_fit(frame, group["cluster_variance"] / group["residual_variance"], seed % 2)
        assert (group["log_likelihood"], ours.ate) == approx(at_its_ratio), seed
    assert several >= 10


@pytest.mark.parametrize("estimator", [*FOUR, "fe"])
@pytest.mark.parametrize(
    "options", [{}, {"interactions": ["x"], "estimand": "att"}, {"method": "ml", "overlap": [0.2, 0.8]}]
)
@pytest.mark.slow
def test_the_statsmodels_engine_agrees(estimator, options):
    fast, slow = (estimate(clustered(1, 40), estimator, engine=engine, **options) for engine in ("fast", "statsmodels"))
    assert (slow.ate, slow.se) == approx((fast.ate, fast.se), abs=1e-6)


@pytest.mark.parametrize("estimand", ["ate", "att"])
@pytest.mark.parametrize("average", ["rows", "weighted"])
def test_interactions_are_standardised_as_by_predicting_every_row(estimand, average):
    frame = clustered()
    weights = frame["weight"] * frame["cluster_weight"]
    fit = smf.wls("y ~ a * (x + kind) + w", frame, weights=weights).fit()
    shares = (weights if average == "weighted" else 1 + 0 * weights) * (frame["a"] if estimand == "att" else 1)
    expected = np.average(fit.predict(frame.assign(a=1)) - fit.predict(frame.assign(a=0)), weights=shares)
    options = {"weights": "weight", "cluster_weights": "cluster_weight", "estimand": estimand, "average": average}
    found = estimate(frame, "lm", interactions=["x", "kind"], **options)
    assert found.ate == approx(expected, abs=1e-10)
    ours = found.groups[0]["coefficients"]
    assert [ours[name]["estimate"] for name in ("intercept", "a", "a:x")] == approx(
        fit.params[["Intercept", "a", "a:x"]].tolist()
    )


def test_groups_are_averaged_by_their_rows():
    frame = clustered().eval("region = cluster % 3")
    parts = [(len(part), estimate(part)) for _, part in frame.groupby("region")]
    found = estimate(frame, "wg_rem", group_column="region")
    assert found.ate == approx(sum(n * part.ate for n, part in parts) / len(frame))
    assert found.se == approx(np.sqrt(sum((n * part.se) ** 2 for n, part in parts)) / len(frame))


def test_weighted_fit_maximises_the_pseudo_likelihood():
    frame = clustered(2, 12)
    design = np.column_stack([np.ones(len(frame)), frame["a"], frame["x"], frame["y"]])
    weights = frame["weight"] / frame.groupby("cluster")["weight"].transform("mean")

    def fit(ratio):
        matrix, count, penalty = 0, 0, 0
        for rows in frame.groupby("cluster").indices.values():
            z, w, v = design[rows], weights.to_numpy()[rows], frame["cluster_weight"].iloc[rows[0]]
            matrix += v * ((z.T * w) @ z - np.outer(w @ z, w @ z) * ratio / (1 + ratio * w.sum()))
            count, penalty = count + v * w.sum(), penalty + v * np.log1p(ratio * w.sum())
        beta = np.linalg.solve(matrix[:3, :3], matrix[:3, 3])
        return count * np.log(matrix[3, 3] - beta @ matrix[:3, 3]) + penalty, beta[1]

    best = minimize_scalar(lambda ratio: fit(ratio)[0], bounds=(0, 50), options={"xatol": 1e-9}).x
    found = estimate(frame, adjust=["x"], weights="weight", cluster_weights="cluster_weight", weight_scaling="size")
    assert found.ate == approx(fit(best)[1], abs=1e-8)


@pytest.mark.parametrize("estimator", [*FOUR, "fe", "context"])
@pytest.mark.parametrize("seed", range(3))
def test_order_labels_origin_and_units_change_nothing(estimator, seed):
    frame, options = clustered(seed), {"interactions": ["x"], "grouping": "hartigan"}
    moved = frame.sample(frac=1, random_state=seed)
    moved = moved.assign(
        cluster=moved["cluster"].map("c{}".format), x=moved["x"] + 1e9, w=moved["w"] * 1e-7, y=1e6 - 3 * moved["y"]
    )
    before, after = estimate(frame, estimator, **options), estimate(moved, estimator, **options)
    assert (after.ate, after.se) == approx((-3 * before.ate, 3 * before.se), rel=1e-6)


@pytest.mark.parametrize("options", [{}, {"outcome": "event", "family": "binomial"}])
@pytest.mark.parametrize("estimator", ["lm", "rem", "fe"])
def test_whole_weights_are_repeated_rows_and_clusters(estimator, options):
    frame = clustered()
    frame = frame.assign(weight=1 + frame.index % 3, cluster_weight=1 + frame["cluster"] % 2)
    rows = frame.loc[frame.index.repeat(frame["weight"])]
    repeated = pd.concat([rows, rows.query("cluster_weight == 2").eval("cluster = cluster + 100")])
    options = options | {"interactions": ["x"], "method": "ml"}
    weighted = estimate(
        frame, estimator, weights="weight", cluster_weights="cluster_weight", average="weighted", **options
    )
    assert weighted.ate == approx(estimate(repeated, estimator, **options).ate, abs=1e-7)


def test_effective_scaling_is_the_stated_rescaling():
    frame = clustered()
    sums = frame.assign(square=frame["weight"] ** 2).groupby("cluster")[["weight", "square"]].transform("sum")
    by_hand = frame.assign(weight=frame["weight"] * sums["weight"] / sums["square"])
    assert estimate(frame, weights="weight", weight_scaling="effective").ate == approx(
        estimate(by_hand, weights="weight").ate
    )


def test_a_group_of_one_cluster_is_fitted_by_least_squares():
    frame = clustered()
    found = estimate(frame.eval("region = cluster > 0"), "wg_rem", group_column="region").groups[0]
    alone = smf.ols("y ~ a + x + kind", frame.query("cluster == 0")).fit()
    assert (found["effect"], found["se"]) == approx((alone.params["a"], alone.bse["a"]))
    assert "one cluster" in found["notes"][0]
    assert found["notes"][1].endswith("aliased: w")


def test_two_clusters_and_a_cluster_covariate_leave_the_variance_unidentified():
    frame = clustered().query("cluster < 2")
    found = estimate(frame)
    assert found.ate == approx(smf.ols("y ~ a + x + kind + w", frame).fit().params["a"])
    assert "not identified" in found.groups[0]["notes"][0]


@pytest.mark.parametrize("engine", ["fast", "statsmodels"])
def test_a_contrast_that_is_not_estimable_is_never_a_number(engine):
    frame = clustered()
    with pytest.raises(InputError, match="treatment is determined by x, w"):
        estimate(frame.eval("x = 2 * a + w"), engine=engine)
    with pytest.raises(InputError, match="where kind is mid, no row is treated"):
        estimate(frame.query("a == 0 or kind != 'mid'"), interactions=["kind"], engine=engine)


def test_an_exact_fit_gives_the_exact_effect():
    found = estimate(clustered().eval("y = 3 * a + x"))
    assert (found.ate, found.se) == approx((3, 0), abs=1e-6)
