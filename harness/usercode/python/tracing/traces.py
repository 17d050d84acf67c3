"""Take the traces of a function in the user's files, and of the names that it uses only in strings."""

import os
import sys
from collections.abc import Collection, Iterable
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


def take_traces(code: PythonCode, given_texts: Collection[str]) -> dict[str, Trace]:
    """Return the traces of a function by name. `given_texts` are the strings that the scenario passes to it.

    There are none for an installed function, which its digest alone stands for.
    """
    if code.values:
        return {ITSELF: Trace(reached="", setup=code.values, values=code.values)}
    if not code.sources:
        return {}
    tracer = _Tracer(code, given_texts)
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

    def __init__(self, code: PythonCode, given_texts: Collection[str]) -> None:
        self.program = _read_program(with_local_libraries(code.sources))
        self.folder = os.path.dirname(code.sources[0].path)
        self.namespace = vars(sys.modules[code.load_module().__name__.partition(".")[0]])
        self.strings = set(given_texts)

    def trace(self, full_paths: list[str], statements: Iterable[Statement] = ()) -> Trace:
        """Return the trace of what these paths stand for, together with some further statements."""
        program = self.program
        reached = program.reach(full_paths, statements)
        in_setup = program.reach(full_paths, program.active, through_strings=True)
        setup = digest([statement.text for statement in program.statements if statement in in_setup])
        digests = ValueDigests(self.folder)
        values = digest(sorted({digests.of(value) for path in full_paths for value in look_up(self.namespace, path)}))
        is_whole = digests.is_whole and not any(map(program.imports_own_module_late, reached))
        self.strings.update(digests.strings, *(statement.strings() for statement in reached))
        name = full_paths[0].rpartition(".")[2]
        texts = {self._text_that_counts(statement) for statement in reached} - {""}
        return Trace(reached=digest([name, *sorted(texts)]), setup=setup, values=values if is_whole else setup)

    def _text_that_counts(self, statement: Statement) -> str:
        """Return a statement's text. That of an import says only what is taken from a library, and under what name."""
        if not statement.is_import:
            return statement.text
        imported = statement.imports[0]
        return "" if self.program.is_own(imported.path) else f"{imported.name} = {imported.path}"
