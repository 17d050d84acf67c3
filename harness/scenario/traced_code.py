"""Gather the traces of all the user's code in a study, by which its store will tell harmless edits from others."""

import dataclasses
from collections.abc import Collection, Iterator, Mapping
from typing import Any

from harness.store.code_traces import TracedCode
from harness.store.design import StudyDesign
from harness.usercode.base import Code
from harness.usercode.interface import traced
from harness.worker.tasks import Specification


def _leaves(value: Any) -> Iterator[Any]:
    """Yield all that is in some nested mappings, lists and records. A `Code` is not opened."""
    if dataclasses.is_dataclass(value) and not isinstance(value, Code):
        value = vars(value)
    if isinstance(value, Mapping | list | tuple):
        for item in value.values() if isinstance(value, Mapping) else value:
            yield from _leaves(item)
    else:
        yield value


def trace_study(design: StudyDesign, specification: Specification, files_read: Collection[str]) -> list[TracedCode]:
    """Return a record for each of the user's functions and objects.

    Any of them may be given the strings among the parameters. An estimator is also given those among its options.
    `files_read` names the data files that the code read as it was loaded.
    """
    parameters = [design.fixed, design.swept, design.cases, specification.choices]
    shared = list(_leaves([specification.processes, specification.prepare, parameters]))
    shared_texts = {leaf for leaf in shared if isinstance(leaf, str)}
    texts: dict[Code, set[str]] = {}
    for leaves in (shared, *(list(_leaves(estimator)) for estimator in specification.estimators)):
        for code in (leaf for leaf in leaves if isinstance(leaf, Code)):
            texts.setdefault(code, set(shared_texts)).update(leaf for leaf in leaves if isinstance(leaf, str))
    records = (traced(code, given, files_read) for code, given in texts.items())
    return [record for record in records if record]
