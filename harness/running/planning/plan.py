"""The plan of a run: a study, and all that is known of its store before anything is written.

`growth.py` makes a plan, the spot checks of stored replicates add to it, and `store_setup.py` carries it out.
"""

from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path

from harness.options import Changes
from harness.running.planning.preparations import Preparations
from harness.scenario.study import Study
from harness.store.building import ExistingStore, count_wanted
from harness.store.chunks import WantedCells
from harness.store.design import StudyDesign
from harness.store.format import EXCLUDED, FINISHED, OK, OMITTED
from harness.store.integrity.damage import Damage
from harness.store.messages import Message, Scope
from harness.store.verification import VerificationRecord
from harness.values import value_key


@dataclass
class Plan:
    """What a run is to do to one study's store: the design that it will have, what is kept, and what the user is told.

    `study.design` is what the scenario asks for. `design` is that of the store, which may keep more than that.
    """

    study: Study
    path: Path  # of the store
    design: StudyDesign  # the study's design, with all that the store keeps besides
    existing: ExistingStore | None = None  # None if there are no stored results to keep
    #: These reach the user and the store once the run is sure to go ahead.
    messages: list[Message] = field(default_factory=list)
    accepted_edits: list[str] = field(default_factory=list)  # the code whose changes the user has accepted
    damage: Damage | None = None  # None if there is no store, or it is to be overwritten
    verification: VerificationRecord = field(default_factory=VerificationRecord)
    #: The indices of the estimators of which stored replicates have been computed again.
    checked_estimators: set[int] = field(default_factory=set)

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
        """The calls of the study's `prepare`, whose results the checks and the run share."""
        return Preparations(self.design, self.study.prepared_by)

    def estimates_to_compute(self, changes: Changes) -> int:
        """Count the cells that the run would compute, if no precision rule stopped it early."""
        if changes.retry_failed:
            kept = [OK, OMITTED]
        elif self.needs_rebuild:  # wanted cells that were excluded become pending again
            kept = [*FINISHED]
        else:
            kept = [*FINISHED, EXCLUDED]
        return count_wanted(self.design, self.wanted(), self.existing, unless=kept)

    def wanted(self) -> WantedCells:
        """Return the cells that the scenario asks for, with the settings numbered as in the store's design."""
        wanted = self.study.wanted
        numbers = self.design.numbers_of(self.study.design, wanted.settings)
        return wanted._replace(settings=numbers).among(numbers.argsort())

    @property
    def needs_rebuild(self) -> bool:
        """Whether the store must be built anew, because it is new or damaged or its cells change.

        If not, at most its attributes differ from those that are planned.
        """

        def cells_key(design: StudyDesign) -> str:
            """Return a key that is equal for two designs that have the same axes and ask for the same cells."""
            labels = [estimator.label for estimator in design.estimators]
            rule = design.precision and [design.precision, design.null_value, design.alpha, design.over]
            if rule and design.precision and design.precision["measure"] == "relative_precision":
                rule.append(design.reference)
            axes = [list(design.swept.items()), design.cases, design.targets, labels]
            return value_key([axes, design.dims, design.replicates, rule, design.selection])

        if self.existing is None or (self.damage and self.damage.faults):
            return True
        existing = self.existing
        every_axis = (*existing.value_sources.values(), existing.target_sources, existing.estimator_sources)
        reordered = any(sources != list(range(len(sources))) for sources in every_axis)
        return reordered or cells_key(existing.store.design) != cells_key(self.design)
