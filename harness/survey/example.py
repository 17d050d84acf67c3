"""The made-up household survey that `gcomp example` writes, to try `gcomp estimate` on. No real person is in it.

It is modelled on the paper's application. The treatment is a mother's `early_birth`, and the outcome is her child's
height-for-age z-score, `haz`, or whether the child is `stunted`.
"""

import numpy as np
import pandas as pd

TRUE_EFFECT = -0.15  # of early_birth on haz, averaged over the rows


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
