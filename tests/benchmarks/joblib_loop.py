"""The study of location.py as one would write it without a harness: python joblib_loop.py REPLICATES FOLDER"""

import sys

import numpy as np
import pandas as pd
from joblib import Parallel, delayed
from location import generate, mean, median


def replicate(index):
    data, truth = generate(np.random.default_rng([1, index]))
    return [
        {"replicate": index, "estimator": "mean", "truth": truth, **mean(data)},
        {"replicate": index, "estimator": "median", "truth": truth, "estimate": median(data)},
    ]


results = Parallel(n_jobs=2)(delayed(replicate)(index) for index in range(int(sys.argv[1])))
table = pd.DataFrame([row for rows in results for row in rows])
table.to_parquet(f"{sys.argv[2]}/results.parquet")
table["error"] = table["estimate"] - table["truth"]
table["squared"] = table["error"] ** 2
table["covered"] = (table["error"].abs() < 1.96 * table["se"]).where(table["se"].notna())
print(table.groupby("estimator")[["error", "squared", "covered"]].agg(["mean", "sem"]))
