"""Apply a precision rule, which stops a setting once the Monte Carlo SE of a chosen measure is small enough.

The summaries, which need xarray, are imported only when a rule is checked.
"""

from estimators.support.arrays import Bools
from estimators.support.errors import InputError
from harness.errors import RunError
from harness.options import Judging
from harness.scenario.schema import Precision
from harness.store.chunks import WantedCells
from harness.store.reading import MaskedFolder, Store


def _judging(store: Store) -> Judging:
    """Return the options under which a rule's measure is computed: the defaults, and any pooling by the scenario."""
    return Judging(over="target" if store.design.over else None)


def is_precise(store: Store, wanted: WantedCells, rule: Precision) -> Bools:
    """Return, for each wanted setting, whether its wanted replicates meet the rule.

    Every estimator and target that gives the measure must meet it, and at least one must give it. Raise a `RunError` if
    the measure cannot be computed, or if no estimator gives it anywhere in the store.
    """
    from harness.store.dataset import open_lazily
    from harness.store.selection import Selection, any_at_each_setting, wanted_in_rows
    from harness.summary.catalogue import companion
    from harness.summary.computing import compute_measures
    from harness.summary.planning import mcse_for_planning

    rows = Selection.at(open_lazily(MaskedFolder(store.path, {})), wanted.settings, wanted.targets)
    rows = rows.cut(estimator=slice(wanted.estimator_count), replicate=slice(wanted.replicates))
    try:
        summary = compute_measures(rows, [rule.measure], _judging(store))
    except InputError as error:
        raise RunError(f"the precision rule cannot be checked: {error}") from None
    (name,) = summary.attrs["measures"]
    of_rows = wanted._replace(targets=1) if "over" in summary.attrs else wanted
    gives = (summary[companion(summary, name, "n")] > 0) & wanted_in_rows(of_rows)
    if not gives.any() and not _given_elsewhere(store, wanted, rule):
        raise RunError(f"no estimator gives {name}, so its precision cannot end the run. Choose another measure.")
    falls_short = gives & ~(mcse_for_planning(summary, name) <= rule.mcse)
    return any_at_each_setting(gives, of_rows) & ~any_at_each_setting(falls_short, of_rows)


def _given_elsewhere(store: Store, wanted: WantedCells, rule: Precision) -> bool:
    """Return whether any estimator gives the measure at any setting, on the rule's first replicates.

    The wanted settings alone cannot tell, as every estimator may fail at the few that are left.
    """
    from harness.summary.catalogue import companion
    from harness.summary.computing import compute_measures
    from harness.summary.selection import select

    rows = select(store.path).cut(estimator=slice(wanted.estimator_count), replicate=slice(rule.min))
    summary = compute_measures(rows, [rule.measure], _judging(store))
    (name,) = summary.attrs["measures"]
    return bool(summary[companion(summary, name, "n")].any())
