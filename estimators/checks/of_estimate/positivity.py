"""Check positivity: that every row could have had either treatment, given its covariates.

Where one treatment never occurs, the estimate rests on the outcome model alone, and no option can mend that. A row is
*without a counterpart* if any of these holds:

- A logistic model of treatment, with splines, makes its odds over a hundred times the overall odds, or under a
  hundredth. A weak prior keeps its coefficients finite.
- It is in a category, or in a range of a number, where all rows have one treatment, unlike the rows next to them. The
  smooth model would blur such an edge.
- It is in a combination of two covariates' values where all rows have one treatment, which the model does not predict.

In each case the rows must be too many for chance to explain. Those of one cluster count for less than independent
ones, by the design effect of the treatment.
"""

import itertools
from collections.abc import Iterator

import numpy as np

from estimators.checks.base import Check, Finding
from estimators.checks.examined import ExaminedFit
from estimators.data.rows import spans
from estimators.frames.columns import Categories, Variable
from estimators.frames.role_columns import READ_AGAIN
from estimators.frames.terms import curved_terms, indicators
from estimators.inference.formatting import format_percent
from estimators.models.families.binomial import Binomial
from estimators.models.glm.maximum_likelihood import LikelihoodPoint, maximise
from estimators.support.arrays import Bools, Floats, Ints
from estimators.support.errors import listing

MOST_SHARE = 0.05  # of the rows that the effect describes; if more are without a counterpart, the check is flagged
_EXTREME_ODDS = 100
_PRIOR_SD = 5.0  # of each coefficient, for columns with an SD of 1
_SURPRISING_COUNT = 12  # of rows with the other treatment that a stretch should have had, where it has none
_FEW_VALUES = 6  # the most that a covariate may have, to be paired with another
_MOST_PAIRED = 12
_MOST_CELLS = 2**22  # in the model's design; of larger data, every so many rows are taken


class Positivity(Check[ExaminedFit]):
    """The check that looks for rows to which no row of the other treatment is similar."""

    name = "positivity"
    assumption = "Both treatments occur at all covariate values"
    pools_imputations = False

    def examine(self, fit: ExaminedFit) -> Finding | None:
        """Flag it if many of the rows that the effect describes are without a counterpart."""
        if not fit.covariates:
            return None
        used, variables, evidence = _rows_to_examine(fit)
        treated = evidence.treated
        target = fit.sample.rows.target_weights(treated_only=fit.method.estimand.treated_only)[used]
        target = target / target.sum()

        edges = {name: _beyond_an_edge(variable, evidence) for name, variable in variables.items()}
        parts = _log_odds_by_covariate(variables, treated, evidence.worth(np.ones(len(used), bool)))
        log_odds = np.sum(list(parts.values()), axis=0)
        extremes = [
            tail
            for tail, lacking in (
                (log_odds > np.log(_EXTREME_ODDS), ~treated),
                (log_odds < -np.log(_EXTREME_ODDS), treated),
            )
            if evidence.is_surprising(tail, float(lacking.mean()))
        ]
        chance = _as_chance(log_odds, treated)
        explained = np.any([*extremes, *edges.values()], axis=0)
        edges |= {names: cells & ~explained for names, cells in _one_sided_cells(variables, chance, evidence)}
        share = float(target @ np.any([explained, *edges.values()], axis=0))
        if share <= MOST_SHARE:
            return Finding()
        causes = [name for name, beyond in edges.items() if target @ beyond > share / 4]
        spreads = {name: float(part.std()) for name, part in parts.items() if name in variables}
        causes = causes or [name for name, spread in spreads.items() if spread >= max(spreads.values()) / 2]
        return Finding(
            flagged=True,
            warning=f"Overlap: given {listing(causes)}, about {format_percent(share)} of the rows had next to no "
            "chance of the other treatment. Their effect is the model's extrapolation, which the data cannot check and "
            "no option can mend. Use the option subset to analyse only the kinds of row in which both treatments "
            "occur, or report this limit.",
        )


