"""Make Table 1: each covariate and the outcome in both arms, with the standardised difference between the arms.

Means and shares use the survey's weights, as R's `svyby` does, and the counts beside them do not. A weighted variance
is n/(n - 1) times the weighted mean of the squared deviations, as in `svyvar`. A standardised difference is the treated
less the untreated, over the root of the mean of their variances, which for a share p are p(1 - p).
"""

import math
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from estimators.frames.columns import Categories, Variable
from estimators.frames.role_columns import READ_AGAIN
from estimators.results.descriptive.analysed_rows import AnalysedRows
from estimators.support.arrays import Bools, Floats

ARMS = ("treated", "untreated", "overall")


def table_one(data_sets: Sequence[AnalysedRows], outcome: str) -> list[dict[str, Any]]:
    """Return a mapping for each number, and for each level of the categories. The outcome, with this name, is last.

    With several completed data sets, each figure is the mean of theirs.
    """
    found: dict[str, dict[str | None, list[dict[str, float]]]] = {}
    variables = [dict(_variables(rows, outcome)) for rows in data_sets]
    not_binary = {name for each in variables for name, variable in each.items() if not _is_binary(variable)}
    coding = data_sets[0].design.codings.get("outcome")
    for rows, own in zip(data_sets, variables, strict=True):
        for name, variable in own.items():
            shown = variable
            if name not in not_binary:  # it is shown as one level, which the ones have
                codes = np.asarray(variable, np.int64) - 1
                shown = Categories(codes, [coding.yes if coding and name == outcome else "1"])
            for level, figures in _summarise(shown, rows):
                found.setdefault(name, {}).setdefault(level, []).append(figures)
    return [
        # A level that some data sets lack has no rows in them.
        {"variable": name, "level": level}
        | {key: sum(each[key] for each in several) / len(data_sets) for key in several[0]}
        for name, levels in found.items()
        for level, several in levels.items()
    ]


def _variables(rows: AnalysedRows, outcome: str) -> Iterator[tuple[str, Variable]]:
    """Yield the name and the analysed values of each covariate, and then of the outcome."""
    design = rows.design
    variables = design.variables()
    for name in design.covariates:
        variable = variables[name]
        if isinstance(variable, Categories):
            yield name.partition(READ_AGAIN)[0], variable.among(rows.places)
        elif not name.endswith(READ_AGAIN):
            yield name, variable[rows.places]
    yield outcome, rows.outcome


def _is_binary(variable: Variable) -> bool:
    """Return whether a variable is numbers that are all 0 or 1."""
    return not isinstance(variable, Categories) and bool(np.all((variable == 0) | (variable == 1)))


def _summarise(variable: Variable, rows: AnalysedRows) -> Iterator[tuple[str | None, dict[str, float]]]:
    """Yield each level of a variable with its figures, or for numbers None with theirs."""
    arms: dict[str, Bools | slice] = dict(zip(ARMS, (rows.treated, ~rows.treated, slice(None)), strict=True))
    if not isinstance(variable, Categories):
        figures: dict[str, float] = {}
        for arm, chosen in arms.items():
            values = variable[chosen]
            mean, sd = weighted_mean_and_sd(values, rows.weights[chosen])
            figures |= {arm: mean, f"{arm}_sd": sd, f"{arm}_n": len(values)}
        yield None, _with_difference(figures, figures["treated_sd"] ** 2 + figures["untreated_sd"] ** 2)
        return
    size = len(variable.levels) + 1  # the first place is for rows that have none of the levels
    counts = {arm: np.bincount(variable.codes[chosen] + 1, minlength=size) for arm, chosen in arms.items()}
    totals = {arm: np.bincount(variable.codes[chosen] + 1, rows.weights[chosen], size) for arm, chosen in arms.items()}
    for place, level in enumerate(variable.levels, 1):
        figures = {}
        for arm in ARMS:
            figures |= {arm: float(totals[arm][place] / totals[arm].sum()), f"{arm}_n": int(counts[arm][place])}
        yield level, _with_difference(figures, sum(figures[arm] * (1 - figures[arm]) for arm in ARMS[:2]))


def weighted_mean_and_sd(values: Floats, weights: Floats) -> tuple[float, float]:
    """Return the weighted mean of some values and their SD, which is NaN for a single one."""
    deviations = values - values[0]  # so that a constant has an SD of exactly 0
    shift = float(np.average(deviations, weights=weights))
    squares = float(np.average((deviations - shift) ** 2, weights=weights))
    count = len(values)
    return float(values[0] + shift), math.sqrt(squares * count / (count - 1)) if count > 1 else math.nan


def _with_difference(figures: dict[str, float], variances: float) -> dict[str, float]:
    """Add the standardised difference, given the sum of the two arms' variances."""
    gap = figures["treated"] - figures["untreated"]
    without_variance = math.copysign(math.inf, gap) if gap else 0.0
    return figures | {"standardised_difference": gap / math.sqrt(variances / 2) if variances else without_variance}
