"""A user's function as a process, and the one way in which a worker loads any process."""

from collections.abc import Callable, Collection
from dataclasses import dataclass
from typing import Any

from harness.usercode.arguments import Arguments, fresh_copies
from harness.usercode.modules import Code
from harness.usercode.seeds import lasting_generators
from scenarios.base import Dataset, Process, Randomness
from scenarios.returned import BadOutput, Returned


def load_process(code: Code) -> Process:
    loaded = code.load()
    return loaded() if isinstance(loaded, type) and issubclass(loaded, Process) else FunctionProcess(loaded)


@dataclass
class FunctionProcess(Process):
    """`generate(rng, **parameters)`, which returns the data and the truth."""

    function: Callable[..., Any]
    name: str = ""
    digest: str = ""

    def defaults(self, given: Collection[str]) -> dict[str, Any]:
        return Arguments(self.function, self.name, first="rng").defaults(given, noun="parameter")

    def at(self, parameters: dict[str, Any], randomness: Randomness) -> Callable[[int], Dataset]:
        arguments = fresh_copies(parameters)

        def generate(replicate: int) -> Dataset:
            returned = self.function(randomness.generator(replicate), **arguments())
            if not isinstance(returned, tuple) or len(returned) != 2:
                raise BadOutput(f"it must return (data, truth), not a {type(returned).__name__}")
            return Returned(*returned)

        return generate

    def generators(self) -> list[Any]:
        return lasting_generators(self.function)