class _Evidence:
    """What some rows say about treatment, given that those of one cluster tend to share it."""

    def __init__(self, cluster_of: Ints, treated: Bools) -> None:
        self.cluster_of = cluster_of
        self.treated = treated
        sizes = np.bincount(cluster_of)
        counts = np.bincount(cluster_of, treated)
        df = max(len(treated) - int(np.count_nonzero(sizes)), 1)
        within = np.sum(counts * (1 - counts / np.maximum(sizes, 1))) / df
        self.correlation = float(np.clip(1 - within / treated.var(), 0, 1))  # the intraclass correlation, ρ

    def worth(self, chosen: Bools) -> Floats:
        """Return what each chosen row is worth as an independent one: 1 / (1 + (m - 1) ρ), if its cluster has m."""
        clusters = self.cluster_of[chosen]
        return np.asarray(1 / (1 + (np.bincount(clusters)[clusters] - 1) * self.correlation))

    def is_surprising(self, chosen: Bools, share: float) -> bool:
        """Return whether the chosen rows would have had many of a treatment, if it had this share among them."""
        return bool(share * self.worth(chosen).sum() >= _SURPRISING_COUNT)


def _one_sided_stretches(variable: Variable, treated: Bools) -> Iterator[tuple[Bools, float]]:
    """Yield each stretch of rows that lacks one treatment, with the share of that treatment in the rows next to it.

    A stretch is a category, all the values beyond the last at which that treatment occurs, or the widest gap between
    two at which it does. A gap has rows on both sides, and the lower share counts.
    """
    for lacking in (treated, ~treated):
        if isinstance(variable, Categories):
            for level in np.setdiff1d(variable.codes, variable.codes[lacking]):
                inside = variable.codes == level
                yield inside, float(lacking[~inside].mean())
            continue
        for values in (variable, -variable):
            inside = values > values[lacking].max()
            if inside.any():
                yield inside, _share_below(values, inside, lacking)
        ordered = np.sort(variable)
        found = np.unique(variable[lacking])
        between = np.searchsorted(ordered, found[1:]) - np.searchsorted(ordered, found[:-1], side="right")
        if between.max(initial=0) > MOST_SHARE * len(variable) / 2:
            inside = (variable > found[between.argmax()]) & (variable < found[between.argmax() + 1])
            yield inside, min(_share_below(values, inside, lacking) for values in (variable, -variable))


def _share_below(values: Floats, inside: Bools, lacking: Bools) -> float:
    """Return the share of a treatment in the rows just below a stretch: as many as it has, with any ties."""
    is_below = values < values[inside].min()
    below = np.sort(values[is_below])
    return float(lacking[is_below & (values >= below[-min(inside.sum(), len(below))])].mean())


