"""Whether a setting has had enough replicates."""

import numpy as np

from estimators.support.arrays import Bools
from estimators.support.errors import InputError
from harness.errors import RunError
from harness.scenario.schema import Precision
from harness.store.chunks import Wanted
from harness.store.disk import Store


def is_precise(store: Store, wanted: Wanted, rule: Precision) -> Bools:
    """For each wanted setting: is the rule met, on the wanted replicates, by all that give the measure?"""
    from harness.store.read import open_lazily
    from harness.store.selection import Selection
    from harness.summary.summarize import error_for_planning, measure_rows

    rows = Selection.at(open_lazily(store.path, checked=False), wanted.settings, wanted.targets)
    rows = rows.cut(estimator=slice(wanted.estimators.shape[1]), replicate=slice(wanted.replicates))
    try:
        summary = measure_rows(rows, [rule.measure])
    except InputError as error:
        raise RunError(f"the precision rule cannot be checked: {error}") from None
    (name,) = summary.attrs["measures"]
    shape = (len(wanted.settings), wanted.targets, -1)
    gives = (summary[f"{name}_n"].values > 0).reshape(shape) & wanted.estimators[:, None]
    if not gives.any() and not _given_elsewhere(store, wanted, rule):
        raise RunError(f"no estimator gives {name}, so its precision cannot end the run. Choose another measure.")
    met = (error_for_planning(summary, name).values <= rule.mcse).reshape(shape)
    return np.asarray((met | ~gives).all(axis=(1, 2)) & gives.any(axis=(1, 2)))


def _given_elsewhere(store: Store, wanted: Wanted, rule: Precision) -> bool:
    """Every estimator may fail at the few settings that are left."""
    from harness.summary.selection import select
    from harness.summary.summarize import measure_rows

    rows = select(store.path).cut(estimator=slice(wanted.estimators.shape[1]), replicate=slice(rule.min))
    summary = measure_rows(rows, [rule.measure])
    return bool(summary[f"{summary.attrs['measures'][0]}_n"].any())
