"""The words by which tables, figures and reports show a study's names: those of the scenario's `labels`, if it has any.

A key of `labels` is the name of an estimator, a parameter, an option, a target, a measure, or a value that is text. It
can also be one value of one parameter, as in `n=20`. Commands, messages, CSV and the store keep the names themselves.
"""

from collections.abc import Iterator
from functools import cached_property
from typing import Any

import numpy as np

from harness.store.design import StudyDesign
from harness.values import value_label


def format_label(value: Any) -> str:
    """Return the value of a parameter or another key as text, or "" for NaN."""
    value = value.item() if isinstance(value, np.generic) else value
    return "" if value != value else value_label(value)


def shown_name(name: str) -> str:
    """Return a parameter's name without the prefix param_, for places where it cannot be taken for a result."""
    return name.removeprefix("param_")


def values_by_name(design: StudyDesign) -> dict[str, list[Any]]:
    """Return the values of all that has a name in a design: each parameter, each swept option, and the targets."""
    values = {name: [value] for name, value in design.fixed.items()} | design.swept | (design.cases or {})
    for option in design.option_names:
        swept = [entry.swept[option] for entry in design.estimators if option in entry.swept]
        values[option] = [*values.get(option, ()), *swept]
    return values | ({"target": design.targets} if design.targets else {})


class Labels:
    """The labels of one study. Each method returns the name as it is usually shown if that has no label.

    A `column` is the name of a parameter, an option or another key, either in the scenario or in a summary.
    """

    def __init__(self, design: StudyDesign) -> None:
        self.design = design
        self.given = design.labels or {}
        stored = [*design.parameter_names.items(), *design.option_names.items()]
        self._own_names = {f"param_{column}": name for name, column in stored}
        self._own_names |= {column: name for name, column in stored}
        self._records = {entry.label: entry for entry in design.estimators}

    def keys_of_study(self) -> Iterator[str]:
        """Yield every key that stands for a part of the study. The other keys can only stand for measures."""
        yield from (name for entry in self.design.estimators for name in (entry.label, entry.stem))
        yield from ("estimator", "method", "measure")
        for name, values in values_by_name(self.design).items():
            yield name
            for value in values:
                yield f"{name}={value_label(value)}"
                if isinstance(value, str):
                    yield value

    @cached_property
    def _of_measures(self) -> dict[str, str]:
        """The labels of measures. That of a parameter called sd, say, is not the label of the measure `sd`."""
        taken = set(self.keys_of_study()) if self.given else ()
        return {key: text for key, text in self.given.items() if key not in taken}

    def has(self, column: str) -> bool:
        """Return whether a parameter or another key has a label."""
        return self._own_names.get(column, column) in self.given

    def name(self, column: str) -> str:
        """Return the heading of a parameter, an option or another key."""
        return self.given.get(self._own_names.get(column, column), shown_name(column))

    def value(self, column: str, value: Any) -> str:
        """Return one value of a parameter or another key as text. The columns of estimators are among those."""
        text = format_label(value)
        if column in ("estimator", "method"):
            return self.estimator(text)
        label = self.given.get(f"{self._own_names.get(column, column)}={text}")
        return label or (self.given.get(text, text) if isinstance(value, str) else text)

    def equation(self, column: str, value: Any) -> str:
        """Return a value with its parameter, as in "n = 20"."""
        return f"{self.name(column)} = {self.value(column, value)}"

    def stands_alone(self, column: str, value: Any) -> bool:
        """Return whether a value needs no name beside it: it is an estimator, or is labelled as in `n=20: Small`."""
        own = f"{self._own_names.get(column, column)}={format_label(value)}"
        return column in ("estimator", "method") or own in self.given

    def level(self, column: str, value: Any) -> str:
        """Return a value with its parameter, unless it stands alone."""
        return self.value(column, value) if self.stands_alone(column, value) else self.equation(column, value)

    def estimator(self, name: str) -> str:
        """Return an estimator's label. That of a variant is made from those of its name and its options."""
        record = self._records.get(name)
        if name in self.given or record is None or not record.swept:
            return self.given.get(name, name)
        options = [self.level(option, value) for option, value in record.swept.items()]
        plain = [f"{option} = {format_label(value)}" for option, value in record.swept.items()]
        if record.stem not in self.given and options == plain:
            return name
        return f"{self.given.get(record.stem, record.stem)} ({', '.join(options)})"

    def measure(self, name: str) -> str:
        """Return a measure's title."""
        from harness.summary.catalogue import title_of  # which loads xarray, as checking a scenario should not

        return self._of_measures.get(name) or title_of(name)
