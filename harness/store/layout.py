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

from estimators.methods.scales import SCALES
from estimators.support.arrays import Ints
from harness.values import is_number, value_label

FORMAT_VERSION = 1
PENDING, OK, FAILED, EXCLUDED = range(4)
STATUS_NAMES = ("pending", "ok", "failed", "excluded")

IMPORTED = "imported"  # in place of a digest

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
INNER_DIMS = ("estimator", "replicate")  # these follow the swept parameters
RESERVED = frozenset({*VARIABLES, *INNER_DIMS, "method"})

CHUNK_CELLS = 2**18
MOST_EXTRAS = 240  # further numbers, differently named
MOST_SETTINGS = 1_000_000
MOST_ESTIMATES = 2_000_000_000

Region = tuple[slice, ...]


class Results(NamedTuple):
    """Arrays over (estimator, replicate) for one setting: standard variables, and further numbers."""

    variables: dict[str, NDArray[Any]]
    extras: dict[str, NDArray[Any]]

    @property
    def replicates(self) -> int:
        return int(self.variables["status"].shape[-1])

    def failure(self, position: int) -> str | None:
        """The first message of the estimator at this position, if it failed on every replicate."""
        failed = (self.variables["status"][position] == FAILED).all()
        return str(self.variables["message"][position].flat[0]) if failed else None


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
    axes = zip(shape, block, strict=True)
    edges = [[slice(i, min(i + step, size)) for i in range(0, size, step)] for size, step in axes]
    return itertools.product(*edges)


@dataclass(frozen=True)
class EstimatorRecord:
    label: str
    name: str  # the label without the swept options
    options: dict[str, Any] = field(default_factory=dict)
    swept: dict[str, Any] = field(default_factory=dict)
    digest: str = IMPORTED
    function: str | None = None  # a user's, by the name that the scenario gave

    @property
    def null_value(self) -> float:
        """What stands for no effect. Of a user's function, an option `scale` says nothing."""
        return SCALES[self.options["scale"]].null if not self.function and "scale" in self.options else 0.0


@dataclass(frozen=True)
class Layout:
    """A study's design. The store's `design` attribute holds it as JSON."""

    name: str
    swept: dict[str, list[Any]]
    estimators: list[EstimatorRecord]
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
        fields = json.loads(text)
        return cls(**fields | {"estimators": [EstimatorRecord(**entry) for entry in fields["estimators"]]})

    @cached_property
    def parameter_names(self) -> dict[str, str]:
        """Each parameter's name in the store."""
        own = {*self.swept, *self.fixed}
        names = dict[str, str]()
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
    def setting_dims(self) -> tuple[str, ...]:
        return tuple(self.parameter_names[name] for name in self.swept)

    @cached_property
    def grid(self) -> tuple[int, ...]:
        """The number of values of each swept parameter. Settings are numbered through it, from 0."""
        return tuple(len(values) for values in self.swept.values())

    @property
    def dims(self) -> tuple[str, ...]:
        return (*self.setting_dims, *INNER_DIMS)

    @property
    def shape(self) -> tuple[int, ...]:
        return (*self.grid, len(self.estimators), self.replicates)

    @property
    def chunk_shape(self) -> tuple[int, ...]:
        """A chunk holds every estimator. Under a precision rule it is short, as most settings stop early."""
        estimators = len(self.estimators)
        length = min(self.replicates, max(1, CHUNK_CELLS // estimators))
        if self.precision:
            length = min(length, max(self.precision["min"], 4096))
        return (*fit_block(self.grid, CHUNK_CELLS // (length * estimators)), estimators, length)

    @cached_property
    def _strides(self) -> Ints:
        return np.array([math.prod(self.grid[axis + 1 :]) for axis in range(len(self.grid))], np.int64)

    def setting_numbers(self, places: Ints) -> Ints:
        """From a table with one row for each setting, of its values' places among those of each parameter."""
        return places @ self._strides

    def places(self, settings: Ints | int) -> Ints:
        """The inverse of `setting_numbers`."""
        return np.asarray(np.asarray(settings)[..., None] // self._strides % np.array(self.grid, np.int64))

    def swept_values(self, setting: int) -> dict[str, Any]:
        places = self.places(setting).tolist()
        return {name: values[i] for (name, values), i in zip(self.swept.items(), places, strict=True)}

    def coordinates(self) -> dict[str, tuple[str, NDArray[Any]]]:
        """Every coordinate but `replicate`, with its dimension."""
        axes = zip(self.setting_dims, self.swept.values(), strict=True)
        coordinates = {dim: (dim, coordinate(values)) for dim, values in axes}
        coordinates["estimator"] = ("estimator", np.array([entry.label for entry in self.estimators], object))
        if self.option_names:
            coordinates["method"] = ("estimator", np.array([entry.name for entry in self.estimators], object))
        for option, name in self.option_names.items():
            given = [entry.swept[option] for entry in self.estimators if option in entry.swept]
            absent = math.nan if all(map(is_number, given)) else ""
            values = [entry.swept.get(option, absent) for entry in self.estimators]
            coordinates[name] = ("estimator", coordinate(values))
        return coordinates
