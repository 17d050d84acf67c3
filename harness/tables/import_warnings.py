"""Warn of what would make the summary of an imported table mislead. The store keeps these warnings.

They cover names that may be misspelt, a method that lacks rows which the others have, replicates that repeat one
another, and one truth that cannot be that of all the targets.
"""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from estimators.frames.spelling import near_spellings, pairs_one_slip_apart, spelling_warning
from estimators.support.arrays import Floats
from estimators.support.errors import counted, listing
from harness.store.building import LongTable
from harness.store.format import OK
from harness.store.repeats import MOST_REPLICATES, repeats_itself
from harness.tables.row_keys import KeyColumns, KeyFactor, RowKeys

_FAR_APART = 6  # Monte Carlo SEs by which a target's mean must miss the truth, besides half an SD


def table_warnings(keys: KeyColumns, row_keys: RowKeys, rows: LongTable, *, has_one_truth: bool) -> list[str]:
    """Return the warnings about a table's rows. `has_one_truth` says that the user gave one number for them all."""
    labels = [entry.label for entry in row_keys.estimator.levels]
    factors = dict(zip(keys.by, row_keys.by, strict=True)) | {keys.target: row_keys.target}
    if keys.methods:
        factors[keys.methods[0]] = row_keys.estimator._replace(levels=labels)
    misspelt = {column: _misspelt(factor) for column, factor in factors.items()}
    if keys.methods and not misspelt[keys.methods[0]]:
        misspelt[keys.methods[0]] = _alike_and_never_together(rows, labels)
    warnings = [spelling_warning(column, pairs) for column, pairs in misspelt.items() if pairs]
    if not warnings:  # a misspelt name takes a row from its method too
        warnings += _absent_rows(rows, labels)
    repeating = _repeating_estimators(rows)
    if repeating:
        warnings.append(
            f"Replicates repeat one another for {listing(labels[each] for each in repeating)}, so the Monte Carlo "
            "errors are too small. Jobs may have begun from the same seed, or one file may have been joined twice."
        )
    if has_one_truth and "estimate" in rows.values:
        warnings += _targets_far_from_truth(rows, row_keys.target)
    return warnings


def _misspelt(factor: KeyFactor) -> list[tuple[str, str]]:
    """Return the near spellings among a key's levels, apart from those that differ only in letter case."""
    if not all(isinstance(level, str) for level in factor.levels):
        return []
    pairs = near_spellings(factor.levels, np.bincount(factor.codes).tolist()) if factor.levels else []
    return [(first, second) for first, second in pairs if first.casefold() != second.casefold()]


def _alike_and_never_together(rows: LongTable, labels: list[str]) -> list[tuple[str, str]]:
    """Return the pairs of methods whose names are one slip apart, and that never analysed the same replicate."""

    def are_together(pair: tuple[str, str]) -> bool:
        theirs = np.isin(rows.estimators, [labels.index(label) for label in pair])
        keys = {"setting": rows.settings[theirs], "target": rows.targets[theirs], "replicate": rows.replicates[theirs]}
        return bool(pd.DataFrame(keys).duplicated().any())

    return [pair for pair in pairs_one_slip_apart(labels) if not are_together(pair)]


def _absent_rows(rows: LongTable, labels: list[str]) -> list[str]:
    """Return a warning of methods that lack replicates which others have, at settings and targets where they have any.

    A method that has no row at all at a setting was most likely left out of it by design.
    """
    table = pd.DataFrame({"setting": rows.settings, "target": rows.targets, "replicate": rows.replicates})
    blocks = table.groupby(["setting", "target"])
    of_all = blocks["replicate"].nunique().to_numpy()
    own = pd.Series(rows.estimators).groupby([blocks.ngroup(), rows.estimators]).size()
    block, estimator = (own.index.get_level_values(level).to_numpy() for level in (0, 1))
    lacking = np.bincount(estimator, of_all[block] - own.to_numpy()).astype(int)
    if not lacking.any():
        return []
    counts = listing(f"{labels[each]} lacks {counted(lacking[each], 'row')}" for each in np.flatnonzero(lacking))
    return [
        f"{counts} that other methods have. Absent rows count as not run, so the failure rate leaves them out. If they "
        "are failures, add them with an empty estimate."
    ]


def _series(rows: LongTable, numbers: Floats) -> Iterator[tuple[int, Floats]]:
    """Yield each estimator's numbers at each setting and target, in the order of the replicates."""
    usable = np.flatnonzero((rows.values["status"] == OK) & np.isfinite(numbers))
    keys = np.array([rows.replicates, rows.estimators, rows.targets, rows.settings])[:, usable]
    order = np.lexsort(keys)
    starts = np.flatnonzero(np.diff(keys[1:, order]).any(axis=0)) + 1
    for series in np.split(usable[order], starts) if len(usable) else ():
        yield int(rows.estimators[series[0]]), numbers[series[:MOST_REPLICATES]]


def _repeating_estimators(rows: LongTable) -> list[int]:
    """Return the estimators whose estimates, or failing those their first extra, repeat at some setting."""
    numbers = rows.values.get("estimate", next(iter(rows.extras.values()), rows.values.get("lower")))
    repeating = set()
    for estimator, series in _series(rows, np.asarray(numbers)):
        if estimator not in repeating and repeats_itself(series):
            repeating.add(estimator)
    return sorted(repeating)


def _targets_far_from_truth(rows: LongTable, target: KeyFactor) -> list[str]:
    """Return a warning if the targets share one truth, and some target's estimates are far from it."""
    errors = pd.Series(rows.values["estimate"] - rows.values["truth_population"]).dropna()
    by_target = errors.groupby(target.codes[errors.index])
    is_far = by_target.mean().abs() > np.maximum(by_target.std() / 2, _FAR_APART * by_target.sem())
    if len(target.levels) < 2 or not is_far.any():
        return []
    far = [target.levels[place] for place in is_far.index[is_far]]
    return [
        f"All the targets were given one truth, and the estimates of {listing(far)} are far from it. To give each its "
        f"own, use the option truth {target.levels[0]}=VALUE,{target.levels[1]}=VALUE, or name a column."
    ]
