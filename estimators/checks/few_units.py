"""Check that the interval rests on enough independent units.

The units are the clusters for an analytic interval, and whatever is drawn for a bootstrap. With few of them a plain
interval is too narrow. One that allows for their number, by using Student's t, holds for fewer but becomes rough.
"""

from estimators.frames.design import Design
from estimators.inference.effect import Effect
from estimators.methods.base import Method
from estimators.support.errors import counted

# Below these, a plain interval is too narrow.
FEW_UNITS = 20
FEW_INFORMATIVE_CLUSTERS = 10

# Below these, even an interval that allows for few units is rough.
TOO_FEW_UNITS = 10
TOO_FEW_INFORMATIVE_CLUSTERS = 5
TOO_FEW_DF = 3


def check_few_units(design: Design, method: Method, effect: Effect, *, df: float) -> list[str]:
    """Warn if there are few units, or few clusters that inform the effect. `df` is that of the interval's t."""
    is_analytic = not method.spec.bootstrap
    units = len(effect.partition.members) if is_analytic else design.units.number
    clusters = _count_informative_clusters(design, method, effect)
    few_units = f"With only {counted(units, 'cluster' if is_analytic else 'sampling unit')}"
    few_clusters = f"The contrast rests on {counted(clusters, 'cluster')}"

    allows_for_few = method.spec.uses_t if is_analytic else method.spec.interval == "auto"
    if allows_for_few:
        is_rough = "the interval is rough, although it allows for that."
        if units < TOO_FEW_UNITS:
            return [f"{few_units}, {is_rough}"]
        if clusters < TOO_FEW_INFORMATIVE_CLUSTERS:
            return [f"{few_clusters}, so {is_rough}"]
        if df < TOO_FEW_DF:
            return [f"A few clusters hold most of the information, so {is_rough}"]
    elif units < FEW_UNITS:
        return [f"{few_units}, the interval is likely to be too narrow. Set the option interval to 'auto'."]
    elif clusters < FEW_INFORMATIVE_CLUSTERS:
        return [f"{few_clusters}, so a robust or bootstrap interval is too narrow."]
    return []


def _count_informative_clusters(design: Design, method: Method, effect: Effect) -> int:
    """Count the clusters on which the contrast between the treatments rests.

    For a method that compares only within clusters, those are the clusters with both treatments. For any other, they
    are those with treated rows or those with untreated rows, whichever are fewer.
    """
    prevalence = design.sample.prevalence[effect.partition.members]
    has_treated = prevalence > 0
    has_untreated = prevalence < 1
    if method.within_clusters_only:
        return int((has_treated & has_untreated).sum())
    return int(min(has_treated.sum(), has_untreated.sum()))
