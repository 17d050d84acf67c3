"""Load a study's data-generating process in a worker, and give a user's function the interface of a process."""

from collections.abc import Callable, Collection
from dataclasses import dataclass
from functools import cached_property
from typing import Any

from harness.usercode.arguments import Arguments
from harness.usercode.base import Code
from harness.usercode.interface import lasting_generators
from harness.usercode.sharing import fresh_copies
from scenarios.base import Dataset, Process, Randomness
from scenarios.returned import ReturnedDataset
from scenarios.targets import BadOutput, Targets


def load_process(code: Code, targets: list[Any] | None) -> Process:
    """Load a process, which is either a subclass of `Process` or a user's function, and give it the targets."""
    loaded = code.load()
    process = loaded() if isinstance(loaded, type) and issubclass(loaded, Process) else FunctionProcess(loaded)
    process.targets = Targets(targets) if targets else None
    return process


@dataclass
class FunctionProcess(Process):
    """A user's function `generate(rng, **parameters)`, which returns a data set and its truth."""

    function: Callable[..., Any]
    name: str = ""  # this and the digest are given only by the driver, for its messages and the store
    digest: str = ""

    @cached_property
    def _arguments(self) -> Arguments:
        return Arguments(self.function, self.name, first="rng")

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

        def generate(replicate: int) -> Dataset:
            returned = self.function(randomness.generator(replicate), **arguments())
            if not isinstance(returned, tuple) or len(returned) != 2:
                raise BadOutput(f"it must return (data, truth), not a {type(returned).__name__}")
            return ReturnedDataset(returned[0], returned[1], self.targets)

        return generate

    def generators(self) -> list[Any]:
        """Return the random generators besides `rng` that the function could draw from."""
        return lasting_generators(self.function)
