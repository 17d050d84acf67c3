"""Put a study's design in short phrases, for the head of its report and for its description."""

from estimators.support.errors import listing
from harness.store.design import EstimatorRecord, StudyDesign
from harness.tables.cells import Column, Table
from harness.tables.labels import Labels, format_label
from harness.values import is_number, object_digest

MOST_LISTED = 40  # values, targets or methods in one phrase


def equations(values: dict[str, object], labels: Labels) -> str:
    """Return some parameters or options with their values, as in "n = 20, sd = 1"."""
    return ", ".join(labels.equation(name, value) for name, value in values.items())


def estimators_by_name(design: StudyDesign) -> dict[str, list[EstimatorRecord]]:
    """Return the variants and methods of each estimator, by the name under which the scenario lists it."""
    grouped: dict[str, list[EstimatorRecord]] = {}
    for entry in design.estimators:
        grouped.setdefault(entry.name, []).append(entry)
    return grouped


def with_name(label: str, name: str) -> str:
    """Return a label with the name that it stands for, which the code and the commands use."""
    return label if label == name else f"{label} ({name})"


def shared_options(design: StudyDesign) -> dict[str, object]:
    """Return the fixed options that all the estimators have alike, or nothing if all are variants of one."""
    first, *others = design.estimators
    fixed = {name: value for name, value in first.options.items() if name not in first.swept}
    if all(entry.name == first.name for entry in others):
        return {}
    return {
        name: value for name, value in fixed.items() if all((name, value) in each.options.items() for each in others)
    }


def estimator_text(variants: list[EstimatorRecord], shared: dict[str, object], labels: Labels) -> str:
    """Describe an estimator by any function of the user's, its methods, its unshared options, and any score."""
    entry = variants[0]
    methods = dict.fromkeys(labels.estimator(each.method) for each in variants if each.method)
    fixed = {name: value for name, value in entry.options.items() if name not in {*entry.swept, *shared}}
    parts = [entry.function, methods and f"one call gives {listing(methods, MOST_LISTED)}", equations(fixed, labels)]
    for name in entry.swept:
        values = dict.fromkeys(
            with_name(labels.value(name, each.swept[name]), format_label(each.swept[name]))
            for each in variants
            if name in each.swept
        )
        parts.append(f"{labels.name(name)} swept over {listing(values, MOST_LISTED)}")
    parts.append(entry.score and f"scored by {entry.score}")
    return "; ".join(str(part) for part in parts if part)


def meaning_of(key: str) -> str:
    """Return what a choice stands for: a plain value, or the name of an object, whose key is "<name digest>"."""
    digest = object_digest(key)
    return key[1:].removesuffix(f" {digest}>") if digest else key


def swept_values_text(name: str, labels: Labels) -> str:
    """Return the values of a swept parameter as a list.

    A value that is a choice comes with what it stands for, if that is short.
    """
    design = labels.design
    meanings = (design.choices or {}).get(name, {})
    texts = []
    for value in design.swept[name]:
        meaning = meaning_of(meanings[value]) if meanings else ""
        texts.append(
            with_name(labels.value(name, value), format_label(value))
            + (f" = {meaning}" if 0 < len(meaning) <= 60 else "")
        )
    return listing(texts, MOST_LISTED)


def cases_table(labels: Labels, most: int) -> Table | None:
    """Return the table of the parameters of up to `most` cases, or None if the design has no cases."""
    design = labels.design
    if not design.cases:
        return None
    columns = []
    for name, values in ({"case": design.swept["case"]} | design.cases).items():
        is_plain = all(is_number(value) and not labels.stands_alone(name, value) for value in values)
        columns.append(Column(labels.name(name), [labels.value(name, value) for value in values[:most]], is_plain))
    count = len(design.swept["case"])
    caption = f"The first {most:,} of the {count:,} cases." if count > most else "The parameters of each case."
    return Table(columns, keys=1, caption=caption, name=f"{design.name} cases")
