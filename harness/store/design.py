"""A study's design, as its store records it, and the dimensions, coordinates and chunks that follow from it.

The *grid* is every combination of the swept parameters' values. A *setting* is one point of the grid, known by its
row-major number. A store's arrays lie over the grid, then the targets if there are any, then the estimators and the
replicates. A *cell* is one element of such an array. Nothing here reads or writes a file.
"""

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
from harness.values import is_number, positions, value_label

CHUNK_CELLS = 2**18  # the most cells in a chunk, unless one replicate of one setting has more
_LEAST_FILE_CELLS = 2**14  # a file costs about as much time as this many cells

#: A block of an array, as a slice along each dimension.
Region = tuple[slice, ...]


def coordinate(values: Sequence[Any]) -> NDArray[Any]:
    """Return the values as a coordinate's array: numbers or booleans if they are all such, and text otherwise."""
    if all(map(is_number, values)) or all(isinstance(value, bool) for value in values):
        return np.array(values)
    return np.array([value_label(value) for value in values], object)


def free_name(name: str, taken: Container[str], prefix: str) -> str:
    """Return a user's name made safe as a folder's name, with `prefix` added for as long as it is taken."""
    name = re.sub(r"[/\\\x00-\x1f]", "_", name)[:120]
    while name in taken or name.startswith((".", "__")) or name in ("", "zarr.json"):
        name = prefix + name
    return name


def fit_block(shape: Sequence[int], cells: int) -> tuple[int, ...]:
    """Return the shape of the largest block of at most `cells` cells that fills the last dimensions first."""
    block = []
    for size in reversed(shape):
        block.append(max(1, min(size, cells)))
        cells //= block[-1]
    return tuple(reversed(block))


def regions(shape: Sequence[int], block: Sequence[int]) -> Iterator[Region]:
    """Yield the slices that tile an array of this shape with blocks, in row-major order."""
    axes = zip(shape, block, strict=True)
    edges = [[slice(i, min(i + step, size)) for i in range(0, size, step)] for size, step in axes]
    return itertools.product(*edges)


#: These mark a field that is written only where it is used, so that other designs stay in an earlier format version.
_VERSION_2 = {"version": 2}
_VERSION_3 = {"version": 3}


def _stored_fields(record: Any) -> list["dataclasses.Field[Any]"]:
    """Return the fields of a record that are stored: all but those of later versions that are at their defaults."""
    fields = dataclasses.fields(record)
    return [each for each in fields if not each.metadata or getattr(record, each.name) != each.default]


def _stored_values(record: Any) -> dict[str, Any]:
    """Return the values of a record's stored fields, by name."""
    return {each.name: getattr(record, each.name) for each in _stored_fields(record)}


@dataclass(frozen=True)
class EstimatorRecord:
    """What a store records of one estimator. The names of the fields are keys of the stored JSON.

    An estimator whose options are swept has one record for each combination of them, and one that lists methods has
    one for each of those. These share its `name`.
    """

    label: str  # its value of the coordinate `estimator`
    name: str  # as the scenario lists it
    options: dict[str, Any] = field(default_factory=dict)
    swept: dict[str, Any] = field(default_factory=dict)  # its value of each swept option
    digest: str = IMPORTED  # of its code
    function: str | None = None  # a user's function, by the name that the scenario gave
    #: The revision of a built-in method. A correction to its results raises this.
    revision: int = field(default=1, metadata=_VERSION_2)
    #: Which of its function's several methods it is.
    method: str | None = field(default=None, metadata=_VERSION_3)
    #: The function that scores its results, by the name that the scenario gave, and the digest of its code.
    score: str | None = field(default=None, metadata=_VERSION_3)
    score_digest: str | None = field(default=None, metadata=_VERSION_3)

    @property
    def stem(self) -> str:
        """The label without the swept options."""
        return self.method or self.name

    @property
    def names(self) -> tuple[str, str, str]:
        """The names by which a user can choose it: its own label, and those that it shares with others."""
        return (self.label, self.stem, self.name)

    def built_in_option(self, name: str) -> Any:
        """Return an option of a built-in estimator, or None if it is at its default.

        The result is None for a user's function or an imported estimator, whose option of that name may mean anything.
        """
        return None if self.function or self.digest == IMPORTED else self.options.get(name)


