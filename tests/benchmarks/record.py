"""Print, as JSON, the results that no release may change. It uses the public interface alone, so any release runs it.

python -P tests/benchmarks/record.py FOLDER
"""

import hashlib
import itertools
import json
import logging
import os
import sys

import numpy as np
import pandas as pd
import xarray as xr
from scipy import stats

import estimators
import harness

STUDIES = [
    *(f"{kind}-{varied}" for kind in ("confounding", "heterogeneity") for varied in ("strength", "size")),
    *("binary-outcome", "departures", "group-count", "grouping-method", "latent-context", "t-test"),
]
PRESETS = ["lm", "rem", "wg_lm", "wg_rem", "fe", "context"]
FAMILIES = {"gaussian": "y", "binomial": "event"}
VARIANTS = {
    "plain": {"compare": True, "diagnostics": True},
    "bootstrap": {"bootstrap": 20, "psu": "psu", "strata": "region", "seed": 3},
    "bca": {"bootstrap": 30, "interval": "bca", "level": 0.8, "groups": 2},
    "weighted": {"weights": "weight", "cluster_weights": "size", "weight_scaling": "size", "average": "weighted"},
    "counts": {"weights": "count"},
    "treated": {"estimand": "att", "interactions": ["x", "kind"], "overlap": [0.2, 0.8], "method": "ml"},
    "formula": {"adjust": None, "formula": "a * x + bs(w, df=4)", "groups": "auto", "se": "robust"},
    "ratio": {"scale": "ratio", "prediction": "marginal", "quadrature": 3, "bootstrap": 20},
    "odds": {"scale": "odds-ratio", "grouping": "hartigan", "min_clusters": 6, "se": "model"},
    "given groups": {"group_column": "region", "context": "spline"},
    "statsmodels": {"engine": "statsmodels", "groups": 2},
    "scikit-learn": {"model": "sklearn.tree:DecisionTreeRegressor", "model_options": {"max_depth": 3}},
    "not estimable": {"treatment": "region_is_odd", "group_column": "region"},
}
FROZEN = stats.norm(0, 2)


def survey(rng, clusters=24):
    cluster = np.repeat(np.arange(clusters), rng.integers(15, 40, clusters))
    u, w = rng.normal(size=(2, clusters))[:, cluster]
    x = rng.normal(size=len(u))
    a = (rng.logistic(size=len(u)) < 0.7 * u + 0.5 * x).astype(int)
    y = x + w + u + a * (1 + 0.5 * x) + rng.normal(size=len(u))
    frame = pd.DataFrame({"y": y, "a": a, "x": x, "w": w, "cluster": cluster, "region": cluster % 4})
    frame["event"] = (rng.logistic(size=len(u)) < 0.5 * y).astype(int)
    frame["kind"] = rng.choice(["low", "mid", "high"], len(u))
    frame["psu"] = 3 * cluster + rng.integers(3, size=len(u))
    frame["weight"] = rng.gamma(4, 0.25, len(u))
    frame = frame.assign(count=100 * frame["weight"], size=1 + cluster % 3, region_is_odd=cluster % 2)
    return frame, {"population": 1.0, "individual": 1 + 0.5 * x}


def uses_the_package(data):
    try:
        return estimators.estimate(data, outcome="y", treatment="a", cluster="cluster", groups=5, bootstrap=0).ate
    except REFUSED:
        return FROZEN.rvs() + len(PUBLIC)


REFUSED = estimators.InputError
PUBLIC = [getattr(package, name) for package, name in [
    *((estimators, name) for name in ("Estimate", "estimate")),
    *((harness, name) for name in ("RunError", "compare", "export", "import_table", "open_store", "plot")),
    *((harness, name) for name in ("read_table", "replay", "report", "run", "summarize")),
]]  # fmt: skip
OWN_STUDY = {
    "name": "own",
    "process": survey,
    "parameters": {"clusters": [12, 20]},
    "estimators": {
        "rem": {"adjust": ["x", "kind"], "weights": "weight", "overlap": [0.2, 0.8], "bootstrap": 20},
        "wg_lm": {"formula": "a * x", "groups": [1, 2]},
        "lm": {"outcome": "event", "family": "binomial", "adjust": []},
        "fe": None,
        "mine": uses_the_package,
    },
    "streams": "independent",
}
MIXED_STUDY = {
    "name": "mixed",
    "process": "unmeasured-context",
    "parameters": {"outcome": "binary", "beta0_mean": 0, "theta": [0, -1], "size_cv": 0.5},
    "estimators": {
        "lm": {"family": "binomial", "scale": ["ratio", "odds-ratio"], "estimand": ["ate", "att"]},
        "rem": {"adjust": ["w"], "interactions": ["x"], "overlap": [0.1, 0.9], "estimand": ["ate", "att"]},
        "fe": {"formula": "x + I(x^2)", "overlap": [0.1, 0.9], "estimand": ["ate", "att"]},
        "mine": uses_the_package,
    },
}


def digest(values):
    return hashlib.sha256(
        values.tobytes() if values.dtype.kind in "fiub" else repr(values.tolist()).encode()
    ).hexdigest()


def of_study(scenario):
    store = harness.run(scenario, replicates=4, report=False, progress=False, overwrite=True)
    # Without context, which was corrected for clusters of unequal size, and without those that were added.
    kept = {"estimator": slice(5)} if scenario == "departures" else {}
    with xr.open_zarr(store, chunks=None) as whole:
        data = whole.isel(kept)
        record = {name: [values.dims, digest(values.values)] for name, values in data.variables.items()}
        design = json.loads(data.attrs["design"])
    record["code"] = [
        design["process_digest"],
        *(entry["digest"] for entry in design["estimators"][kept.get("estimator", slice(None))]),
    ]
    summary = harness.summarize(store).isel(kept)
    return record | {f"summary {name}": [values.dims, digest(values.values)] for name, values in summary.items()}


def numbers(value, path=""):
    """Each number in a result, by its path. Wording may change."""
    if isinstance(value, dict | list):
        for key, item in value.items() if isinstance(value, dict) else enumerate(value):
            yield from numbers(item, f"{path}/{key}")
    elif isinstance(value, int | float):
        yield path, value


def of_estimate(frame, options):
    usual = {"treatment": "a", "cluster": "cluster", "adjust": ["x", "w", "kind"], "bootstrap": 0}
    usual |= {"interval": "percentile"} | (
        {} if "group_column" in options else {"groups": 5}
    )  # every release has these
    try:
        result = estimators.estimate(frame, **usual | options)
    except estimators.InputError:
        return {"refused": True}
    return dict(numbers(result.to_dict() | {"draws": np.nan_to_num(result.draws).tolist()}))


if __name__ == "__main__":
    logging.getLogger("gcomp").setLevel(logging.ERROR)
    os.chdir(sys.argv[1])
    records = {name: of_study(name) for name in STUDIES}
    records |= {scenario["name"]: of_study(scenario) for scenario in (OWN_STUDY, MIXED_STUDY)}
    frame, _ = survey(np.random.default_rng(0))
    for preset, family, variant in itertools.product(PRESETS, FAMILIES, VARIANTS):
        options = {"estimator": preset, "family": family, "outcome": FAMILIES[family]} | VARIANTS[variant]
        if family == "gaussian" and (preset == "context" or "context" in options):
            continue  # corrected for clusters of unequal size
        records[f"{preset}, {family}, {variant}"] = of_estimate(frame, options)
    print(json.dumps(records))
