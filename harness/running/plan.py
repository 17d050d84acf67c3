"""A study, and all that is known of its store before a run writes to it."""

from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path

import numpy as np

from harness.options import Changes
from harness.running.preparations import Preparations
from harness.scenario.study import Study
from harness.store.building import Earlier, count_wanted
from harness.store.checks import Checks
from harness.store.chunks import Wanted
from harness.store.damage import Damage
from harness.store.layout import EXCLUDED, FINISHED, OK, OMITTED, Layout
from harness.store.remarks import StoredRemark
from harness.values import positions, value_key


@dataclass
class Plan:
    study: Study
    path: Path
    layout: Layout  # the study's, with all that the store has besides
    earlier: Earlier | None = None
    notices: list[str] = field(default_factory=list)
    accepted: list[str] = field(default_factory=list)  # code changes that the user vouched for
    history: list[str] = field(default_factory=list)  # to add to the store's
    remarks: list[StoredRemark] = field(default_factory=list)
    damage: Damage | None = None
    checks: Checks = field(default_factory=Checks)
    checked: set[int] = field(default_factory=set)  # estimators whose stored replicates have been computed again

    @cached_property
    def preparations(self) -> Preparations:
        return Preparations(self.layout, self.study.prepared_by)

    def estimates_to_compute(self, changes: Changes) -> int:
        done = [OK, OMITTED] if changes.retry_failed else FINISHED if self.rebuilds else [*FINISHED, EXCLUDED]
        return count_wanted(self.layout, self.wanted(), self.earlier, unless=done)

    def wanted(self) -> Wanted:
        """The study's cells, in the store's layout."""
        asked = self.study.layout
        wanted = self.study.wanted
        own = dict(zip(asked.swept, asked.places(wanted.settings).T, strict=True))
        places = np.zeros((len(wanted.settings), len(self.layout.swept)), np.int64)
        for column, (name, values) in zip(places.T, self.layout.swept.items(), strict=True):
            column[:] = np.array(positions(asked.swept.get(name) or [asked.fixed[name]], values))[own.get(name, 0)]
        numbers = self.layout.setting_numbers(places)
        order = numbers.argsort()
        return wanted._replace(settings=numbers[order], estimators=wanted.estimators[order])

    @property
    def rebuilds(self) -> bool:
        """Whether the arrays must be made anew, or at most the attributes differ."""

        def frame(layout: Layout) -> str:
            labels = [estimator.label for estimator in layout.estimators]
            rule = layout.precision and [layout.precision, layout.null_value]
            axes = [list(layout.swept.items()), layout.cases, layout.targets, labels]
            return value_key([axes, layout.dims, layout.replicates, rule, layout.selection])

        if self.earlier is None or (self.damage and self.damage.faults):
            return True
        store, parameters, targets, estimators = self.earlier
        reordered = any(sources != list(range(len(sources))) for sources in (*parameters.values(), targets, estimators))
        return reordered or frame(store.layout) != frame(self.layout)
