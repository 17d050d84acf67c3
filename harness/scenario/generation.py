"""Load the code that makes a study's data, and work out which parameters each of its functions takes.

The scenario's `process` makes one data set and knows its truth. It is built in or is a user's function, and a study may
compare several, as labelled choices. The optional `prepare` is a user's function that runs beforehand, once for each
combination of the parameters that it takes. Its result goes to any argument called `prepared`.
"""

from collections.abc import Callable, Collection, Iterable, Mapping
from pathlib import Path
from typing import Any

from estimators.support.errors import OptionError, suggest
from harness.scenario.sweeps import choices_by_label, has_choices
from harness.usercode.arguments import Arguments
from harness.usercode.base import Code
from harness.usercode.interface import installed_code, resolve
from harness.values import object_key, value_key
from harness.worker.processes import FunctionProcess
from scenarios.base import Process, built_in_processes

_SWEPT_DIGEST = "choices"  # stored in place of a digest when several processes are compared, as each has its own


def _find_process(reference: Any, folder: Path) -> tuple[Process, Code]:
    """Return the process that a scenario names, and the code that a worker loads it from."""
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
    return process, installed_code(type(process))


class DataGeneration:
    """The processes of a study, and its `prepare` function if it has one.

    `processes` and `codes` are keyed by the labels of the choices. If the process is not swept, the only label is "".
    """

    def __init__(self, process: Any, prepare: Any, folder: Path) -> None:
        self.is_swept = has_choices(process)
        references = choices_by_label("process", process) if self.is_swept else {"": process}
        self.processes: dict[str, Process] = {}
        self.codes: dict[str, Code] = {}  # what a worker loads each process from
        for label, reference in references.items():
            self.processes[label], self.codes[label] = _find_process(reference, folder)
        self.prepare = None if prepare is None else resolve(prepare, folder, "prepare")
        self._prepare_arguments = self.prepare and Arguments(
            self.prepare.function, self.prepare.name, first="rng", key="prepare"
        )

    @property
    def name(self) -> str:
        """The name of the process, or the names of all the processes with commas between them."""
        return ", ".join(process.name for process in self.processes.values())

    @property
    def digest(self) -> str:
        """The digest of the process's code for the store, or a fixed word if the process is swept."""
        return _SWEPT_DIGEST if self.is_swept else self.processes[""].digest

    @property
    def known_to_be_reproducible(self) -> bool:
        """Whether the data come from one process that is known to be reproducible, with no `prepare`."""
        return not (self.is_swept or self.prepare) and self.processes[""].known_to_be_reproducible

    def continues(self, name: str, digest: str) -> bool:
        """Return whether a store's process, of this name and digest, is this one, although perhaps edited since."""
        if self.is_swept or digest == _SWEPT_DIGEST:
            return self.digest == digest
        return self.processes[""].continues(name, digest)

    def choice_keys(self) -> dict[str, str]:
        """Return what the store records for each process's label: the process's name and digest."""
        return {label: object_key(process.name, process.digest) for label, process in self.processes.items()}

    def parameter_names(self) -> list[str]:
        """Return the parameters that any process, or `prepare`, names in its signature."""
        of_processes = [name for process in self.processes.values() for name in process.parameter_names()]
        return list(dict.fromkeys([*of_processes, *(self._prepare_arguments.named if self._prepare_arguments else ())]))

    def users_functions(self) -> list[Callable[..., Any]]:
        """Return the processes that are the user's functions, and `prepare` if there is one."""
        own = [process.function for process in self.processes.values() if isinstance(process, FunctionProcess)]
        return [*own, self.prepare.function] if self.prepare else own

    def takes(self, name: str) -> bool:
        """Return whether any process, or `prepare`, accepts a parameter of this name."""
        return bool(self.taken_by_prepare([name])) or any(each.takes(name) for each in self.processes.values())

    def uses_prepared(self) -> bool:
        """Return whether any process has an argument for the result of `prepare`."""
        return any("prepared" in process.parameter_names() for process in self.processes.values())

    def taken_by_prepare(self, names: Iterable[str]) -> list[str]:
        """Return those of the parameters `names` that `prepare` takes. Without `prepare` the list is empty."""
        arguments = self._prepare_arguments
        return [name for name in names if arguments and (arguments.takes_any or name in arguments.named)]

    def checked_defaults(self, given: Collection[str]) -> dict[str, dict[str, Any]]:
        """Check the names of the parameters that are given, and return the defaults for each process, by its label.

        A process's defaults include those of `prepare`, and a default of either serves the other too. Unknown and
        missing parameters are refused, and so is one that is not given and has different defaults in the two.
        """
        if self.prepare and "prepared" in given:
            raise OptionError("prepared", "the name prepared is for the result of prepare. Rename this parameter.")
        if self.is_swept and "process" in given:
            raise OptionError("process", "the name process is for the choice of process. Rename this parameter.")
        if self.prepare or self.is_swept:  # otherwise the process itself says what it lacks
            for name in given:
                if not self.takes(name):
                    raise OptionError(name, f"unknown parameter {name!r}. {suggest(name, self.parameter_names())}")
        of_prepare = self._prepare_arguments.own_defaults() if self._prepare_arguments else {}
        supplied = [*given, *of_prepare, *(["prepared"] if self.prepare else [])]
        defaults = {}
        for label, process in self.processes.items():
            if self.prepare or self.is_swept:
                own = process.defaults([name for name in supplied if process.takes(name)])
            else:
                own = process.defaults(given)
            if self.prepare:
                own.pop("prepared", None)
            for name in own.keys() & (of_prepare.keys() - set(given)):
                if value_key(own[name]) != value_key(of_prepare[name]):
                    raise OptionError(
                        name, f"prepare and {process.name} have different defaults for {name}. Give it a value here."
                    )
            defaults[label] = of_prepare | own
        if self._prepare_arguments:  # check that `prepare` lacks nothing that it needs
            self._prepare_arguments.checked_defaults(
                self.taken_by_prepare([*given, *common_defaults(defaults)]), noun="parameter"
            )
        return defaults

    def check_value(self, name: str, value: Any) -> Any:
        """Return a parameter's value, checked and perhaps converted by every process that takes it."""
        for process in self.processes.values():
            value = process.check_value(name, value) if process.takes(name) else value
        return value


def common_defaults(defaults: Mapping[str, Mapping[str, Any]]) -> dict[str, Any]:
    """Merge the defaults of all the processes, leaving out any parameter on whose default two of them differ."""
    merged = {name: value for own in defaults.values() for name, value in own.items()}
    differing = {name for own in defaults.values() for name in own if value_key(own[name]) != value_key(merged[name])}
    return {name: value for name, value in merged.items() if name not in differing}
