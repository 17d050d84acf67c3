"""What a store holds and how it is laid out, with no input or output."""

import dataclasses
import itertools
import json
import math
import re
from collections.abc import Container, Iterator, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

FORMAT_VERSION = 1
PENDING, OK, FAILED, EXCLUDED = range(4)
STATUS_NAMES = ("pending", "ok", "failed", "excluded")

#: The digest of built-in code. Raise it when a correction changes results, so that stores are not mixed.
BUILT_IN = "built-in 1"
IMPORTED = "imported"

#: Each variable's type, the value of its empty cells, and its description.
VARIABLES: dict[str, tuple[Any, Any, str]] = {
    "estimate": ("float64", math.nan, "point estimate"),
    "se": ("float64", math.nan, "standard error"),
    "lower": ("float64", math.nan, "lower limit of the estimator's own interval"),
    "upper": ("float64", math.nan, "upper limit of the estimator's own interval"),
    "truth_population": ("float64", math.nan, "true value in the population"),
    "truth_analysed": ("float64", math.nan, "true value among the rows used"),
    "notes": ("uint16", 0, "what a built-in estimator noted about its fit"),
    "message": (str, "", "why the replicate failed, or its warnings"),
    "status": ("uint8", PENDING, "state of the replicate"),
}
RESERVED = frozenset({*VARIABLES, "estimator", "replicate", "method"})

CHUNK_CELLS = 2**18
MOST_SETTINGS = 1_000_000
MOST_ESTIMATES = 2_000_000_000

Region = tuple[slice, ...]


class Results(NamedTuple):
    """Arrays over (estimator, replicate) for one setting: standard variables, and further numbers."""

    variables: dict[str, NDArray[Any]]
    extras: dict[str, NDArray[Any]]


def _canonical(value: Any) -> Any:
    if isinstance(value, float) and value.is_integer() and abs(value) < 2**63:
        return int(value)
    if isinstance(value, list | tuple):
        return [_canonical(item) for item in value]
    return {key: _canonical(item) for key, item in value.items()} if isinstance(value, dict) else value


def value_key(value: Any) -> str:
    """Equal for equal values: 1 is 1.0, but neither true nor '1'."""
    return json.dumps(_canonical(value), sort_keys=True, ensure_ascii=False)


def value_label(value: Any) -> str:
    return value if isinstance(value, str) else value_key(value)


def is_number(value: Any) -> bool:
    return (
        isinstance(value, int | float)
        and not isinstance(value, bool)
        and not (isinstance(value, int) and abs(value) >= 2**63)
    )


def coordinate(values: Sequence[Any]) -> NDArray[Any]:
    """Numbers or booleans where the values are all such, and text otherwise."""
    if all(map(is_number, values)) or all(isinstance(value, bool) for value in values):
        return np.array(values)
    return np.array([value_label(value) for value in values], object)


def free_name(name: str, taken: Container[str], prefix: str) -> str:
    """A user's name made safe as a folder name, and prefixed while it is taken."""
    name = re.sub(r"[/\\\x00-\x1f]", "_", name)[:120]
    while name in taken or name.startswith((".", "__")) or name in ("", "zarr.json"):
        name = prefix + name
    return name


def fit_block(shape: Sequence[int], cells: int) -> tuple[int, ...]:
    """The largest block of at most `cells` cells that fills the last dimensions first."""
    block = []
    for size in reversed(shape):
        block.append(max(1, min(size, cells)))
        cells //= block[-1]
    return tuple(reversed(block))


def regions(shape: Sequence[int], block: Sequence[int]) -> Iterator[Region]:
    """Tile an array with blocks, in row-major order."""
    edges = [
        [slice(i, min(i + step, size)) for i in range(0, size, step)] for size, step in zip(shape, block, strict=True)
    ]
    return itertools.product(*edges)


@dataclass(frozen=True)
class Estimator:
    label: str
    name: str  # the label without the swept options
    options: dict[str, Any] = field(default_factory=dict)
    swept: dict[str, Any] = field(default_factory=dict)
    digest: str = IMPORTED
    function: str | None = None


@dataclass(frozen=True)
class Layout:
    """A study's design. The store's `design` attribute holds it as JSON."""

    name: str
    swept: dict[str, list[Any]]
    estimators: list[Estimator]
    replicates: int
    fixed: dict[str, Any] = field(default_factory=dict)
    defaults: dict[str, Any] = field(default_factory=dict)
    unstated: list[str] = field(default_factory=list)  # fixed parameters that the scenario does not mention
    description: str = ""
    process: str = IMPORTED
    process_digest: str = IMPORTED
    seed: int | None = None
    streams: str | None = None
    level: float = 0.95
    precision: dict[str, Any] | None = None
    selection: str = ""  # a digest of which cells the scenario asks for

    def to_json(self) -> str:
        return json.dumps(dataclasses.asdict(self))

    @classmethod
    def from_json(cls, text: str) -> "Layout":
        found = json.loads(text)
        return cls(**found | {"estimators": [Estimator(**entry) for entry in found["estimators"]]})

    @cached_property
    def parameter_names(self) -> dict[str, str]:
        """Each parameter's name in the store."""
        own, names = {*self.swept, *self.fixed}, dict[str, str]()
        for name in [*self.swept, *self.fixed]:
            names[name] = free_name(name, RESERVED | own - {name} | set(names.values()), "param_")
        return names

    @cached_property
    def option_names(self) -> dict[str, str]:
        """The name of the coordinate that holds each swept option of the estimators."""
        taken = RESERVED | set(self.parameter_names.values())
        return {name: free_name(name, taken, "option_") for entry in self.estimators for name in entry.swept}

    def extra_name(self, name: str) -> str:
        return free_name(name, {*RESERVED, *self.parameter_names.values(), *self.option_names.values()}, "extra_")

    @property
    def dims(self) -> tuple[str, ...]:
        return (*(self.parameter_names[name] for name in self.swept), "estimator", "replicate")

    @cached_property
    def shape(self) -> tuple[int, ...]:
        return (*(len(values) for values in self.swept.values()), len(self.estimators), self.replicates)

    @property
    def chunks(self) -> tuple[int, ...]:
        """A chunk holds every estimator. Under a precision rule it is short, as most settings stop early."""
        length = min(self.replicates, max(1, CHUNK_CELLS // len(self.estimators)))
        if self.precision:
            length = min(length, max(self.precision["min"], 4096))
        return (
            *fit_block(self.shape[:-2], CHUNK_CELLS // (length * len(self.estimators))),
            len(self.estimators),
            length,
        )

    def swept_values(self, setting: tuple[int, ...]) -> dict[str, Any]:
        return {name: values[i] for (name, values), i in zip(self.swept.items(), setting, strict=True)}

    def coordinates(self) -> dict[str, tuple[str, NDArray[Any]]]:
        """Every coordinate but `replicate`, with its dimension."""
        found = {dim: (dim, coordinate(values)) for dim, values in zip(self.dims, self.swept.values(), strict=False)}
        found["estimator"] = ("estimator", np.array([entry.label for entry in self.estimators], object))
        if self.option_names:
            found["method"] = ("estimator", np.array([entry.name for entry in self.estimators], object))
        for option, name in self.option_names.items():
            given = [entry.swept[option] for entry in self.estimators if option in entry.swept]
            absent = math.nan if all(map(is_number, given)) else ""
            found[name] = ("estimator", coordinate([entry.swept.get(option, absent) for entry in self.estimators]))
        return found