def _one_sided_cells(
    variables: dict[str, Variable], chance: Floats, evidence: _Evidence
) -> Iterator[tuple[str, Bools]]:
    """Yield the names of each pair of covariates that has surprising cells with one treatment, and the cells' rows.

    Only the first few covariates with few values are paired. `chance` is each row's chance of treatment in the model.
    """
    coded: dict[str, Ints] = {}
    for name, variable in variables.items():
        values = variable.codes if isinstance(variable, Categories) else variable
        if len(coded) < _MOST_PAIRED and len(np.unique(values[:: 1 + len(values) // 1000])) <= _FEW_VALUES:
            coded[name] = np.unique(values, return_inverse=True)[1]
    for (first, rows), (second, columns) in itertools.combinations(coded.items(), 2):
        cell = rows * (columns.max() + 1) + columns
        sizes = np.bincount(cell)
        treated = np.bincount(cell, evidence.treated)
        surprising = [
            each
            for each in np.flatnonzero((sizes >= _SURPRISING_COUNT) & ((treated == 0) | (treated == sizes)))
            if evidence.is_surprising(cell == each, float(abs(chance[cell == each].mean() - (treated[each] > 0))))
        ]
        if surprising:
            yield f"{first} with {second}", np.isin(cell, surprising)


def _beyond_an_edge(variable: Variable, evidence: _Evidence) -> Bools:
    """Mark the rows of every stretch that lacks one treatment, and would have had many rows of it by chance.

    A stretch that holds every row of the other treatment counts however few the clusters are, as no overlap is left.
    """
    beyond = np.zeros(len(evidence.treated), bool)
    for inside, share in _one_sided_stretches(variable, evidence.treated):
        separates = np.array_equal(inside, evidence.treated) or np.array_equal(inside, ~evidence.treated)
        if separates or evidence.is_surprising(inside, share):
            beyond |= inside
    return beyond


def chance_of_treatment(fit: ExaminedFit) -> tuple[Floats, Ints]:
    """Return the chance of treatment that the check's model gives each row, and those rows' places in the sample."""
    used, variables, evidence = _rows_to_examine(fit)
    parts = _log_odds_by_covariate(variables, evidence.treated, evidence.worth(np.ones(len(used), bool)))
    return _as_chance(np.sum(list(parts.values()), axis=0), evidence.treated), used


def _as_chance(log_odds: Floats, treated: Bools) -> Floats:
    """Return the chances for log odds that are measured from the overall log odds."""
    return Binomial().mean(log_odds + Binomial().link(np.asarray(treated.mean())))


def _rows_to_examine(fit: ExaminedFit) -> tuple[Ints, dict[str, Variable], _Evidence]:
    """Return the places of the analysed rows, or of a sample of very many, with their covariates and treatments."""
    rows = fit.sample.rows
    used, _ = spans(rows.starts, np.sort(fit.effect.partition.members))
    step = 1 + len(used) * 4 * len(rows.names) // _MOST_CELLS
    if step > 1:
        used = np.sort(np.random.default_rng(0).choice(used, len(used) // step, replace=False))
    variables = {
        name: each.among(used) if isinstance(each, Categories) else each[used]
        for name, each in fit.covariates.items()
        if not name.endswith(READ_AGAIN)
    }
    return used, variables, _Evidence(np.searchsorted(rows.starts, used, side="right") - 1, rows.treatment[used] > 0)


def _log_odds_by_covariate(variables: dict[str, Variable], treated: Bools, worth: Floats) -> dict[str, Floats]:
    """Fit the model of treatment, and return each covariate's part in every row's log odds less the overall log odds.

    The intercept's part is under the empty name.
    """
    blocks = {"": np.ones((len(treated), 1))}
    for name, variable in variables.items():
        columns = list(indicators({name: variable}).values())
        if not isinstance(variable, Categories) and np.ptp(variable):
            columns += curved_terms(variable)
        block = np.array(columns, np.float64).reshape(-1, len(treated)).T
        block = block[:, np.ptp(block, axis=0) > 0]
        blocks[name] = (block - block.mean(axis=0)) / block.std(axis=0)
    design = np.hstack(list(blocks.values()))
    family = Binomial()
    outcome = treated.astype(np.float64)
    overall = family.link(np.asarray(np.average(outcome, weights=worth)))

    def evaluate(beta: Floats) -> LikelihoodPoint[None]:
        eta = overall + design @ beta
        mean = family.mean(eta)
        value = worth @ family.log_likelihood(outcome, eta) - beta @ beta / (2 * _PRIOR_SD**2)
        gradient = (worth * (outcome - mean)) @ design - beta / _PRIOR_SD**2
        information = (design.T * family.variance(mean, worth)) @ design + np.eye(len(beta)) / _PRIOR_SD**2
        return LikelihoodPoint(float(value), gradient[None], information, None)

    beta = maximise(evaluate, start=np.zeros(design.shape[1]), weights=worth).parameters
    coefficients = np.split(beta, np.cumsum([block.shape[1] for block in blocks.values()]))
    return {name: block @ own for (name, block), own in zip(blocks.items(), coefficients, strict=False)}
