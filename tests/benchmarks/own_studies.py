"""Studies of a user's own: built-in estimators on her DataFrame, and a small study against a joblib loop."""

import json
import sys

from tests.benchmarks.tools import GCOMP, HERE, by_turns, show, show_memory

FORMULAS = ["x + w + I(x^2) + a:x + C(site)", "bs(x, df=4) + w + C(site)"]


def command(folder, name, **scenario):
    (path := folder / f"{name}.yaml").write_text(json.dumps(scenario))
    return [GCOMP, "run", path, "--out", folder, "--overwrite", "--no-report", "--workers", 2]


def built_in_estimators(folder):
    for replicates in (2_000, 10_000):
        study = {"process": f"{HERE / 'own_frame.py'}:generate", "replicates": replicates}
        commands = {"trivial": command(folder, "trivial", **study, estimators=[f"{HERE / 'own_frame.py'}:trivial"])}
        for number, formula in enumerate(FORMULAS):
            four = {"estimators": ["lm", "rem", "wg_lm", "wg_rem"], "estimator_defaults": {"formula": formula}}
            commands[formula] = command(folder, f"formula{number}", **study, **four)
        runs = by_turns(commands)
        show(f"{replicates:,} replicates with a trivial estimator", runs["trivial"].seconds, "s")
        for formula in FORMULAS:
            show(
                f"  four built-in ones and {formula}, ratio", runs[formula].seconds / runs["trivial"].seconds, at_most=2
            )
        show_memory(runs.values())


def against_joblib(folder):
    code = HERE / "joblib_loop.py"
    for replicates, most in ((10_000, 1.25), (250_000, 1.0)):
        study = {"process": f"{HERE / 'location.py'}:generate", "replicates": replicates}
        study["estimators"] = [f"{HERE / 'location.py'}:{name}" for name in ("mean", "median")]
        runs = by_turns(
            {"gcomp": command(folder, "location", **study), "joblib": [sys.executable, code, replicates, folder]},
            turns=9 if replicates < 100_000 else 3,
        )
        show(f"a mean and a median at {replicates:,} replicates, joblib", runs["joblib"].seconds, "s")
        show("  gcomp, ratio", runs["gcomp"].seconds / runs["joblib"].seconds, at_most=most)
        show_memory([runs["gcomp"]])


def run(folder):
    built_in_estimators(folder)
    against_joblib(folder)
