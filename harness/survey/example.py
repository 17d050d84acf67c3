"""The made-up household surveys that `gcomp example` writes, to try `gcomp estimate` on. No real person is in them.

They are modelled on the paper's application. In the tidy one, the treatment is a mother's `early_birth`, and the
outcome is her child's height-for-age z-score, `haz`, or whether the child is `stunted`. The raw one is as a statistical
office would release it: with codes and labels, with missing values, and with those variables still to be derived.
"""

from pathlib import Path

import numpy as np
import pandas as pd

from harness.files.paths import write_atomically

TRUE_EFFECT = -0.15  # of early_birth on haz, averaged over the rows

_LABELS = {
    "haz100": {9998: "Not measured"},
    "mother_age": {98: "Don't know"},
    "wealth": {1: "Poor", 2: "Middle", 3: "Rich"},
    "education": {0: "None", 1: "Primary", 2: "Secondary", 8: "Don't know"},
    "residence": {1: "Urban", 2: "Rural"},
    "member": {1: "Usual resident", 2: "Visitor"},
}


def example_survey(districts: int = 48, psus_per_district: int = 20, seed: int = 1) -> pd.DataFrame:
    """Return a survey of children, in primary sampling units (PSUs) within districts.

    An unmeasured context of the district confounds the effect, and modifies it. Wealth and education confound it too.
    """
    rng = np.random.RandomState(seed)  # its streams are frozen, so the file is the same in every release
    psus = districts * psus_per_district
    psu = np.repeat(np.arange(psus), rng.randint(4, 13, psus))
    district = psu // psus_per_district
    rows = len(psu)
    context = rng.normal(size=districts)[district]
    urban = (rng.rand(psus) < 0.3)[psu]
    affluence = rng.normal(size=rows) + urban
    wealth = np.digitize(affluence, [0.0, 0.8])
    schooled = rng.logistic(size=rows) < 0.3 + 0.7 * affluence
    age = rng.randint(0, 60, rows)
    exposed = rng.logistic(size=rows) < -0.5 + 0.6 * context - 0.25 * wealth - 0.5 * schooled
    effect = TRUE_EFFECT - 0.06 * (context**2 - np.mean(context**2))
    haz = -1.1 - 0.25 * context + 0.2 * wealth + 0.2 * schooled + 0.1 * urban - 0.008 * age + exposed * effect
    haz += 0.2 * rng.normal(size=psus)[psu] + 1.1 * rng.normal(size=rows)
    weight = (rng.gamma(8, size=psus)[psu]) * np.where(urban, 0.7, 1.0)
    columns = {
        "haz": haz.round(2),
        "stunted": (haz.round(2) < -2).astype(int),
        "early_birth": exposed.astype(int),
        "age_months": age,
        "wealth": np.array(["poor", "middle", "rich"])[wealth],
        "education": np.where(schooled, "secondary", "primary"),
        "residence": np.where(urban, "urban", "rural"),
        "weight": (weight / weight.mean()).round(4),
        "district": [f"D{number + 1:02}" for number in district],
        "psu": psu + 1,
    }
    return pd.DataFrame(columns)


def write_raw_survey(path: Path, districts: int = 48, psus_per_district: int = 20) -> float:
    """Write the raw survey as an SPSS file, and return the true average effect of a mother who was under 20.

    That effect is largest among the poor, whose mothers are most often so young. So a model without their interaction
    is biased. Heights are missing at random, more often for infants and in towns.
    """
    import pyreadstat

    rng = np.random.RandomState(2)
    psus = districts * psus_per_district
    psu = np.repeat(np.arange(psus), rng.randint(6, 15, psus))
    rows = len(psu)
    context = rng.normal(size=districts)[psu // psus_per_district]
    urban = (rng.rand(psus) < 0.3)[psu]
    wealth = np.digitize(rng.normal(size=rows) + urban, [0.0, 0.7])
    education = np.digitize(rng.normal(size=rows) + 0.5 * wealth, [-0.4, 0.7])
    age = rng.randint(0, 60, rows)
    early = rng.logistic(size=rows) < 0.5 * context - 1.2 * wealth - 0.3 * education
    effect = np.array([-0.5, -0.1, 0.0])[wealth]
    haz = -1.0 - 0.25 * context + 0.2 * wealth + 0.1 * education - 0.008 * age + early * effect
    haz += 0.2 * rng.normal(size=psus)[psu] + 1.1 * rng.normal(size=rows)
    weight = rng.gamma(8, size=psus)[psu] * np.where(urban, 0.7, 1.0)
    mother_age = np.where(early, rng.randint(15, 20, rows), 20 + rng.poisson(6, rows))
    columns = {
        "district": psu // psus_per_district + 1,
        "psu": psu + 1,
        "weight": (1e6 * weight / weight.mean()).round(),
        "residence": 2 - urban,
        "member": 1 + (rng.rand(rows) < 0.04),
        "wealth": wealth + 1,
        "education": np.where(rng.rand(rows) < 0.02, 8, education),
        "mother_age": np.where(rng.rand(rows) < 0.01, 98, mother_age),
        "age_months": age,
        "haz100": np.where(rng.rand(rows) < 0.05 + 0.1 * (age < 12) + 0.05 * urban, 9998, (100 * haz).round()),
    }
    with write_atomically(path) as draft:
        pyreadstat.write_sav(pd.DataFrame(columns, dtype=float), draft, variable_value_labels=_LABELS)
    return float(effect.mean())
