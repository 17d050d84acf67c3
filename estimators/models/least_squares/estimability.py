"""Explain why the effect cannot be estimated in a group of clusters, with the names of the user's own columns.

The compiled fit only finds that the effect is aliased with other terms. This module runs after such a failure, looks in
the rows for the cause, and words it with a remedy. A *modifier* is a covariate that interacts with the treatment.
"""

from collections.abc import Iterator

import numpy as np

from estimators.data.rows import Rows
from estimators.data.sample import Sample
from estimators.grouping.partition import Partition
from estimators.support.arrays import Bools, Floats
from estimators.support.errors import listing


def why_not_estimable(sample: Sample, groups: Partition, g: int, kept: Bools, *, fixed_effects: bool) -> str:
    """Return the error message for group `g`, whose fit kept the predictors that `kept` marks.

    The causes are tried in turn: the treatment does not vary, the covariates determine it, a level of a modifier has no
    contrast, and failing those, some other terms are aliased.
    """
    members = groups.groups()
    prevalence = sample.prevalence
    where = f" in group {g + 1} of {len(members)}" if len(members) > 1 else ""
    whole_clusters = not np.any(prevalence[groups.members] % 1)  # every prevalence is 0 or 1
    any_treated = prevalence[members[g]].any()
    constant = not any_treated or np.all(prevalence[members[g]] == 1)
    if whole_clusters and (fixed_effects or (constant and where)):
        cause = "treatment never varies within a cluster. Use a pooled estimator, lm or rem"
    elif constant:
        cause = f"{'every' if any_treated else 'no'} row is treated"
        if where:
            cause += ". Use fewer groups, or trim such clusters with overlap"
    else:
        rows = sample.rows.of_clusters(members[g])
        cause = (
            _determined_treatment(rows, fixed_effects=fixed_effects)
            or next(_one_sided_levels(rows, fixed_effects=fixed_effects), None)
            or _aliased_modifiers(rows, kept)
        )
        cause += ", or use fewer groups" if where else ""
    return f"the effect is not estimable{where}: {cause}."


def _deviations(values: Floats, rows: Rows, *, fixed_effects: bool) -> Floats:
    """Return the values less their cluster's mean under fixed effects, and otherwise less the mean of all rows."""
    starts = rows.starts if fixed_effects else rows.starts[[0, -1]]
    sizes = np.diff(starts)
    values = values - np.repeat(values[..., starts[:-1]], sizes, axis=-1)  # so that a constant gives exactly zero
    return np.asarray(values - np.repeat(np.add.reduceat(values, starts[:-1], axis=-1) / sizes, sizes, axis=-1))


def _in_words(rows: Rows, column: str) -> str:
    """Return a column's name for a message. The dummy `NAME[LEVEL]` becomes "NAME (its level LEVEL)"."""
    for name, levels in rows.categories:
        for level in levels:
            if column == f"{name}[{level}]":
                return f"{name} (its level {level})"
    return column


def _determined_treatment(rows: Rows, *, fixed_effects: bool) -> str | None:
    """Return the cause and remedy if the treatment is a linear function of the covariates or clusters, or else None."""
    columns = _deviations(rows.columns[: rows.first_interaction], rows, fixed_effects=fixed_effects)
    lengths = np.linalg.norm(columns, axis=1)
    if not lengths[0]:
        return "treatment never varies within a cluster there. Use a pooled estimator, lm or rem"
    columns /= np.where(lengths > 0, lengths, 1.0)[:, None]
    # Regress the treatment on the covariates, all scaled to unit length, and see whether anything is left.
    slopes = np.linalg.lstsq(columns[1:].T, columns[0], rcond=1e-9)[0]
    if np.linalg.norm(columns[0] - slopes @ columns[1:]) > 1e-5:
        return None
    names = [_in_words(rows, rows.names[1 + c]) for c in np.flatnonzero(np.abs(slopes) > 1e-5)]
    return f"the treatment is determined by {listing(names)}. Drop or coarsen {'that' if len(names) == 1 else 'one'}"


def _levels(rows: Rows) -> Iterator[tuple[str, str, Bools]]:
    """Yield the name, the level and a mask of its rows, for each level of each categorical or two-valued modifier."""
    names = [name.removeprefix(f"{rows.names[0]}:") for name in rows.names[rows.first_interaction :]]
    modifiers = {
        name: values + centre for name, values, centre in zip(names, rows.modifiers, rows.centres, strict=False)
    }
    for name, levels in rows.categories:
        coded = {}  # the rows of each level that has a dummy among the modifiers
        for level in levels:
            dummy = f"{name}[{level}]"
            if dummy in modifiers:
                coded[level] = modifiers.pop(dummy) > 0.5
        if coded:
            reference = ~np.any(list(coded.values()), axis=0)
            yield from ((name, level, coded.get(level, reference)) for level in levels)
    for name, values in modifiers.items():
        distinct = np.unique(values)
        if len(distinct) == 2:
            yield from ((name, f"{round(value, 9):zg}", values == value) for value in distinct)


def _one_sided_levels(rows: Rows, *, fixed_effects: bool) -> Iterator[str]:
    """Yield the cause and remedy for each level of a modifier in which treated and untreated cannot be compared."""
    for name, level, chosen in _levels(rows):
        treated = rows.treatment[chosen]
        if not len(treated):
            continue
        if treated.min() == treated.max():
            fault = f"{'every' if treated[0] else 'no'} row is treated"
        elif not _deviations(rows.treatment * chosen, rows, fixed_effects=fixed_effects).any():
            fault = "treatment never varies within a cluster"
        else:
            continue
        yield (
            f"where {name} is {level}, {fault}, so {name} cannot modify the effect. Join that level to another, "
            f"leave out its rows, or take {name} out of the interactions"
        )


def _aliased_modifiers(rows: Rows, kept: Bools) -> str:
    """Return a cause and remedy that name the dropped interactions, or all the dropped columns if none was one."""
    dropped = [c for c in range(len(kept)) if not kept[c]]
    dropped_interactions = [c for c in dropped if c >= rows.first_interaction]
    names = [_in_words(rows, rows.names[c]) for c in dropped_interactions or dropped]
    return f"too few rows are treated or untreated to tell {listing(names)} from the other terms. Drop or coarsen that"
