"""The code that makes a study's data, `process` and `prepare`, and which parameters each of them takes."""

from collections.abc import Collection, Iterable, Mapping
from pathlib import Path
from typing import Any

from estimators.support.errors import OptionError, suggest
from harness.scenario.choices import has_choices, labelled
from harness.usercode.arguments import Arguments
from harness.usercode.base import Code
from harness.usercode.interface import installed, resolve
from harness.values import object_key, value_key
from harness.worker.processes import FunctionProcess
from scenarios.base import Process, built_in_processes

SWEPT = "choices"  # in place of a digest, as each choice has its own


def _find_process(reference: Any, folder: Path) -> tuple[Process, Code]:
    """The process, and what a worker loads it from."""
    if isinstance(reference, list | tuple | Mapping):
        raise OptionError("process", "to compare processes, label them: process: {choices: {first: ..., second: ...}}.")
    if not isinstance(reference, str) or ":" in reference:
        function = resolve(reference, folder, "process")
        return FunctionProcess(function.function, function.name, function.digest), function.code
    processes = built_in_processes()
    if reference not in processes:
        raise OptionError(
            "process",
            f"unknown process {reference!r}. {suggest(reference, processes)} "
            "Your own is written as my_study.py:generate.",
        )
    process = processes[reference]
    return process, installed(type(process))


class Generation:
    def __init__(self, process: Any, prepare: Any, folder: Path) -> None:
        self.is_swept = has_choices(process)
        references = labelled("process", process) if self.is_swept else {"": process}
        loaded = {label: _find_process(reference, folder) for label, reference in references.items()}
        self.processes = {label: each for label, (each, _) in loaded.items()}
        self.codes = {label: code for label, (_, code) in loaded.items()}
        self.prepare = None if prepare is None else resolve(prepare, folder, "prepare")
        self._of_prepare = self.prepare and Arguments(
            self.prepare.function, self.prepare.name, first="rng", key="prepare"
        )

    @property
    def name(self) -> str:
        return ", ".join(process.name for process in self.processes.values())

    @property
    def digest(self) -> str:
        return SWEPT if self.is_swept else self.processes[""].digest

    @property
    def known_to_be_reproducible(self) -> bool:
        """Whether the data come from one process that is known to be reproducible, with no `prepare`."""
        return not (self.is_swept or self.prepare) and self.processes[""].known_to_be_reproducible

    def continues(self, name: str, digest: str) -> bool:
        """Return whether a store's process, of this name and digest, is this one, although perhaps edited since."""
        if self.is_swept or digest == SWEPT:
            return self.digest == digest
        return self.processes[""].continues(name, digest)

    def meanings(self) -> dict[str, str]:
        return {label: object_key(process.name, process.digest) for label, process in self.processes.items()}

    def named(self) -> list[str]:
        """The parameters that any of the functions names."""
        of_processes = [name for process in self.processes.values() for name in process.parameter_names()]
        return list(dict.fromkeys([*of_processes, *(self._of_prepare.named if self._of_prepare else ())]))

    def uses_prepared(self) -> bool:
        return any("prepared" in process.parameter_names() for process in self.processes.values())

    def for_prepare(self, names: Iterable[str]) -> list[str]:
        arguments = self._of_prepare
        return [name for name in names if arguments and (arguments.takes_any or name in arguments.named)]

    def defaults(self, given: Collection[str]) -> dict[str, dict[str, Any]]:
        """Check the names given. Returns each process's defaults, with those of `prepare`: either may lend them."""
        if self.prepare and "prepared" in given:
            raise OptionError("prepared", "the name prepared is for the result of prepare. Rename this parameter.")
        if self.is_swept and "process" in given:
            raise OptionError("process", "the name process is for the choice of process. Rename this parameter.")
        if self.prepare or self.is_swept:  # otherwise the process itself says what it lacks
            for name in given:
                if not self.for_prepare([name]) and not any(each.takes(name) for each in self.processes.values()):
                    raise OptionError(name, f"unknown parameter {name!r}. {suggest(name, self.named())}")
        lent = self._of_prepare.own_defaults() if self._of_prepare else {}
        supplied = [*given, *lent, *(["prepared"] if self.prepare else [])]
        defaults = {}
        for label, process in self.processes.items():
            own = process.defaults(
                [name for name in supplied if process.takes(name)] if self.prepare or self.is_swept else given
            )
            if self.prepare:
                own.pop("prepared", None)
            for name in own.keys() & lent.keys() - set(given):
                if value_key(own[name]) != value_key(lent[name]):
                    raise OptionError(
                        name, f"prepare and {process.name} have different defaults for {name}. Give it a value here."
                    )
            defaults[label] = lent | own
        if self._of_prepare:
            self._of_prepare.defaults(self.for_prepare([*given, *common_defaults(defaults)]), noun="parameter")
        return defaults

    def check_value(self, name: str, value: Any) -> Any:
        for process in self.processes.values():
            value = process.check_value(name, value) if process.takes(name) else value
        return value


def common_defaults(defaults: Mapping[str, Mapping[str, Any]]) -> dict[str, Any]:
    """Those on which no two processes differ."""
    merged = {name: value for own in defaults.values() for name, value in own.items()}
    differing = {name for own in defaults.values() for name in own if value_key(own[name]) != value_key(merged[name])}
    return {name: value for name, value in merged.items() if name not in differing}
