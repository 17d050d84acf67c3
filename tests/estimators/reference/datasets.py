"""The data sets behind the tables in this folder. To make those again, with R, lme4, clubSandwich and survey:

python -m tests.estimators.reference.datasets
"""

import subprocess
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd

HERE = Path(__file__).parent
LINEAR, LOGISTIC, ROBUST, COMPARATORS = 240, 60, 48, 24
KINDS = ("equal", "unequal", "singletons", "zero variance", "huge variance", "aliased", "near 1e9", "tiny")
OFFSET = 1e9


def _clusters(rng, sizes, covariates):
    cluster = np.repeat(np.arange(len(sizes)), sizes)
    u = rng.normal(size=len(sizes))[cluster]
    frame = pd.DataFrame({f"x{i}": rng.normal(size=len(cluster)) * 10.0 ** (i - 1) for i in range(1, covariates + 1)})
    frame["w"] = rng.normal(size=len(sizes))[cluster]
    frame["a"] = (rng.logistic(size=len(cluster)) < u - 0.5 * frame["x1"]).astype(int)
    frame.loc[:1, "a"] = [0, 1]
    return frame.assign(cluster=cluster), u


def linear(number):
    """RandomState's streams are frozen, so these are the same in every release of NumPy."""
    rng, kind = np.random.RandomState(number), KINDS[number % len(KINDS)]
    count = rng.randint(4, 7) if kind == "tiny" else rng.randint(8, 60)
    sizes = rng.randint(2, 6 if kind == "tiny" else 40, count)
    if kind == "equal":
        sizes[:] = sizes[0]
    if kind == "singletons":
        sizes[1:][rng.rand(count - 1) < 0.7] = 1
        sizes[0] += 8
    frame, u = _clusters(rng, sizes, 1 if kind == "tiny" else rng.randint(1, 5))
    spread = {"zero variance": 0.0, "huge variance": 10.0 ** rng.randint(2, 5)}.get(kind, rng.gamma(1.0))
    frame["y"] = 3 + frame["a"] + frame["x1"] + frame["w"] + spread * u + rng.normal(size=len(frame))
    if kind == "aliased":
        frame = frame.assign(z1=2 * frame["x1"] - frame["w"], z2=7.0)
    if kind == "near 1e9":
        frame["x1"] += OFFSET
    return frame


def logistic(number):
    rng = np.random.RandomState(1000 + number)
    frame, u = _clusters(rng, rng.randint(1 if number % 2 else 10, 50, rng.randint(15, 60)), rng.randint(1, 3))
    eta = (
        rng.uniform(-2, 1) + 0.7 * frame["a"] + 0.5 * frame["x1"] - 0.3 * frame["w"] + (0, 0.5, 1, 2.5)[number % 4] * u
    )
    return frame.assign(y=(rng.logistic(size=len(frame)) < eta).astype(int))


def survey():
    """Two to four PSUs in each stratum. Sex varies within PSUs, and region among them."""
    rng = np.random.RandomState(2000)
    frame, u = _clusters(rng, rng.randint(15, 50, 60), 1)
    psu = frame["cluster"]
    frame = frame.assign(sex=rng.choice(["f", "m"], len(frame)), region=np.array(["east", "north", "west"])[psu % 3])
    frame["stratum"] = np.repeat(np.arange(20), [2, 3, 4] * 6 + [3, 3])[psu]
    frame["weight"] = rng.gamma(4, size=60)[psu] * rng.gamma(9, size=len(frame))
    effect = 1 + 0.5 * (frame["sex"] == "m") + 0.4 * rng.normal(size=60)[psu]
    return frame.assign(y=u + frame["x1"] + frame["a"] * effect + rng.normal(size=len(frame)))


def comparators(number):
    """The effect varies with the context, and by chance. `group` cuts the prevalences in three."""
    rng = np.random.RandomState(3000 + number)
    frame, u = _clusters(rng, rng.randint(3 if number % 2 else 20, 45, rng.randint(30, 70)), rng.randint(1, 3))
    cluster = frame["cluster"]
    effect = 1 - 0.4 * u**2 + (0, 0.3, 1)[number % 3] * rng.normal(size=cluster.max() + 1)[cluster] + frame["x1"] / 3
    frame["y"] = u + frame["x1"] + frame["w"] + frame["a"] * effect + rng.normal(size=len(frame))
    frame["event"] = (rng.logistic(size=len(frame)) < frame["y"] / 2 - 0.5).astype(int)
    prevalence = frame.groupby("cluster")["a"].transform("mean")
    return frame.assign(group=np.digitize(prevalence, [0.35, 0.65]))


def covariates(frame):
    return [name for name in frame if name not in ("y", "a", "cluster", "event", "group")]


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        for make, count in ((linear, LINEAR), (logistic, LOGISTIC), (comparators, COMPARATORS)):
            for number in range(count):
                frame = make(number)
                if frame["x1"].mean() > OFFSET / 2:  # exact, and the same model; lme4 would drop the column
                    frame["x1"] -= OFFSET
                frame.to_csv(f"{folder}/{make.__name__}-{number}.csv", index=False)
        subprocess.run(["Rscript", HERE / "fit.R", folder, str(LINEAR), str(LOGISTIC), HERE], check=True)
        survey().to_csv(f"{folder}/survey.csv", index=False)
        subprocess.run(["Rscript", HERE / "robust.R", folder, str(ROBUST), HERE], check=True)
        subprocess.run(["Rscript", HERE / "comparators.R", folder, str(COMPARATORS), HERE], check=True)
