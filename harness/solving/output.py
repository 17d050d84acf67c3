"""Set out the answers of a search as a table, and as the text that `gcomp solve` prints."""

import textwrap
from collections.abc import Mapping, Sequence
from typing import Any

from harness.solving.answers import RESULTS, Answers, root_as_text
from harness.solving.curve import Root
from harness.tables.cells import ABSENT, Column, Table
from harness.tables.formats import printable, to_terminal
from harness.tables.labels import Labels
from harness.values import is_number

MOST_SENTENCES = 4  # that the terminal shows; the report and the JSON have all


def answers_table(answers: Sequence[Mapping[str, Any]], labels: Labels) -> Table:
    """Return a row for each answer, with the parameters that tell them apart."""
    first = answers[0]
    names = [name for name in first if name not in RESULTS]
    keys = [name for name in names if name == "estimator" or any(each[name] != first[name] for each in answers)]
    columns = [
        Column(labels.name(name), [labels.value(name, each[name]) for each in answers], numeric=is_number(first[name]))
        for name in keys
    ]
    parameter = labels.name(first["parameter"])
    roots = [
        each["value"] is not None and root_as_text(Root(each["value"], each["lower"], each["upper"]))
        for each in answers
    ]
    missed = ["no power" if each["is_null"] else "out of reach" for each in answers]
    columns.append(Column(parameter, [root[0] if root else why for root, why in zip(roots, missed, strict=True)]))
    columns.append(Column("95% interval", [f"{root[1]} to {root[2]}" if root else ABSENT for root in roots]))
    optional = {
        "needed": ("needed", "{needed:,}"),
        "type_one_error": ("type I error", "{type_one_error:.3f} ({type_one_error_mcse:.3f})"),
        "replicates": ("replicates", "{replicates:,}"),
        "failed": ("failed", "{failed:,}"),
    }
    for key, (title, form) in optional.items():
        if any(each[key] for each in answers):
            columns.append(Column(title, [ABSENT if each[key] is None else form.format_map(each) for each in answers]))
    measure = "the power" if first["measure"] == "rejection" else labels.given.get(first["measure"], first["measure"])
    return Table(columns, len(keys), f"The value of {parameter} at which {measure} equals {first['goal']:g}.")


def as_text(answers: Answers, width: int) -> str:
    """Return the table, and then the sentences for a protocol if they are few."""
    sentences = [each["sentence"] for each in answers if each["sentence"]]
    if len(sentences) > MOST_SENTENCES:
        sentences = ["The report and --format json have a sentence for a protocol on each row."]
    paragraphs = [textwrap.fill(printable(text), width, break_on_hyphens=False) for text in sentences]
    return "\n\n".join([to_terminal(answers_table(answers, answers.labels), width), *paragraphs])
