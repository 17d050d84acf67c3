"""Take the traces of a function in the user's files, and of the names that it uses only in strings."""

import os
import sys
from collections.abc import Collection, Sequence
from functools import lru_cache

from harness.store.code_traces import ITSELF, Trace
from harness.usercode.python.modules import PythonCode
from harness.usercode.python.source_digest import digest
from harness.usercode.python.sources import with_local_libraries
from harness.usercode.python.tracing.reach import Program
from harness.usercode.python.tracing.statements import Statement
from harness.usercode.python.tracing.strings import called_in_formulas, paths_in
from harness.usercode.python.value_digests import ValueDigests, look_up

_read_program = lru_cache(8)(Program)  # a scenario usually names several functions of one file


def take_traces(code: PythonCode, given_texts: Collection[str], files_read: Collection[str]) -> dict[str, Trace]:
    """Return the traces of a function by name. `given_texts` are the strings that the scenario passes to it.

    `files_read` names the data files that the study's code read on loading, which count as part of its set-up. An
    installed function has no traces, and its digest alone stands for it.
    """
    if code.values:
        return {ITSELF: Trace(reached="", setup=code.values, values=code.values)}
    if not code.sources:
        return {}
    tracer = _Tracer(code, given_texts, files_read)
    traces = {ITSELF: tracer.trace([f"{code.module}.{code.name}"], tracer.program.altering_libraries)}
    tried: set[str] = set()
    while paths := paths_in(tracer.strings) - tried:
        tried |= paths
        called = called_in_formulas(tracer.strings)
        for path in paths:
            full_paths = tracer.program.in_any_module(path)
            if path in called or tracer.program.reach(full_paths):
                traces[path] = tracer.trace(full_paths)
    return traces


class _Tracer:
    """The taker of traces from one function's files. It gathers the `strings` in all that it has traced."""

    def __init__(self, code: PythonCode, given_texts: Collection[str], files_read: Collection[str]) -> None:
        self.files_read = sorted(files_read)
        self.program = _read_program(with_local_libraries(code.sources))
        self.folder = os.path.dirname(code.sources[0].path)
        self.namespace = vars(sys.modules[code.load_module().__name__.partition(".")[0]])
        self.strings = set(given_texts)

    def trace(self, full_paths: list[str], altering: Sequence[Statement] = ()) -> Trace:
        """Return the trace of what these paths stand for, and of the statements that are `altering` libraries.

        The order of those counts, and so do the values that they hand to the libraries.
        """
        program = self.program
        reached = program.reach(full_paths, altering)
        in_setup = program.reach(full_paths, program.active, through_strings=True)
        setup = digest([statement.text for statement in program.statements if statement in in_setup] + self.files_read)
        digests = ValueDigests(self.folder)
        used = [*full_paths, *(f"{statement.module}.{path}" for statement in altering for path in statement.uses)]
        values = digest(sorted({digests.of(value) for path in used for value in look_up(self.namespace, path)}))
        is_whole = digests.is_whole and not any(map(program.imports_own_module_late, reached))
        self.strings.update(digests.strings, *(statement.strings() for statement in reached))
        name = full_paths[0].rpartition(".")[2]
        texts = {self._text_that_counts(statement) for statement in reached} - {""}
        in_order = [statement.text for statement in altering]
        return Trace(
            reached=digest([name, *sorted(texts), *in_order]), setup=setup, values=values if is_whole else setup
        )

    def _text_that_counts(self, statement: Statement) -> str:
        """Return a statement's text. That of an import says only what is taken from a library, and under what name."""
        if not statement.is_import:
            return statement.text
        imported = statement.imports[0]
        return "" if self.program.is_own(imported.path) else f"{imported.name} = {imported.path}"
