"""Each quick way gives what the full way does."""

import numpy as np
import pandas as pd
import pytest
from pytest import approx

from estimators import InputError
from estimators.frames.cached_reader import ReadingCache
from estimators.frames.design import build_design
from estimators.inference.bootstrap import bootstrap
from estimators.inference.effect import estimate_effect
from estimators.inference.resampling import Resampler
from estimators.methods.base import make_method
from estimators.methods.scales import DIFFERENCE
from estimators.models.families.base import family_named
from estimators.spec import Roles, Spec
from estimators.support import parallel
from tests.tools import clustered, estimate

ROLES = [
    Roles(adjust=("x", "kind"), interactions=("kind",), weights="weight", psu="psu"),
    Roles(adjust=("x", "level"), categorical=("level",), missing={"level": 2}),
    Roles(formula="a * kind + x:w:kind + I(x^2) + log(weight) + I(x > 0)"),
    Roles(formula="bs(x, df=5) + a:poly(w, 2) + C(level) + scale(weight) + cr(x, df=3):w"),
]
CHANGES = [
    lambda frame: frame,
    lambda frame: frame.sample(frac=1, random_state=0),
    lambda frame: frame.query("kind != 'high'"),
    lambda frame: frame.assign(x=frame["x"].mask(frame.index == 3), kind=frame["kind"].mask(frame.index == 4)),
    lambda frame: frame.assign(x=frame["x"].mask(frame.index == 3, np.inf)),
    lambda frame: frame.assign(a=frame["a"].mask(frame.index == 5, 2)),
    lambda frame: frame.assign(a=frame["a"] == 1, cluster=frame["cluster"].astype(str)),
    lambda frame: frame.assign(kind=pd.Categorical(frame["kind"], ["mid", "low", "high"])),
    lambda frame: frame.assign(kind=frame["kind"].mask(frame.index % 2 == 0, frame["kind"].str.upper())),
    lambda frame: frame.assign(weight=frame["weight"].mask(frame.index == 6, -1)),
    lambda frame: frame.assign(level=frame["level"].astype(str).mask(frame.index == 7, "x")),
    lambda frame: frame.drop(columns="x"),
    lambda frame: frame[frame.columns[::-1]].convert_dtypes(),
]


def reading(frame, roles, cache):
    try:
        design = build_design(frame, roles, family_named("gaussian"), cache=cache)
    except InputError as error:
        return str(error)
    rows = design.sample.rows
    arrays = (rows.columns, rows.modifiers, rows.starts, rows.weights, design.order, design.units.block_unit)
    return rows.names, design.dropped, design.clusters, [each.tobytes() for each in arrays]


@pytest.mark.parametrize("roles", ROLES)
def test_settled_frames_have_the_same_bits_and_errors(roles):
    cache = ReadingCache()
    rng = np.random.default_rng(0)
    for seed, change in enumerate([*CHANGES, *rng.permutation(CHANGES)]):
        frame = clustered(seed, 8)
        frame = change(frame.assign(level=rng.integers(4, size=len(frame))))
        assert reading(frame, roles, cache) == reading(frame, roles, None)
    assert all(known is not None for key, known in cache.items() if key[0] == "formula")


@pytest.mark.parametrize(
    "options",
    [
        {"model": "random-intercept", "groups": 3, "sparse_groups": "merge"},
        {"model": "random-intercept", "prediction": "marginal", "estimand": "att"},
        {"model": "linear", "groups": 9, "sparse_groups": "merge"},
        {"model": "fixed-effects"},
        {"model": "random-intercept", "context": "quadratic", "family": "gaussian"},
    ],
)
@pytest.mark.parametrize(
    "roles", [{"psu": "psu", "weights": "weight", "average": "weighted"}, {"interactions": ("kind",)}]
)
def test_quick_draws_are_those_of_full_fits(options, roles):
    method = make_method(Spec(**{"family": "binomial"} | options))
    design = build_design(clustered(), Roles(outcome="event", adjust=("kind", "w"), **roles), method.family)
    estimate_effect(method, design.sample, 0)
    samples = [(Resampler(design.sample, design.units), 8)]
    full, quick = (
        bootstrap(method, samples, [DIFFERENCE], rng=np.random.default_rng(0), workers=workers)[0].by_scale[DIFFERENCE]
        for workers in (None, 1)
    )
    assert quick.draws == approx(full.draws, abs=1e-5)


@pytest.mark.slow
def test_the_draws_are_the_same_for_any_number_of_workers(monkeypatch):
    monkeypatch.setattr(parallel, "_WORTH_SHARING", 0)
    received = []
    finished = parallel._Helpers.finished
    monkeypatch.setattr(parallel._Helpers, "finished", lambda self: received.append(finished(self)) or received[-1])
    options = {"outcome": "event", "family": "binomial", "by": "kind", "bootstrap": 400}
    one, two = (estimate(clustered(), "wg_rem", workers=workers, **options) for workers in (1, 2))
    assert any(received)
    assert one.draws.tobytes() == two.draws.tobytes()
    assert one.to_dict() == two.to_dict()
