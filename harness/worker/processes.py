"""A user's function as a process, and the one way in which a worker loads any process."""

from collections.abc import Callable, Collection
from dataclasses import dataclass
from functools import cached_property
from typing import Any

from harness.usercode.arguments import Arguments
from harness.usercode.base import Code
from harness.usercode.interface import lasting_generators
from harness.usercode.sharing import fresh_copies
from scenarios.base import Dataset, Process, Randomness
from scenarios.returned import Returned
from scenarios.targets import BadOutput, Targets


def load_process(code: Code, targets: list[Any] | None) -> Process:
    loaded = code.load()
    process = loaded() if isinstance(loaded, type) and issubclass(loaded, Process) else FunctionProcess(loaded)
    process.targets = Targets(targets) if targets else None
    return process


@dataclass
class FunctionProcess(Process):
    """`generate(rng, **parameters)`, which returns the data and the truth."""

    function: Callable[..., Any]
    name: str = ""
    digest: str = ""

    @cached_property
    def _arguments(self) -> Arguments:
        return Arguments(self.function, self.name, first="rng")

    def parameter_names(self) -> Collection[str]:
        return self._arguments.named

    def takes(self, name: str) -> bool:
        return self._arguments.takes_any or super().takes(name)

    def defaults(self, given: Collection[str]) -> dict[str, Any]:
        return self._arguments.defaults(given, noun="parameter")

    def at(self, parameters: dict[str, Any], randomness: Randomness) -> Callable[[int], Dataset]:
        arguments = fresh_copies(parameters)

        def generate(replicate: int) -> Dataset:
            returned = self.function(randomness.generator(replicate), **arguments())
            if not isinstance(returned, tuple) or len(returned) != 2:
                raise BadOutput(f"it must return (data, truth), not a {type(returned).__name__}")
            return Returned(returned[0], returned[1], self.targets)

        return generate

    def generators(self) -> list[Any]:
        return lasting_generators(self.function)
