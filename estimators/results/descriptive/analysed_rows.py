"""The rows from which an effect was estimated, which are the design's less those of any trimmed clusters."""

from typing import NamedTuple

import numpy as np

from estimators.data.rows import spans
from estimators.frames.design import Design
from estimators.inference.effect import Effect
from estimators.support.arrays import Bools, Floats, Ints


class AnalysedRows(NamedTuple):
    """The analysed rows of one completed data set."""

    design: Design
    places: Ints  # among the rows of the design's sample
    treated: Bools
    outcome: Floats
    weights: Floats  # the survey's, unscaled, or else all ones

    @classmethod
    def of(cls, design: Design, effect: Effect) -> "AnalysedRows":
        """Return the rows of the clusters that have a part in an effect."""
        rows = design.sample.rows
        places, _ = spans(rows.starts, np.sort(effect.partition.members))
        weights = design.survey_weights[places] if design.survey_weights.size else np.ones(len(places))
        return cls(design, places, rows.treatment[places] > 0, rows.outcome[places], weights)
