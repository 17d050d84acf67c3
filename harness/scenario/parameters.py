"""Read a scenario's `parameters` and `cases`, which hold the arguments of the code that makes its data.

A parameter is *fixed* at one value, *swept* over several, or a column of the table of cases. The last two kinds are the
*varied* parameters. A parameter with `choices` is known by labels, which stand for its values.
"""

from collections.abc import Iterable, Mapping
from typing import Any

from estimators.support.errors import InputError, OptionError, suggest
from harness.files.document import Document
from harness.scenario.cases import CaseTable
from harness.scenario.generation import DataGeneration, common_defaults
from harness.scenario.sweeps import Choice, expand, has_choices, read_choices
from harness.scenario.words import WordReader


class ScenarioParameters:
    """The parameters of one scenario, checked against its processes and sorted into the fixed and the varied."""

    def __init__(self, document: Document, written: Mapping[str, Any], cases: Any, generation: DataGeneration) -> None:
        self.generation = generation
        # The swept parameters, with their values or labels as written. `case` and `process` may be among them.
        self.listed: dict[str, list[Any]] = {}
        self.given: dict[str, Any] = {}  # the fixed parameters that the scenario states
        self.choices: dict[str, dict[str, Choice]] = {}  # by parameter, and then by label
        self.cases: dict[str, list[Any]] | None = None  # the columns of the table of cases, if there is one
        self.warnings: list[str] = []  # what the user should be told about the parameters
        self._words = WordReader(generation.users_functions(), self.warnings)
        with document.at():
            table = None if cases is None else CaseTable(document, cases, generation)
        with document.at("parameters"):
            self.defaults_by_process = self._check_names(written, table)
            self.defaults = common_defaults(self.defaults_by_process)
            if table:
                self.listed["case"] = table.labels()
            if generation.is_swept:
                self.listed["process"] = list(generation.processes)
            for name, entry in written.items():
                self._read_parameter(name, entry, document)
            if table:
                self._read_cases(table)
        # The fixed parameters that the scenario does not mention, with their defaults.
        self.unstated = {
            name: value for name, value in self.defaults.items() if name not in {*written, *(self.cases or ())}
        }

    @property
    def fixed(self) -> dict[str, Any]:
        """The values that are the same in every setting: those that are stated, and the defaults of the rest."""
        return self.given | self.unstated

    @property
    def varied(self) -> list[str]:
        """The names of the parameters that vary: the columns of the cases, and then the swept parameters."""
        return [*(self.cases or ()), *(name for name in self.listed if name != "case" or not self.cases)]

    def passed_to_workers(self) -> dict[str, Any]:
        """Return the fixed values that workers pass as arguments.

        These are the stated ones, and the defaults of the parameters that `prepare` takes, which it shares with a
        process.
        """
        return self.given | {name: self.unstated[name] for name in self.generation.taken_by_prepare(self.unstated)}

    def choice_keys(self) -> dict[str, dict[str, str]] | None:
        """Return what the store records of each choice, by parameter and label, or None if there are no choices."""
        keys = {name: {label: choice.key for label, choice in own.items()} for name, own in self.choices.items()}
        if self.generation.is_swept:
            keys["process"] = self.generation.choice_keys()
        return keys or None

    def check_settings(self, settings: Iterable[dict[str, Any]], label: str) -> None:
        """Let the process with this label refuse any of its settings whose values do not go together.

        Each of `settings` holds the varied parameters. The process sees the stated ones too, and values in place of
        labels.
        """
        process = self.generation.processes[label]
        own = (self.given | setting for setting in settings if not label or setting["process"] == label)
        process.check_settings(
            {
                name: self.choices[name][value].value if name in self.choices else value
                for name, value in setting.items()
                if process.takes(name)
            }
            for setting in own
        )

    def _check_names(self, written: Mapping[str, Any], table: CaseTable | None) -> dict[str, dict[str, Any]]:
        """Check the parameters' names, and return each process's defaults.

        A fault in a name that only the cases have is reported at the first case that has it.
        """
        if table and "case" in written:
            raise OptionError("case", "the name case is for the rows under cases. Rename this parameter.")
        try:
            return self.generation.checked_defaults([*written, *(table.parameter_names if table else ())])
        except OptionError as error:
            if table and error.option in table.parameter_names and error.option not in written:
                raise InputError(f"{table.first_case_with(error.option).place}: {error}") from None
            raise

    def _read_parameter(self, name: str, entry: Any, document: Document) -> None:
        """Check one entry under `parameters`, and record it as swept or as fixed."""
        check = self.generation.check_value
        entry = self._words.entry(name, entry)
        if has_choices(entry):
            self.choices[name] = read_choices(name, entry, document.folder)
            self.listed[name] = list(self.choices[name])
            for label, choice in self.choices[name].items():
                checked = check(name, choice.value)
                if isinstance(choice.value, str):  # which the check may have read as a number or a switch
                    self.choices[name][label] = Choice.of_plain(checked)
            return
        expansion = expand(name, entry)
        if expansion.is_swept:
            self.listed[name] = [check(name, value) for value in expansion.values]
        else:
            self.given[name] = check(name, expansion.values[0])

    def _read_cases(self, table: CaseTable) -> None:
        """Check the values of the cases, fill in their empty cells, and record the columns.

        A column may also appear under `parameters`, to give the value of its empty cells or the choices that it picks
        from. It then counts as neither fixed nor swept.
        """
        defaults = {name: value for name, value in self.defaults.items() if name not in self.choices}
        for name in table.parameter_names:
            if name in self.choices:
                del self.listed[name]
            elif name in self.given and any(name not in row.values for row in table.rows):
                defaults[name] = self.given.pop(name)
            elif name in self.given or name in self.listed:
                raise OptionError(name, f"{name} is under both parameters and cases. Remove it from one.")
        for name in table.parameter_names:
            if name not in self.choices:
                table.read_words(name, self._words)
        for row in table.rows:
            try:
                row.values.update({name: self._check_case_value(name, value) for name, value in row.values.items()})
            except OptionError as error:
                raise InputError(f"{row.place}: {error}") from None
        self.cases = table.columns(defaults)

    def _check_case_value(self, name: str, value: Any) -> Any:
        """Return the checked value of one cell. If its parameter has choices, the cell must be one of their labels."""
        if name not in self.choices:
            return self.generation.check_value(name, value)
        if str(value) not in self.choices[name]:
            raise OptionError(name, f"{name} has no choice {value!r}. {suggest(value, self.choices[name])}")
        return str(value)
