"""Check that a subgroup, one level of the option `by`, has enough rows and sampling units for its own interval."""

from estimators.data.sums import ROWS, TREATED
from estimators.inference.estimates import IntervalEstimate
from estimators.support.errors import counted

_FEW_ROWS = 10  # in the smaller of the two arms, treated and untreated
_FEW_UNITS = 5  # the bootstrap's units that hold the subgroup's rows; for an analytic interval, the clusters


def check_small_subgroup(estimate: IntervalEstimate) -> list[str]:
    """Warn that a small subgroup's interval is rough. The text is to follow a phrase that names the subgroup."""
    resampler = estimate.point.resampler
    members = estimate.point.effect.partition.members
    rows, treated = resampler.sample.sums.totals[members][:, [ROWS, TREATED]].sum(axis=0)
    units = resampler.units.present if estimate.bootstrap else resampler.n_clusters
    if min(treated, rows - treated) < _FEW_ROWS:
        return [f"{treated:,.0f} of {rows:,.0f} rows are treated, so the interval is rough."]
    if units < _FEW_UNITS:
        return [f"the rows are in {counted(units, 'sampling unit')}, so the interval is rough."]
    return []
