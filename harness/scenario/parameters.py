"""A scenario's `parameters` and `cases`: which are fixed, which vary, and what their labels stand for."""

from collections.abc import Iterable, Mapping
from typing import Any

from estimators.support.errors import InputError, OptionError, suggest
from harness.files.document import Document
from harness.scenario.cases import Cases
from harness.scenario.choices import Choice, has_choices, read_choices
from harness.scenario.generation import Generation, common_defaults
from harness.scenario.grid import expand


class Parameters:
    def __init__(self, document: Document, written: Mapping[str, Any], cases: Any, generation: Generation) -> None:
        self.generation = generation
        self.listed: dict[str, list[Any]] = {}  # the swept ones, with their values or labels as written
        self.given: dict[str, Any] = {}  # the fixed ones that the scenario states
        self.choices: dict[str, dict[str, Choice]] = {}
        self.cases: dict[str, list[Any]] | None = None
        with document.at():
            table = None if cases is None else Cases(document, cases, generation.named())
        with document.at("parameters"):
            self.defaults_by_process = self._check_names(written, table)
            self.defaults = common_defaults(self.defaults_by_process)
            if table:
                self.listed["case"] = table.labels()
            if generation.is_swept:
                self.listed["process"] = list(generation.processes)
            for name, entry in written.items():
                self._read(name, entry, document)
            if table:
                self._read_cases(table)
        self.unstated = {
            name: value for name, value in self.defaults.items() if name not in {*written, *(self.cases or ())}
        }

    @property
    def fixed(self) -> dict[str, Any]:
        return self.given | self.unstated

    @property
    def varied(self) -> list[str]:
        return [*(self.cases or ()), *(name for name in self.listed if name != "case" or not self.cases)]

    def passed(self) -> dict[str, Any]:
        """The fixed values that workers pass on: those stated, and defaults that `prepare` and a process share."""
        return self.given | {name: self.unstated[name] for name in self.generation.for_prepare(self.unstated)}

    def meanings(self) -> dict[str, dict[str, str]] | None:
        """What the store records of each label."""
        meanings = {name: {label: each.meaning for label, each in own.items()} for name, own in self.choices.items()}
        return (meanings | {"process": self.generation.meanings()} if self.generation.is_swept else meanings) or None

    def check_settings(self, settings: Iterable[dict[str, Any]], label: str) -> None:
        """Let one process refuse values that do not go together."""
        process = self.generation.processes[label]
        own = (self.given | setting for setting in settings if not label or setting["process"] == label)
        process.check_settings(
            {
                name: self.choices[name][v].value if name in self.choices else v
                for name, v in setting.items()
                if process.takes(name)
            }
            for setting in own
        )

    def _check_names(self, written: Mapping[str, Any], table: Cases | None) -> dict[str, dict[str, Any]]:
        if table and "case" in written:
            raise OptionError("case", "the name case is for the rows under cases. Rename this parameter.")
        try:
            return self.generation.defaults([*written, *(table.names if table else ())])
        except OptionError as error:
            if table and error.option in table.names and error.option not in written:
                raise InputError(f"{table.first_with(error.option).place}: {error}") from None
            raise

    def _read(self, name: str, entry: Any, document: Document) -> None:
        check = self.generation.check_value
        if has_choices(entry):
            self.choices[name] = read_choices(name, entry, document.folder)
            self.listed[name] = list(self.choices[name])
            for choice in self.choices[name].values():
                check(name, choice.value)
            return
        values, is_swept = expand(name, entry)
        if is_swept:
            self.listed[name] = [check(name, value) for value in values]
        else:
            self.given[name] = check(name, values[0])

    def _read_cases(self, table: Cases) -> None:
        """Under `parameters`, a column may have the value of its empty cells, or the choices that it picks from."""
        defaults = {name: value for name, value in self.defaults.items() if name not in self.choices}
        for name in table.names:
            if name in self.choices:
                del self.listed[name]
            elif name in self.given and any(name not in row.values for row in table.rows):
                defaults[name] = self.given.pop(name)
            elif name in self.given or name in self.listed:
                raise OptionError(name, f"{name} is under both parameters and cases. Remove it from one.")
        for row in table.rows:
            try:
                row.values.update({name: self._case_value(name, value) for name, value in row.values.items()})
            except OptionError as error:
                raise InputError(f"{row.place}: {error}") from None
        self.cases = table.columns(defaults)

    def _case_value(self, name: str, value: Any) -> Any:
        if name not in self.choices:
            return self.generation.check_value(name, value)
        if str(value) not in self.choices[name]:
            raise OptionError(name, f"{name} has no choice {value!r}. {suggest(value, self.choices[name])}")
        return str(value)
