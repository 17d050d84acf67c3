"""Compute the results that no release may change, and save them as compressed JSON.

    python -P tests/recorded/record.py FILE.json.gz

It uses the public interface alone, so that the Python of a release's environment can run it too.
"""

import contextlib
import gzip
import inspect
import itertools
import json
import logging
import os
import platform
import sys
import tempfile
from importlib.metadata import version
from pathlib import Path

import llvmlite.binding
import numpy as np
import pandas as pd
import threadpoolctl
import xarray as xr
from scipy import stats

import estimators
import harness

STUDIES = [
    *(f"{kind}-{varied}" for kind in ("confounding", "heterogeneity") for varied in ("strength", "size")),
    *("binary-outcome", "departures", "group-count", "grouping-method", "latent-context", "t-test"),
    *("coverage", "power", "regression", "resampling", "variable-selection"),
]
PRESETS = ["lm", "rem", "wg_lm", "wg_rem", "fe", "context", "slopes", "wg_ipw", "wg_aipw"]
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
    "defaults": {"groups": None, "interval": None, "bootstrap": 20, "by": "kind", "weights": "weight"},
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


def holds_public_names(data):
    """The digest of a callable includes the module of each public name that it uses, which must not move."""
    return data["y"].mean() + len(LATER_PUBLIC)


LATER_PUBLIC = [harness.calibrate, estimators.Estimate.to_dict]
OWN_STUDY = {
    "name": "own",
    "process": survey,
    "parameters": {"clusters": [12, 20]},
    "estimators": {
        "rem": {"adjust": ["x", "kind"], "weights": "weight", "overlap": [0.2, 0.8], "bootstrap": 20},
        "wg_lm": {"formula": "a * x", "groups": [1, 2]},
        "lm": {"outcome": "event", "family": "binomial", "adjust": []},
        "fe": None,
        "names": holds_public_names,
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


def of_study(scenario):
    """Every stored value, the digests of the code, and the summary's measures, for a few replicates."""
    store = harness.run(scenario, replicates=4, workers=2, report=False, progress=False, overwrite=True)
    with xr.open_zarr(store, chunks=None) as data:
        record = {name: values.values.ravel().tolist() for name, values in data.variables.items() if name != "seconds"}
        design = json.loads(data.attrs["design"])
    record["digests"] = [design["process_digest"], design["selection"], *(e["digest"] for e in design["estimators"])]
    summary = harness.summarize(store)
    return record | {
        f"summary {name}": values.values.ravel().tolist() for name, values in summary.items() if "seconds" not in name
    }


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
    verdicts = {"checks": None, "suggested": None}  # one near its threshold could differ between machines
    return dict(numbers(result.to_dict() | verdicts | {"draws": np.nan_to_num(result.draws).tolist()}))


def all_results():
    records = {name: of_study(name) for name in STUDIES}
    records |= {scenario["name"]: of_study(scenario) for scenario in (OWN_STUDY, MIXED_STUDY)}
    frame, _ = survey(np.random.default_rng(0))
    roles = {"outcome": "y", "treatment": "a", "cluster": "cluster", "adjust": ["x", "kind"], "bootstrap": 0}
    if "checks" in inspect.signature(harness.calibrate).parameters:  # they would add a modifier to the fitted model
        roles["checks"] = False
    records["calibrated"] = of_study(harness.calibrate(frame, "calibrated", **roles))
    for preset, family, variant in itertools.product(PRESETS, FAMILIES, VARIANTS):
        options = {"estimator": preset, "family": family, "outcome": FAMILIES[family]} | VARIANTS[variant]
        records[f"{preset}, {family}, {variant}"] = of_estimate(frame, options)
    return records


def machine():
    """All that the last digits of a result are known to depend on."""
    libraries = ("numpy", "scipy", "numba", "pandas", "statsmodels", "scikit-learn", "xarray")
    return {
        "libraries": {name: version(name) for name in libraries},
        "c library": platform.libc_ver(),
        "processor": llvmlite.binding.get_host_cpu_features().flatten(),
        "blas": sorted({str(each.get("architecture")) for each in threadpoolctl.threadpool_info()}),
        "switches": [os.environ.get(name) for name in ("NPY_DISABLE_CPU_FEATURES", "NUMBA_CPU_NAME")],
    }


if __name__ == "__main__":
    logging.getLogger("gcomp").setLevel(logging.ERROR)
    out = Path(sys.argv[1]).resolve()
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder), threadpoolctl.threadpool_limits(1):
        saved = {"results": all_results(), "machine": machine(), "python": sys.version_info[:2]}
    out.write_bytes(gzip.compress(json.dumps(saved).encode(), mtime=0))
