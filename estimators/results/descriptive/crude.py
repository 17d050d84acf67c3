"""Estimate the crude effect: the comparison of the two arms' observed means, with no adjustment.

The means use the survey's weights. The SE is by linearisation, for the units and strata that the bootstrap draws, and
so equals that of R's `svyglm` with the treatment as its only term.
"""

import math

import numpy as np

from estimators.inference.analytic import Interval
from estimators.methods.scales import Scale
from estimators.results.descriptive.analysed_rows import AnalysedRows


def crude_estimate(rows: AnalysedRows, scale: Scale, level: float) -> Interval:
    """Return the crude effect on this scale. It has no interval if either arm is in a single unit."""
    arm = rows.treated.astype(np.int64)
    totals = np.bincount(arm, rows.weights)
    means = np.bincount(arm, rows.weights * rows.outcome) / totals
    value, by_treated, by_untreated = scale.compare(float(means[1]), float(means[0]))
    influences = np.array([by_untreated, by_treated])[arm] * rows.weights * (rows.outcome - means[arm]) / totals[arm]

    units = rows.design.units
    unit = np.repeat(units.block_unit, np.diff(units.block_starts))[rows.places]
    df = min(units.degrees_of_freedom, *(len(np.unique(unit[arm == each])) - 1 for each in (0, 1)))
    if df < 1:
        return Interval(value)
    by_unit = np.bincount(unit, influences, units.number)
    stratum = np.zeros(units.number, np.int64) if units.stratum is None else units.stratum
    sizes = np.bincount(stratum)
    squares = np.bincount(stratum, (by_unit - (np.bincount(stratum, by_unit) / sizes)[stratum]) ** 2)
    return Interval.wald(scale, value, math.sqrt(squares @ (sizes / np.maximum(sizes - 1, 1))), level=level, df=df)
