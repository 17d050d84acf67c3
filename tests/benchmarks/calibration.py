"""How well a calibrated study foretells each estimator's RMSE, and what it costs on the MICS file."""

import json
import os
from pathlib import Path

import numpy as np
import pandas as pd
from ruamel.yaml import YAML

import harness
from tests.benchmarks.known_processes import PROCESSES
from tests.benchmarks.tools import GCOMP, measure, show

DATA_SETS = 20
FORETOLD, TRUE = 100, 600  # replicates
OUTSIDE_THE_FORM = ("outside_the_form", "wrong_covariates")


def rmse(scenario, folder):
    store = harness.run(scenario, folder, report=False, progress=False, overwrite=True)
    return harness.summarize(store, "rmse")["rmse"].to_series()


def foretold(frame, options, folder, seed):
    """The study as written, at the fitted setting and without its bootstrap. Also whether the fit was called poor."""
    roles = {"outcome": "y", "treatment": "a", "cluster": "cluster", "adjust": ["x", "w"]}
    path = harness.calibrate(
        frame, folder, **roles, **options, bootstrap=0, replicates=FORETOLD, seed=seed, overwrite=True
    )
    scenario = YAML(typ="safe").load(path)
    scenario["parameters"] |= {"confounding": 1, "modification": 1}
    path.write_text(json.dumps(scenario))
    is_poor = any(each["differs"] for each in json.loads((folder / "model.json").read_text())["evidence"]["features"])
    return rmse(path, folder), is_poor, scenario


def foretelling(process, options, folder):
    studies = [foretold(process(np.random.default_rng(seed))[0], options, folder, seed) for seed in range(DATA_SETS)]
    same = {key: studies[0][2][key] for key in ("estimator_defaults", "estimators")}
    same["estimators"].pop("remedied", None)  # it is not the same estimator in every study
    true = rmse({"process": process, "replicates": TRUE, **same}, folder)
    predicted = pd.DataFrame([each for each, _, _ in studies])[true.index]
    ratios = predicted / true
    print(f"  {process.__name__}: {process.__doc__}")
    print(ratios.quantile([0, 0.1, 0.5, 0.9, 1]).T.assign(true_rmse=true).round(3).to_string())
    is_judged = process.__name__ not in OUTSIDE_THE_FORM
    show("  lowest median ratio", ratios.median().min(), at_least=0.8 if is_judged else None)
    show("  highest median ratio", ratios.median().max(), at_most=1.25 if is_judged else None)
    is_near = true[predicted.idxmin(axis=1)] <= 1.1 * true.min()
    show(f"  of {DATA_SETS}, the foretold best is within 10% of the true best in", is_near.sum())
    show("  the fit is called poor in", sum(is_poor for _, is_poor, _ in studies))


def on_mics(folder):
    if not (data := os.environ.get("GCOMP_REFERENCE_DATA")):
        print("  MICS needs GCOMP_REFERENCE_DATA.")
        return
    roles = ["--outcome", "haz", "--treatment", "adp", "--cluster", "district", "--psu", "psu", "--weights", "weight"]
    file = Path(data) / "bangladesh_mics_2019.csv"
    runs = [
        measure(GCOMP, "calibrate", file, "--out", folder / "mics", *roles, "--adjust", "wealth,residence,education"),
        measure(GCOMP, "run", folder / "mics/study.yaml", "--out", folder, "--workers", 2),
    ]
    show("calibrating to MICS", runs[0].seconds, "s")
    show("and running the study as written", sum(each.seconds for each in runs), "s", at_most=300)
    show("all its processes together", max(each.all_megabytes for each in runs), "MB", at_most=1000)


def run(folder):
    on_mics(folder)
    for process, options in PROCESSES.items():
        foretelling(process, options, folder / "known")
