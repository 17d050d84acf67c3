"""What a store holds and how it is laid out, with no input or output."""

import dataclasses
import itertools
import json
import math
import re
from collections.abc import Container, Iterator, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from estimators.methods.scales import SCALES
from estimators.support.arrays import Ints
from harness.store.format import IMPORTED, INNER_DIMS, MOST_CELLS, MOST_ESTIMATES, MOST_SETTINGS, RESERVED
from harness.values import is_number, value_label

CHUNK_CELLS = 2**18
_LEAST_FILE_CELLS = 2**14  # a file costs about as much time as this many cells

Region = tuple[slice, ...]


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


#: Marks a field that is written only where it is used, so that other designs stay in format version 1.
_VERSION_2 = {"version": 2}


def _used(record: Any) -> list["dataclasses.Field[Any]"]:
    fields = dataclasses.fields(record)
    return [each for each in fields if not each.metadata or getattr(record, each.name) != each.default]


def _fields(record: Any) -> dict[str, Any]:
    return {each.name: getattr(record, each.name) for each in _used(record)}


@dataclass(frozen=True)
class EstimatorRecord:
    label: str
    name: str  # the label without the swept options
    options: dict[str, Any] = field(default_factory=dict)
    swept: dict[str, Any] = field(default_factory=dict)
    digest: str = IMPORTED
    function: str | None = None  # a user's, by the name that the scenario gave
    #: Of a built-in method. A correction raises it.
    revision: int = field(default=1, metadata=_VERSION_2)

    def built_in_option(self, name: str) -> Any:
        """Of a user's function, an option of the same name says nothing."""
        return None if self.function or self.digest == IMPORTED else self.options.get(name)


