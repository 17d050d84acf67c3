"""Merge the parameters, cases and targets of a scenario with those of its store, so that the store can grow.

Throughout, `old` is the store's design and `new` is the scenario's. A merged axis has the scenario's values, and any
that only the store has. Its *sources* give the index at which the store has each of them, or -1 for a new one. A
*choice* is a parameter's value that is known by a label, and a *case* is one row of a design that is written as a
table.
"""

from collections.abc import Callable
from typing import Any

from estimators.support.errors import listing
from harness.store.design import StudyDesign
from harness.values import is_number, object_digest, positions, value_key, value_label


class Mismatch(Exception):
    """A change to the scenario after which its results would not mix with the stored ones."""

    def __init__(self, change: str, remedy: str) -> None:
        super().__init__(change, remedy)
        self.change = change
        self.remedy = remedy


def _key(design: StudyDesign, name: str, value: Any) -> str:
    """Return a key that is equal for values of a parameter that count as the same.

    A plain value is itself, whatever its label. Any other object is known by its label.
    """
    if name not in (design.choices or {}):
        return value_key(value)
    meaning = (design.choices or {})[name][value]
    return f"<{value}>" if object_digest(meaning) else meaning


class MergedAxes:
    """The parameters and cases of the grown store: the scenario's, with the values and axes that only the store has.

    Making one does the merging, and raises `Mismatch` if that cannot be done. `swept`, `fixed`, `cases` and `choices`
    are then the fields of the merged design.
    """

    def __init__(self, old: StudyDesign, new: StudyDesign, warn: Callable[[str], None]) -> None:
        self.old = old
        self.new = new
        self.warn = warn
        self.swept: dict[str, list[Any]] = {}
        self.sources: dict[str, list[int]] = {}  # where the store has each of those values, or -1
        self.choices = {name: dict(meanings) for name, meanings in (new.choices or {}).items()}
        self.cases: dict[str, list[Any]] | None = None
        self.edited: list[str] = []  # choices whose objects have changed
        # `before` and `now` hold the values of every parameter, swept or fixed, in the store and in the scenario.
        # A parameter that did not exist when the store was made counts as at its default.
        self.before = {name: [value] for name, value in (new.defaults | old.fixed).items()} | old.swept
        self.now = new.swept | {name: [value] for name, value in new.fixed.items()}
        if "process" in self.choices:  # defaults that processes differ on are not recorded, and their digests hold them
            self.before = {name: v for name, v in self.before.items() if name in self.now or name not in old.unstated}
            self.now = {name: v for name, v in self.now.items() if name in self.before or name not in new.unstated}
        self._find_edited_choices()
        if old.cases or new.cases:
            self._merge_cases()
        unmatched = self.before.keys() ^ self.now.keys()
        if unmatched:
            raise self._unmatched_error(min(unmatched), is_new=min(unmatched) in self.now)
        self._refuse_lost_fixed_values()
        for name, values in self.now.items():
            self._merge_values(name, values)
        self.fixed = {name: v for name, v in new.fixed.items() if name not in {*self.swept, *(self.cases or ())}}

    def _unmatched_error(self, name: str, *, is_new: bool) -> Mismatch:
        """Return the error for a parameter that only the scenario has (`is_new`), or only the store."""
        return Mismatch(
            f"the parameter {name} is {'new and has no default' if is_new else 'no longer given'}", "Change that back"
        )

    def _find_edited_choices(self) -> None:
        """List in `edited` the choices whose labels stand for objects that have changed."""
        for name, meanings in (self.old.choices or {}).items():
            for label in meanings.keys() & self.choices.get(name, {}).keys():
                digests = [object_digest(each[label]) for each in (meanings, self.choices[name])]
                if None not in digests and digests[0] != digests[1]:
                    self.edited.append(f"the choice {label} of {name}")

    def _carry_over(self, name: str, value: Any) -> Any:
        """Return a value that only the store has. If it is a label, add its meaning to the merged choices."""
        if (name in self.choices) != (name in (self.old.choices or {})):
            raise Mismatch(f"{name} has lost the value {value_label(value)}, and changed its form", "Add that value")
        if name in self.choices:
            meaning = (self.old.choices or {})[name][value]
            now = self.choices[name].setdefault(value, meaning)
            if now != meaning and not (object_digest(now) and object_digest(meaning)):
                raise Mismatch(f"the choice {value} of {name} was {meaning} and is now {now}", "Give it a new label")
        return value

    def _refuse_lost_fixed_values(self) -> None:
        """Raise one `Mismatch` for all the parameters whose fixed value in the store the scenario lacks."""
        lost = {
            name: value_label(before[0])
            for name, before in self.before.items()
            if name not in self.old.swept
            and _key(self.old, name, before[0]) not in [_key(self.new, name, value) for value in self.now[name]]
        }
        if lost:
            changes = [
                f"{name} was {was} and is now {listing(map(value_label, self.now[name]))}" for name, was in lost.items()
            ]
            where = "its values" if len(lost) == 1 else "their values"
            raise Mismatch("; ".join(changes), f"List {listing(lost.values())} among {where} to extend the study")

    def _merge_values(self, name: str, values: list[Any]) -> None:
        """Merge a parameter's values with the stored ones. It is swept if it is swept in either design.

        Values that only the store has come last, unless all are numbers, which are then sorted.
        """
        stored = {_key(self.old, name, value): index for index, value in enumerate(self.before[name])}
        sources = [stored.pop(_key(self.new, name, value), -1) for value in values]
        lost = [self.before[name][index] for index in stored.values()]
        if lost:
            self.warn(f"The store keeps its results for {name} = {listing(map(value_label, lost))}.")
            values = values + [self._carry_over(name, value) for value in lost]
            sources += stored.values()
            if all(map(is_number, values)):
                order = sorted(range(len(values)), key=values.__getitem__)
                values = [values[index] for index in order]
                sources = [sources[index] for index in order]
        if name in self.new.swept or name in self.old.swept:
            self.swept[name] = values
            self.sources[name] = sources

    def _merge_cases(self) -> None:
        """Merge the cases. They are matched by their values, so they may be renamed or put in another order."""
        old = self.old
        new = self.new
        if not new.cases or ("case" in old.swept and not old.cases):
            raise Mismatch("cases were added or removed", "Change that back")
        names = list(new.cases | (old.cases or {}))
        before = self._case_columns(old, names, self.before)
        now = self._case_columns(new, names, self.now)
        stored = {key: index for index, key in enumerate(_case_keys(old, before))}
        sources = [stored.pop(key, -1) for key in _case_keys(new, now)]
        labels = list(new.swept["case"])
        if stored and not old.cases:
            values = ", ".join(f"{name} = {value_label(column[0])}" for name, column in before.items())
            raise Mismatch(f"no case has {values}", "Add that case to extend the study")
        for index in stored.values():
            labels.append(self._stored_label(old.swept["case"][index], labels))
            for name in names:
                now[name].append(self._carry_over(name, before[name][index]))
        if stored:
            self.warn(
                "The store keeps its results for cases that the scenario lacks, as case = "
                f"{listing(labels[-len(stored) :])}."
            )
        self.cases = now
        self.swept["case"] = labels
        self.sources["case"] = [*sources, *stored.values()]

    def _case_columns(
        self, design: StudyDesign, names: list[str], others: dict[str, list[Any]]
    ) -> dict[str, list[Any]]:
        """Return the value of each named parameter in each case of a design, and take them out of `others`.

        A parameter that is not a column of this design's cases has the same value in every case.
        """
        count = len(others.pop("case", [None]))
        columns = {}
        for name in names:
            values = others.pop(name, None)
            if name in design.swept:
                raise Mismatch(f"{name} has moved between parameters and cases", "Move it back")
            if name in (design.cases or {}):
                columns[name] = list((design.cases or {})[name])
            elif values is None:
                raise self._unmatched_error(name, is_new=design is self.old)
            else:
                columns[name] = values * count
        return columns

    def _stored_label(self, label: Any, labels: list[Any]) -> Any:
        """Return the label for a case that only the store has, given the labels that are taken.

        A named case keeps its name, and an unnamed one takes the next free number.
        """
        if not isinstance(label, str):
            number = next(n for n in range(len(labels), 2 * len(labels) + 1) if str(n) not in labels)
            return str(number) if isinstance(labels[0], str) else number
        if label in map(str, labels):
            raise Mismatch(f"the case {label} has other values now", "Give it a new name to keep both")
        return label


def _case_keys(design: StudyDesign, columns: dict[str, list[Any]]) -> list[tuple[str, ...]]:
    """Return a key for each case, which is equal for cases that have the same values."""
    return list(
        zip(*([_key(design, name, value) for value in values] for name, values in columns.items()), strict=True)
    )


def merge_targets(
    old: StudyDesign, new: StudyDesign, warn: Callable[[str], None]
) -> tuple[list[Any] | None, list[int]]:
    """Return the scenario's targets followed by those that only the store has, and the source of each.

    A study without targets gives None, and one source.
    """
    if not old.targets or not new.targets:
        if old.targets or new.targets:
            raise Mismatch(f"it has {'' if old.targets else 'no '}targets", "Change that back")
        return None, [0]
    asked = set(map(str, new.targets))
    lost = [target for target in old.targets if str(target) not in asked]
    if lost:
        warn(f"The store keeps its results for target = {listing(lost)}.")
    targets = new.targets + lost
    return targets, positions(list(map(str, targets)), list(map(str, old.targets)))
