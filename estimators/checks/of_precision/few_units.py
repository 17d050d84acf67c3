"""Check that the interval rests on enough independent units.

The units are the clusters for an analytic interval, and whatever is drawn for a bootstrap. With few of them a plain
interval is too narrow. One that allows for their number, by using Student's t, holds for fewer but becomes rough.
"""

from estimators.checks.base import Check, Finding
from estimators.checks.examined import ReportedFit
from estimators.support.errors import counted

# Below these, a plain interval is too narrow.
FEW_UNITS = 20
FEW_INFORMATIVE_CLUSTERS = 10

# Below these, even an interval that allows for few units is rough.
TOO_FEW_UNITS = 10
TOO_FEW_INFORMATIVE_CLUSTERS = 5
TOO_FEW_DF = 3


class FewUnits(Check[ReportedFit]):
    """The check that counts the sampling units, and the clusters that inform the effect."""

    name = "few_units"
    assumption = "The interval rests on enough units"

    def examine(self, fit: ReportedFit) -> Finding | None:
        """Flag it if either are few. A subgroup is not checked, as a small one has a warning of its own."""
        if fit.among is not None:
            return None
        spec = fit.method.spec
        is_analytic = not spec.bootstrap
        units = len(fit.effect.partition.members) if is_analytic else fit.data.design.units.present
        clusters = _count_informative_clusters(fit)
        few_units = f"With only {counted(units, 'cluster' if is_analytic else 'sampling unit')}"
        few_clusters = f"The contrast rests on {counted(clusters, 'cluster')}"

        allows_for_few = spec.uses_t if is_analytic else spec.interval == "auto"
        if allows_for_few:
            is_rough = "the interval is rough, although it allows for that."
            if units < TOO_FEW_UNITS:
                return Finding(flagged=True, warning=f"{few_units}, {is_rough}")
            if clusters < TOO_FEW_INFORMATIVE_CLUSTERS:
                return Finding(flagged=True, warning=f"{few_clusters}, so {is_rough}")
            if fit.estimate.intervals[fit.method.estimand.scale].df < TOO_FEW_DF:
                return Finding(flagged=True, warning=f"A few clusters hold most of the information, so {is_rough}")
            return Finding()
        is_narrow = "the interval is likely to be too narrow. Set the option interval to 'auto'."
        warning = f"{few_units}, {is_narrow}" if units < FEW_UNITS else f"{few_clusters}, so {is_narrow}"
        return Finding(units < FEW_UNITS or clusters < FEW_INFORMATIVE_CLUSTERS, warning, {"interval": "auto"})


def _count_informative_clusters(fit: ReportedFit) -> int:
    """Count the clusters on which the contrast between the treatments rests.

    For a method that compares only within clusters, those are the clusters with both treatments. For any other, they
    are those with treated rows or those with untreated rows, whichever are fewer.
    """
    prevalence = fit.sample.prevalence[fit.effect.partition.members]
    has_treated = prevalence > 0
    has_untreated = prevalence < 1
    if fit.method.within_clusters_only:
        return int((has_treated & has_untreated).sum())
    return int(min(has_treated.sum(), has_untreated.sum()))
