"""A study, and all that is known of its store before a run writes to it."""

from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path

import numpy as np

from harness.options import Changes
from harness.running.planning.preparations import Preparations
from harness.scenario.study import Study
from harness.store.building import Earlier, count_wanted
from harness.store.checks import Checks
from harness.store.chunks import Wanted
from harness.store.design import StudyDesign
from harness.store.format import EXCLUDED, FINISHED, OK, OMITTED
from harness.store.integrity.damage import Damage
from harness.store.messages import Message, Scope
from harness.values import positions, value_key


@dataclass
class Plan:
    study: Study
    path: Path
    design: StudyDesign  # the study's, with all that the store has besides
    earlier: Earlier | None = None
    messages: list[Message] = field(
        default_factory=list
    )  # for the user and the store, once the run is sure to go ahead
    accepted: list[str] = field(default_factory=list)  # the code whose changes the user has accepted
    damage: Damage | None = None
    checks: Checks = field(default_factory=Checks)
    checked: set[int] = field(default_factory=set)  # estimators whose stored replicates have been computed again

    def warn(self, text: str, holds_for: Scope = "run") -> None:
        """Add a warning, which the user is given if the run goes ahead."""
        self.messages.append(Message(text, holds_for))

    def record(self, text: str) -> None:
        """Add a line to the store's history, with no warning to the user."""
        self.messages.append(Message(text, "store", is_shown=False))

    @property
    def warnings(self) -> list[str]:
        """The texts of the warnings about the store that the user is to be given."""
        return [message.text for message in self.messages if message.is_shown]

    @cached_property
    def preparations(self) -> Preparations:
        return Preparations(self.design, self.study.prepared_by)

    def estimates_to_compute(self, changes: Changes) -> int:
        done = [OK, OMITTED] if changes.retry_failed else FINISHED if self.rebuilds else [*FINISHED, EXCLUDED]
        return count_wanted(self.design, self.wanted(), self.earlier, unless=done)

    def wanted(self) -> Wanted:
        """The study's cells, in the store's layout."""
        asked = self.study.design
        wanted = self.study.wanted
        own = dict(zip(asked.swept, asked.places(wanted.settings).T, strict=True))
        places = np.zeros((len(wanted.settings), len(self.design.swept)), np.int64)
        for column, (name, values) in zip(places.T, self.design.swept.items(), strict=True):
            column[:] = np.array(positions(asked.swept.get(name) or [asked.fixed[name]], values))[own.get(name, 0)]
        numbers = self.design.setting_numbers(places)
        order = numbers.argsort()
        return wanted._replace(settings=numbers[order], estimators=wanted.estimators[order])

    @property
    def rebuilds(self) -> bool:
        """Whether the arrays must be made anew, or at most the attributes differ."""

        def frame(design: StudyDesign) -> str:
            labels = [estimator.label for estimator in design.estimators]
            rule = design.precision and [design.precision, design.null_value]
            axes = [list(design.swept.items()), design.cases, design.targets, labels]
            return value_key([axes, design.dims, design.replicates, rule, design.selection])

        if self.earlier is None or (self.damage and self.damage.faults):
            return True
        store, parameters, targets, estimators = self.earlier
        reordered = any(sources != list(range(len(sources))) for sources in (*parameters.values(), targets, estimators))
        return reordered or frame(store.design) != frame(self.design)
