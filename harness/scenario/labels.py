"""Read and check the keys of a scenario that only change how its results are shown: `labels` and `reference`."""

import re
from collections.abc import Iterable, Mapping
from typing import Any

from estimators.support.errors import OptionError, suggest
from harness.store.design import EstimatorRecord, StudyDesign
from harness.tables.labels import Labels, values_by_name
from harness.values import is_number, value_label

MOST_CHARACTERS = 200  # of a label


def read_labels(written: Mapping[Any, Any] | None) -> dict[str, str] | None:
    """Return the labels by their keys, or None if there are none. Blanks around the = of a key are dropped."""
    labels = {}
    for key, text in (written or {}).items():
        if isinstance(text, Mapping):
            raise OptionError(str(key), f"the label of {key} is a mapping. To label a value, write {key}=VALUE: TEXT.")
        label = " ".join(value_label(text).split()) if isinstance(text, str) or is_number(text) else ""
        if not 0 < len(label) <= MOST_CHARACTERS:
            raise OptionError(
                str(key), f"the label of {key} must be text of 1 to {MOST_CHARACTERS} characters. Put it in quotes."
            )
        labels[re.sub(r"^(\w+) *= *", r"\1=", str(key))] = label
    return labels or None


def read_reference(written: str | None, estimators: list[EstimatorRecord]) -> str | None:
    """Return the reference estimator, after checking that the scenario has exactly one of that name."""
    known = [entry.label for entry in estimators]
    if written is None or written in known:
        return written
    several = [entry.label for entry in estimators if written in entry.names]
    fault = "stands for several estimators" if several else "is none of the estimators"
    raise OptionError("reference", f"the reference {written!r} {fault}. {suggest(written, several or known)}")


def check_labels(design: StudyDesign) -> list[str]:
    """Refuse labels that would make two things look alike. Return a warning for each that labels nothing."""
    if not design.labels:
        return []
    labels = Labels(design)
    _refuse_twins((entry.label, labels.estimator(entry.label)) for entry in design.estimators)
    for name, values in values_by_name(design).items():
        _refuse_twins((value_label(value), labels.value(name, value)) for value in values)
    known = {*labels.keys_of_study(), *(design.measures or ())}
    # Whether an estimator gives an extra is not known yet, so any measure of one is accepted.
    others = [key for key in design.labels if key not in known and not key.startswith(("mean_", "sd_", "median_"))]
    if not others:
        return []
    from harness.summary.catalogue import NAMED

    return [
        f"The label of {key} is not used: the scenario has no estimator, parameter, value, target or measure of that "
        f"name. {suggest(key, sorted(name for name in {*known, *NAMED} if ('=' in name) == ('=' in key)))}"
        for key in others
        if key not in NAMED
    ]


def _refuse_twins(shown: Iterable[tuple[str, str]]) -> None:
    """Refuse pairs of a name and its text, in which two names have the same text."""
    first: dict[str, str] = {}
    for name, text in shown:
        if first.setdefault(text, name) != name:
            raise OptionError(name, f"{first[text]} and {name} would both be shown as {text!r}. Change one label.")
