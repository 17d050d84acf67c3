"""Load a study's data-generating process in a worker, and give a user's function the interface of a process."""

from collections.abc import Callable, Collection
from dataclasses import dataclass
from functools import cached_property
from typing import Any

from harness.usercode.arguments import Arguments
from harness.usercode.base import Code, ForeignPair, Form, for_python, in_form, warnings_of
from harness.usercode.interface import lasting_generators
from harness.usercode.sharing import fresh_copies
from scenarios.base import Dataset, Process, Randomness, Truth
from scenarios.returned import ReturnedDataset
from scenarios.targets import BadOutput, Targets


def load_process(code: Code, targets: list[Any] | None) -> Process:
    """Load a process, which is either a subclass of `Process` or a user's function, and give it the targets."""
    loaded = code.load()
    process = loaded() if isinstance(loaded, type) and issubclass(loaded, Process) else FunctionProcess(loaded)
    process.targets = Targets(targets) if targets else None
    return process


class ForeignDataset(ReturnedDataset):
    """A data set that another language made and keeps. It is converted once, if a Python estimator asks for it."""

    def __init__(self, pair: ForeignPair, targets: Targets | None, warnings: tuple[str, ...]) -> None:
        super().__init__(None, pair.numbers, targets)
        self.foreign = pair.data
        self.foreign_truth = pair.truth
        self.warnings = warnings
        self._is_converted = False

    def view(self) -> Any:
        """Return the data in Python's form."""
        if not self._is_converted:
            self.data = self.foreign.to_python()
            self._is_converted = True
        return self.data

    def copy(self) -> Any:
        """Return a deep copy of the data in Python's form."""
        self.view()
        return super().copy()

    def truth_for_score(self, truth: Truth, targets: Targets | None) -> Any:
        """Return the truth as the process gave it, in its own language."""
        return self.foreign_truth


@dataclass
class FunctionProcess(Process):
    """A user's function `generate(rng, **parameters)`, which returns a data set and its truth."""

    function: Callable[..., Any]
    name: str = ""  # this and the digest are given only by the driver, for its messages and the store
    digest: str = ""

    @cached_property
    def _arguments(self) -> Arguments:
        return Arguments(self.function, self.name, first="rng")

    @cached_property
    def _in_form(self) -> Callable[..., Any]:
        return in_form(self.function, Form("data and truth"))

    def parameter_names(self) -> Collection[str]:
        """Return the names of the function's arguments after `rng`."""
        return self._arguments.named

    def takes(self, name: str) -> bool:
        """Return whether the function names this parameter, or takes any keyword."""
        return self._arguments.takes_any or super().takes(name)

    def defaults(self, given: Collection[str]) -> dict[str, Any]:
        """Check the given names against the function's signature, and return its defaults."""
        return self._arguments.checked_defaults(given, noun="parameter")

    def at(self, parameters: dict[str, Any], randomness: Randomness) -> Callable[[int], Dataset]:
        """Return a function from a replicate's index to its data. Each call gets its own copy of the parameters."""
        arguments = fresh_copies(parameters)

        function = self._in_form
        converts = function is self.function and "prepared" in parameters

        def generate(replicate: int) -> Dataset:
            given = arguments()
            if converts:
                given = given | {"prepared": for_python(given["prepared"])}
            returned = function(randomness.generator(replicate), **given)
            if type(returned) is ForeignPair:
                return ForeignDataset(returned, self.targets, tuple(warnings_of(function)))
            if not isinstance(returned, tuple) or len(returned) != 2:
                raise BadOutput(f"it must return (data, truth), not a {type(returned).__name__}")
            return ReturnedDataset(returned[0], returned[1], self.targets)

        return generate

    def generators(self) -> list[Any]:
        """Return the random generators besides `rng` that the function could draw from."""
        return lasting_generators(self.function)