@dataclass(frozen=True)
class StudyDesign:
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
    #: Parameters, with a value for each swept `case`.
    cases: dict[str, list[Any]] | None = field(default=None, metadata=_VERSION_2)
    #: What each label of a parameter stands for.
    choices: dict[str, dict[str, str]] | None = field(default=None, metadata=_VERSION_2)
    #: Those that may hold results, if they are under half.
    settings: list[int] | None = field(default=None, metadata=_VERSION_2)
    targets: list[Any] | None = field(default=None, metadata=_VERSION_2)
    null_value: float | dict[str, float] | None = field(default=None, metadata=_VERSION_2)
    measures: list[str] | None = field(default=None, metadata=_VERSION_2)
    prepare: str | None = field(default=None, metadata=_VERSION_2)
    prepare_digest: str | None = field(default=None, metadata=_VERSION_2)
    #: The digest of each data file.
    files: dict[str, str] | None = field(default=None, metadata=_VERSION_2)
    #: Whether effects among the treated have their own truth.
    own_att: bool = field(default=False, metadata=_VERSION_2)
    #: Summaries of the real data that the process was fitted to.
    calibration: dict[str, Any] | None = field(default=None, metadata=_VERSION_2)

    def to_json(self) -> str:
        return json.dumps(_fields(self) | {"estimators": [_fields(entry) for entry in self.estimators]})

    @classmethod
    def from_json(cls, text: str) -> "StudyDesign":
        fields = json.loads(text)
        return cls(**fields | {"estimators": [EstimatorRecord(**entry) for entry in fields["estimators"]]})

    @property
    def format_version(self) -> int:
        records: list[Any] = [self, *self.estimators]
        return max(int(each.metadata.get("version", 1)) for record in records for each in _used(record))

    @cached_property
    def _reserved(self) -> frozenset[str]:
        return RESERVED | ({"target"} if self.targets else set())

    @cached_property
    def parameter_names(self) -> dict[str, str]:
        """Each parameter's name in the store."""
        own = [*self.swept, *(self.cases or ()), *self.fixed]
        names: dict[str, str] = {}
        for name in own:
            names[name] = free_name(name, self._reserved | set(own) - {name} | set(names.values()), "param_")
        return names

    @cached_property
    def option_names(self) -> dict[str, str]:
        """The name of the coordinate that holds each swept option of the estimators."""
        taken = self._reserved | set(self.parameter_names.values())
        return {name: free_name(name, taken, "option_") for entry in self.estimators for name in entry.swept}

    def extra_name(self, name: str) -> str:
        return free_name(name, {*self._reserved, *self.parameter_names.values(), *self.option_names.values()}, "extra_")

    def null_for(self, estimator: EstimatorRecord | None, target: Any) -> float:
        """The value that `rejection` tests: the scenario's, or else 1 for the built-in ratios and 0 for the rest."""
        stated = self.null_value.get(str(target)) if isinstance(self.null_value, dict) else self.null_value
        if stated is not None:
            return stated
        scale = (estimator and estimator.built_in_option("scale")) or target
        return SCALES[scale].null if scale in SCALES else 0.0

    @property
    def setting_dims(self) -> tuple[str, ...]:
        return tuple(self.parameter_names[name] for name in self.swept)

    @cached_property
    def grid(self) -> tuple[int, ...]:
        """The number of values of each swept parameter. Settings are numbered through it, from 0."""
        return tuple(len(values) for values in self.swept.values())

    @property
    def target_count(self) -> int:
        return len(self.targets or [None])

    @property
    def dims(self) -> tuple[str, ...]:
        return (*self.setting_dims, *(["target"] if self.targets else []), *INNER_DIMS)

    @property
    def shape(self) -> tuple[int, ...]:
        return (*self.grid, *([len(self.targets)] if self.targets else []), len(self.estimators), self.replicates)

    @cached_property
    def chunk_shape(self) -> tuple[int, ...]:
        """A chunk holds every estimator. Under a precision rule it is short, as most settings stop early."""
        estimators = len(self.estimators)
        each_replicate = self.target_count * estimators
        length = min(self.replicates, max(1, CHUNK_CELLS // each_replicate))
        if self.precision:
            length = min(length, max(self.precision["min"], 4096))
        block = self._block_of_settings(each_replicate * length)
        if not self.targets:
            return (*block, estimators, length)
        # A summary reads whole series of a few targets at a time, and should not have to unpack the others.
        targets = max(CHUNK_CELLS // (estimators * self.replicates), _LEAST_FILE_CELLS // (estimators * length), 1)
        return (*block, min(targets, len(self.targets)), estimators, length)

    def _block_of_settings(self, cells_each: int) -> tuple[int, ...]:
        """As many as fit in a chunk; or, in a sparse grid, the block that makes the least work."""
        most = max(CHUNK_CELLS // cells_each, 1)
        if self.settings is None:
            return fit_block(self.grid, most)

        def work(block: tuple[int, ...]) -> int:
            chunks = len(np.unique(self.corners(np.array(self.settings), block)))
            return chunks * (_LEAST_FILE_CELLS + math.prod(block) * cells_each)

        return min((fit_block(self.grid, most >> halved) for halved in range(most.bit_length())), key=work)

    @cached_property
    def _strides(self) -> Ints:
        return np.array([math.prod(self.grid[axis + 1 :]) for axis in range(len(self.grid))], np.int64)

    def setting_numbers(self, places: Ints) -> Ints:
        """From a table with one row for each setting, of its values' places among those of each parameter."""
        return places @ self._strides

    def places(self, settings: Ints | int) -> Ints:
        """The inverse of `setting_numbers`."""
        return np.asarray(np.asarray(settings)[..., None] // self._strides % np.array(self.grid, np.int64))

    def corners(self, settings: Ints, chunk_shape: Sequence[int]) -> Ints:
        """For each setting, the first of its chunk."""
        places = self.places(settings)
        return self.setting_numbers(places - places % np.array(chunk_shape[: len(self.grid)], np.int64))

    def holding(self, settings: Ints) -> "StudyDesign":
        """The same design, with results at these settings only."""
        settings = np.unique(settings)
        return dataclasses.replace(
            self, settings=settings.tolist() if 2 * len(settings) < math.prod(self.grid) else None
        )

    def swept_values(self, setting: int) -> dict[str, Any]:
        places = self.places(setting).tolist()
        return {name: values[i] for (name, values), i in zip(self.swept.items(), places, strict=True)}

    def varied_parameters(self, setting: int) -> dict[str, Any]:
        """The swept values, with a case's parameters in place of its name."""
        values = self.swept_values(setting)
        if self.cases:
            del values["case"]
            case = int(self.places(setting)[list(self.swept).index("case")])
            values |= {name: column[case] for name, column in self.cases.items()}
        return values

    def coordinates(self) -> dict[str, tuple[str, NDArray[Any]]]:
        """Every coordinate but `replicate`, with its dimension."""
        axes = zip(self.setting_dims, self.swept.values(), strict=True)
        coordinates = {dim: (dim, coordinate(values)) for dim, values in axes}
        for name, values in (self.cases or {}).items():
            coordinates[self.parameter_names[name]] = ("case", coordinate(values))
        if self.targets:
            coordinates["target"] = ("target", coordinate(self.targets))
        coordinates["estimator"] = ("estimator", np.array([entry.label for entry in self.estimators], object))
        if self.option_names:
            coordinates["method"] = ("estimator", np.array([entry.name for entry in self.estimators], object))
        for option, name in self.option_names.items():
            given = [entry.swept[option] for entry in self.estimators if option in entry.swept]
            absent = math.nan if all(map(is_number, given)) else ""
            values = [entry.swept.get(option, absent) for entry in self.estimators]
            coordinates[name] = ("estimator", coordinate(values))
        return coordinates

    def replicates_text(self) -> str:
        if rule := self.precision:
            return (
                f"{rule['min']:,} to {rule['max']:,}, until the Monte Carlo SE of {rule['measure']} is at most "
                f"{rule['mcse']:g}"
            )
        return f"{self.replicates:,}"

    def size_fault(self, settings: int) -> str | None:
        """Which limit a store with results at this many settings would pass, if any."""
        rows = settings * self.target_count
        estimates = rows * len(self.estimators) * self.replicates
        if rows > MOST_SETTINGS:
            return (
                f"there are {rows:,} settings{' × targets' if self.targets else ''}, and the limit is {MOST_SETTINGS:,}"
            )
        if estimates > MOST_ESTIMATES:
            return f"the grid has room for {estimates:,} estimates, and the limit is {MOST_ESTIMATES:,}"
        if math.prod(self.shape) > MOST_CELLS:
            return f"the whole grid, with its empty cells, has over {MOST_CELLS:.0e} cells, which is the limit"
        return None
