"""Cases and paired settings against plain sweeps, and many targets."""

import json

import numpy as np
import pandas as pd

from tests.benchmarks.tools import GCOMP, measure, median_of, show

CODE = """
import numpy as np
def generate(rng, a, **others):
    return rng.normal(a, size=10), a
def mean(data):
    return {"estimate": data.mean(), "se": 0.316}
def many(rng, k):
    return rng.normal(size=k), np.zeros(k)
def each(data):
    return {"estimate": data, "se": 1.0}
"""


def steps(folder, name, **keys):
    """The run, its summary and its report, each as a whole process."""
    scenario = {"process": "f.py:generate", "estimators": ["f.py:mean"]} | keys
    (folder / f"{name}.yaml").write_text(json.dumps(scenario))
    store = f"results/{name}.zarr"
    commands = {"run": [f"{name}.yaml", "--no-report", "--overwrite"], "summarize": [store], "report": [store]}
    return {step: measure(GCOMP, step, *arguments, cwd=folder) for step, arguments in commands.items()}


def in_turns(folder, title, first, second, at_most):
    turns = [(steps(folder, "first", **first), steps(folder, "second", **second)) for _ in range(3)]
    for step in turns[0][0]:
        ratio = median_of([one[step].seconds / other[step].seconds for one, other in turns])
        show(f"{title}: {step}", ratio, at_most=at_most)
    return turns[0][0]


def run(folder):
    (folder / "f.py").write_text(CODE)
    columns = np.random.default_rng(0).integers(100, size=(1000, 19))
    pd.DataFrame(columns).add_prefix("c").assign(a=range(1000)).to_csv(folder / "cases.csv", index=False)
    plain = {"parameters": {"a": {"from": 0, "to": 999}}, "replicates": 100}
    in_turns(folder, "1,000 cases of 20 columns against a sweep", {"cases": "cases.csv", "replicates": 100}, plain, 1.5)

    values = list(range(30))
    paired = {"parameters": dict.fromkeys("abcde", values), "together": list("abcde")}
    in_turns(folder, "30 settings of 5 paired parameters against 30 plain", paired, {"parameters": {"a": values}}, 2)

    def with_targets(k):
        return {
            "process": "f.py:many",
            "estimators": ["f.py:each"],
            "parameters": {"k": k},
            "targets": k,
            "replicates": 5000,
        }

    many = in_turns(folder, "1,000 targets against 100", with_targets(1000), with_targets(100), 12)
    show(
        "largest process, with 1,000 targets", max(each.largest_megabytes for each in many.values()), "MB", at_most=500
    )