@dataclass(frozen=True)
class StudyDesign:
    """A study's design: its parameters, estimators and replicates, and digests of the code that gives its results.

    The store's `design` attribute holds it as JSON, with the names of the fields as keys.
    """

    name: str
    swept: dict[str, list[Any]]  # the values of each swept parameter, which make one dimension of the grid
    estimators: list[EstimatorRecord]
    replicates: int  # at each setting; under a precision rule, the most that there can be
    fixed: dict[str, Any] = field(default_factory=dict)  # the parameters that have one value throughout
    defaults: dict[str, Any] = field(default_factory=dict)  # the parameters' default values
    unstated: list[str] = field(default_factory=list)  # fixed parameters that the scenario does not mention
    description: str = ""
    process: str = IMPORTED
    process_digest: str = IMPORTED
    seed: int | None = None  # None in an imported store
    streams: str | None = None  # whether the settings share their random numbers
    level: float = 0.95  # the confidence level
    precision: dict[str, Any] | None = None  # the rule that stops a setting once its Monte Carlo SE is small enough
    selection: str = ""  # a digest of which cells the scenario asks for
    #: The parameters of a design that is written as a table, each with a value for each swept `case`.
    cases: dict[str, list[Any]] | None = field(default=None, metadata=_VERSION_2)
    #: What each label of a parameter stands for.
    choices: dict[str, dict[str, str]] | None = field(default=None, metadata=_VERSION_2)
    #: The settings that may hold results, if they are under half of the grid. None stands for all.
    settings: list[int] | None = field(default=None, metadata=_VERSION_2)
    targets: list[Any] | None = field(default=None, metadata=_VERSION_2)
    #: The value that tests are of: one for all targets, or one for each.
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
    #: The level at which p-values are tested. None stands for 1 - level.
    alpha: float | None = field(default=None, metadata=_VERSION_3)
    #: "target" if the leading measures and the precision rule pool the targets.
    over: str | None = field(default=None, metadata=_VERSION_3)
    #: For each of `measures` that is a user's function, how the scenario names that function.
    own_measures: dict[str, str] | None = field(default=None, metadata=_VERSION_3)
    #: The words by which tables and figures show the study's names.
    labels: dict[str, str] | None = field(default=None, metadata=_VERSION_3)
    #: The estimator that the others are held against. None stands for the first.
    reference: str | None = field(default=None, metadata=_VERSION_3)

    def to_json(self) -> str:
        """Return the JSON that a store keeps. Fields of later versions are left out where they are not used."""
        return json.dumps(_stored_values(self) | {"estimators": [_stored_values(entry) for entry in self.estimators]})

    @classmethod
    def from_json(cls, text: str) -> "StudyDesign":
        """Read a design from the JSON that a store keeps."""
        fields = json.loads(text)
        return cls(**fields | {"estimators": [EstimatorRecord(**entry) for entry in fields["estimators"]]})

    @property
    def format_version(self) -> int:
        """The lowest version of the store's format that can hold this design."""
        records: list[Any] = [self, *self.estimators]
        return max(int(each.metadata.get("version", 1)) for record in records for each in _stored_fields(record))

    @cached_property
    def _reserved(self) -> frozenset[str]:
        """The names that the store uses itself, and so cannot give to a parameter, an option or an extra."""
        return RESERVED | ({"target"} if self.targets else set())

    @cached_property
    def parameter_names(self) -> dict[str, str]:
        """Each parameter's name in the store. It is the parameter's own, unless that is taken or unsafe."""
        own = [*self.swept, *(self.cases or ()), *self.fixed]
        names: dict[str, str] = {}
        for name in own:
            taken = self._reserved | (set(own) - {name}) | set(names.values())
            names[name] = free_name(name, taken, "param_")
        return names

    @cached_property
    def option_names(self) -> dict[str, str]:
        """The name of the coordinate that holds each swept option of the estimators."""
        taken = self._reserved | set(self.parameter_names.values())
        return {name: free_name(name, taken, "option_") for entry in self.estimators for name in entry.swept}

    def extra_name(self, name: str) -> str:
        """Return the name of the variable that holds the extra that estimators return under this name."""
        return free_name(name, {*self._reserved, *self.parameter_names.values(), *self.option_names.values()}, "extra_")

    def null_for(self, estimator: EstimatorRecord | None, target: Any) -> float:
        """Return the value that the measure `rejection` tests for this estimator and target.

        It is the scenario's `null_value` if there is one, and otherwise 1 for the built-in ratios and 0 for the rest.
        """
        stated = self.null_value.get(str(target)) if isinstance(self.null_value, dict) else self.null_value
        if stated is not None:
            return stated
        scale = (estimator and estimator.built_in_option("scale")) or target
        return SCALES[scale].null if scale in SCALES else 0.0

    @property
    def setting_dims(self) -> tuple[str, ...]:
        """The names of the grid's dimensions, one for each swept parameter."""
        return tuple(self.parameter_names[name] for name in self.swept)

    @cached_property
    def grid(self) -> tuple[int, ...]:
        """The grid's shape: the number of values of each swept parameter."""
        return tuple(len(values) for values in self.swept.values())

    @property
    def target_count(self) -> int:
        """The number of targets. A study that lists none counts as having one."""
        return len(self.targets or [None])

    @property
    def dims(self) -> tuple[str, ...]:
        """The names of the dimensions of the store's variables, in order."""
        return (*self.setting_dims, *(["target"] if self.targets else []), *INNER_DIMS)

    @property
    def shape(self) -> tuple[int, ...]:
        """The shape of the store's variables."""
        return (*self.grid, *([len(self.targets)] if self.targets else []), len(self.estimators), self.replicates)

    @cached_property
    def chunk_shape(self) -> tuple[int, ...]:
        """The shape of the Zarr chunks of a new store.

        A chunk holds every estimator. Under a precision rule it holds few replicates, as most settings stop early.
        """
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
        """Return a chunk's shape along the grid, given the number of cells that each setting adds.

        The block has as many settings as fit in a chunk. In a sparse grid a large block would be mostly empty, so the
        size that makes the least work is chosen, counting both files and cells.
        """
        most = max(CHUNK_CELLS // cells_each, 1)
        if self.settings is None:
            return fit_block(self.grid, most)

        def cost(block: tuple[int, ...]) -> int:
            chunks = len(np.unique(self.corners(np.array(self.settings), block)))
            return chunks * (_LEAST_FILE_CELLS + math.prod(block) * cells_each)

        candidates = (fit_block(self.grid, most >> halvings) for halvings in range(most.bit_length()))
        return min(candidates, key=cost)

    @cached_property
    def _strides(self) -> Ints:
        """How much a setting's number rises with one step along each dimension of the grid."""
        return np.array([math.prod(self.grid[axis + 1 :]) for axis in range(len(self.grid))], np.int64)

    def setting_numbers(self, indices: Ints) -> Ints:
        """Return the numbers of the settings at these indices into the grid.

        The indices have a row for each setting, and a column for each swept parameter.
        """
        return indices @ self._strides

    def numbers_of(self, asked: "StudyDesign", settings: Ints) -> Ints:
        """Return this design's numbers for some settings of another, all of whose values this one has."""
        asked_indices = dict(zip(asked.swept, asked.grid_indices(settings).T, strict=True))
        indices = np.zeros((len(settings), len(self.swept)), np.int64)
        for column, (name, values) in zip(indices.T, self.swept.items(), strict=True):
            asked_values = asked.swept.get(name) or [asked.fixed[name]]  # a scenario may fix what its store sweeps
            column[:] = np.array(positions(asked_values, values))[asked_indices.get(name, 0)]
        return self.setting_numbers(indices)

    def grid_indices(self, settings: Ints | int) -> Ints:
        """Return each setting's index along each dimension of the grid. This inverts `setting_numbers`."""
        return np.asarray(np.asarray(settings)[..., None] // self._strides % np.array(self.grid, np.int64))

    def corners(self, settings: Ints, chunk_shape: Sequence[int]) -> Ints:
        """Return, for each of these settings, the number of the first setting in its chunk."""
        indices = self.grid_indices(settings)
        return self.setting_numbers(indices - indices % np.array(chunk_shape[: len(self.grid)], np.int64))

    def with_results_at(self, settings: Ints) -> "StudyDesign":
        """Return the same design, for a store that has results at these settings only.

        The design lists them only if they are under half of the grid.
        """
        settings = np.unique(settings)
        is_sparse = 2 * len(settings) < math.prod(self.grid)
        return dataclasses.replace(self, settings=settings.tolist() if is_sparse else None)

    def swept_values(self, setting: int) -> dict[str, Any]:
        """Return the value of each swept parameter at a setting. A case is given by its label."""
        indices = self.grid_indices(setting).tolist()
        return {name: values[i] for (name, values), i in zip(self.swept.items(), indices, strict=True)}

    def varied_parameters(self, setting: int) -> dict[str, Any]:
        """Return the swept values at a setting, with a case's parameters in place of its label."""
        values = self.swept_values(setting)
        if self.cases:
            del values["case"]
            case = int(self.grid_indices(setting)[list(self.swept).index("case")])
            values |= {name: column[case] for name, column in self.cases.items()}
        return values

    def coordinates(self) -> dict[str, tuple[str, NDArray[Any]]]:
        """Return every coordinate but `replicate`, by name, as its dimension and its values."""
        axes = zip(self.setting_dims, self.swept.values(), strict=True)
        coordinates = {dim: (dim, coordinate(values)) for dim, values in axes}
        for name, values in (self.cases or {}).items():
            coordinates[self.parameter_names[name]] = ("case", coordinate(values))
        if self.targets:
            coordinates["target"] = ("target", coordinate(self.targets))
        coordinates["estimator"] = ("estimator", np.array([entry.label for entry in self.estimators], object))
        if self.option_names:
            coordinates["method"] = ("estimator", np.array([entry.stem for entry in self.estimators], object))
        for option, name in self.option_names.items():
            given = [entry.swept[option] for entry in self.estimators if option in entry.swept]
            absent = math.nan if all(map(is_number, given)) else ""
            values = [entry.swept.get(option, absent) for entry in self.estimators]
            coordinates[name] = ("estimator", coordinate(values))
        return coordinates

    def replicates_text(self) -> str:
        """Describe the number of replicates, or the precision rule that decides it, for the user."""
        rule = self.precision
        if rule:
            return (
                f"{rule['min']:,} to {rule['max']:,}, until the Monte Carlo SE of {rule['measure']} is at most "
                f"{rule['mcse']:g}"
            )
        return f"{self.replicates:,}"

    def size_fault(self, settings: int) -> str | None:
        """Describe the limit that a store with results at this many settings would exceed, or return None."""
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
