"""The interface of data-generating processes, which the built-in ones and users' functions both implement.

A `Process` is given the parameters of one setting, and makes a `Dataset` for each replicate. A data set hands its data
to the estimators, and says what the `Truth` is for each of them. To add a built-in process, put a subclass of
`BuiltInProcess` in a module beside this one.
"""

import dataclasses
import inspect
import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Collection, Iterable
from typing import TYPE_CHECKING, Any, NamedTuple, Protocol

import numpy as np
from numpy.typing import NDArray

from estimators.methods.scales import SCALES, Estimand
from estimators.spec import Roles
from estimators.support.arrays import Bools, Floats, Ints
from estimators.support.discovery import implementations
from estimators.support.errors import OptionError, suggest
from estimators.support.options import annotations, check
from scenarios.targets import Targets

if TYPE_CHECKING:
    from estimators.data.batch import Batch
    from estimators.data.sample import Sample
    from estimators.data.units import SamplingUnits

#: The digest of built-in code. Raise it when a correction changes the data, so that stores are not mixed.
BUILT_IN_DIGEST = "built-in 1"


class Randomness(Protocol):
    """A source of each replicate's own random numbers, which it offers in two forms."""

    def generator(self, replicate: int) -> np.random.Generator:
        """Return a new NumPy generator that is seeded for this replicate."""

    def words(self, replicate: int) -> NDArray[np.uint64]:
        """Return four random 64-bit words for this replicate, as the seed of a compiled generator."""


class Truth(NamedTuple):
    """The true value of an estimand, in the population and among the rows that an estimator used.

    Each is a number, or an array over the study's targets. NaN means that there is no truth, or that it is unknown.
    """

    population: Any = math.nan
    analysed: Any = math.nan


class SampleWithTruth(ABC):
    """A data set in the form that the built-in estimators analyse, with the truth for any of its clusters.

    Estimators that give the columns the same roles share one of these within a replicate.
    """

    sample: "Sample"

    def units(self) -> "SamplingUnits | None":
        """Return the sampling units that the bootstrap draws, or None if they are simply the clusters."""
        return None

    @abstractmethod
    def truth(self, estimand: Estimand, clusters: Ints) -> Truth:
        """Return the truth for an estimator that used these clusters of the sample."""


class BatchWithTruth(ABC):
    """The data sets of some replicates as one batch, with the truths for any of their clusters."""

    batch: "Batch"

    @abstractmethod
    def truths(self, estimand: Estimand, clusters: Ints, edges: Ints, is_wanted: Bools) -> Truth:
        """Return arrays of the truths, for an estimator that used `clusters[edges[s] : edges[s + 1]]` in sample s.

        That of a sample which is not wanted may be anything.
        """


class BatchRequest(NamedTuple):
    """What a study's estimators need of its batches."""

    roles: dict[str, Roles]  # each choice of the columns' roles, under a key
    with_rows: bool  # whether any estimator reads the rows, or has a truth that depends on more than the clusters


class BatchSource(ABC):
    """A process at one setting, as it makes many data sets at once. Each is the same as if it were made alone."""

    size: int  # the most replicates that a batch should have

    @abstractmethod
    def make(self, replicates: range) -> dict[str, BatchWithTruth]:
        """Make the batch of these replicates for each choice of roles that was requested."""


class Dataset(ABC):
    """One replicate's data, and what is true of them. A subclass must provide `copy` and `truth`."""

    covariates: tuple[str, ...] | None = None  # the columns to adjust for, where an estimator names none
    warnings: tuple[str, ...] = ()  # about the truths that were asked for; the user is told each once
    truth_fault = ""  # why the truth cannot be read as numbers, if so; only a score can then use it
    foreign: Any = None  # the data as another language keeps them, if it made them

    @abstractmethod
    def copy(self) -> Any:
        """Return a copy of the data, which an estimator may alter."""

    def view(self) -> Any:
        """Return the data for code that does not alter them, which may spare a copy."""
        return self.copy()

    @abstractmethod
    def truth(self, estimand: Estimand, weights: Floats | None = None, treated: Bools | None = None) -> Truth:
        """Return the truth for an estimator of this estimand.

        `weights` gives each row's weight in the estimator's average, which is 0 for a row that it left out. None means
        that it used them all. `treated` marks the rows that it took to be treated, for an effect among those.
        """

    def truths(self, targets: Targets | None) -> Truth:
        """Return the truth for an estimator that does not state its estimand, such as a user's function.

        Without targets it is the average effect as a difference. With them, a target that is the name of a scale has
        the average effect on that scale, and any other has NaN.
        """
        if targets is None:
            return self.truth(Estimand())
        truths = [self.truth(Estimand(SCALES[name])) if name in SCALES else Truth() for name in targets.labels]
        population, analysed = np.array(truths).T
        return Truth(population, analysed)

    def truth_for_score(self, truth: Truth, targets: Targets | None) -> Any:
        """Return the truth as a score is given it, for an estimator whose errors are taken against `truth`.

        By default it is the population's value, or a mapping of those by target.
        """
        return dict(zip(targets.labels, truth.population.tolist(), strict=True)) if targets else truth.population

    def make_sample(self, roles: Roles) -> SampleWithTruth | None:
        """Build the sample for these roles of the columns, without the cost of a DataFrame.

        Return None if that cannot be done. The caller then reads the sample from the data's DataFrame.
        """
        return None


class Process(ABC):
    """A data-generating process. The driver asks it about its parameters, and the workers ask it for data."""

    name: str
    digest: str  # a hash of its code, which a store keeps
    columns: tuple[str, ...] | None = None  # the columns of its DataFrames, if they are known beforehand
    known_to_be_reproducible = False  # whether tests hold it to its seed, so that a run need not check that
    targets: Targets | None = None  # the study's targets, which a worker sets when it loads the process

    def continues(self, name: str, digest: str) -> bool:
        """Return whether a store's process, of this name and digest, is this one, although perhaps edited since.

        A user's function may be renamed, so it continues any function. Its digest then shows whether it was edited.
        """
        return digest != BUILT_IN_DIGEST

    @abstractmethod
    def parameter_names(self) -> Collection[str]:
        """Return the names of the parameters that the process declares."""

    def takes(self, name: str) -> bool:
        """Return whether the process accepts a parameter of this name."""
        return name in self.parameter_names()

    @abstractmethod
    def defaults(self, given: Collection[str]) -> dict[str, Any]:
        """Check the names of the parameters that were given, and return the default values by name."""

    def check_value(self, name: str, value: Any) -> Any:
        """Return a parameter's value as the process takes it, or raise an `OptionError`. By default any is valid."""
        return value

    def check_settings(self, settings: Iterable[dict[str, Any]]) -> None:  # noqa: B027
        """Raise an `OptionError` if any setting has values that do not go together."""

    def calibration(self, parameters: dict[str, Any]) -> dict[str, Any] | None:
        """Return what a report can say of the real data that the process was fitted to, or None if it was not.

        `parameters` has the scenario's fixed parameters. The result goes into the store, so it never holds rows.
        """
        return None

    @abstractmethod
    def at(self, parameters: dict[str, Any], randomness: Randomness) -> Callable[[int], Dataset]:
        """Return the function that makes a replicate's data set from its index, at this setting of the parameters."""

    def batches_at(
        self, parameters: dict[str, Any], randomness: Randomness, request: BatchRequest
    ) -> BatchSource | None:
        """Return what makes many of this setting's data sets at once, if it can meet the request. That saves time."""
        return None

    def generators(self) -> list[Any]:
        """Return the random generators that the process keeps between calls, which must be seeded for each call."""
        return []


class BuiltInProcess(Process):
    """A process that comes with the package, and that a scenario chooses by its name.

    Its parameters are the fields of a dataclass, which gives their types and defaults.
    """

    parameters: type  # the dataclass
    digest = BUILT_IN_DIGEST
    known_to_be_reproducible = True

    @property
    def description(self) -> str:
        """The docstring of its module, which a study's description quotes, and so is written for users."""
        return inspect.getdoc(inspect.getmodule(self)) or ""

    def continues(self, name: str, digest: str) -> bool:
        """Return whether a store's process has this name, since all built-in processes have the same digest."""
        return name == self.name

    def parameter_names(self) -> Collection[str]:
        """Return the names of the fields of the dataclass of parameters."""
        return annotations(self.parameters)

    def defaults(self, given: Collection[str]) -> dict[str, Any]:
        """Return every parameter's default. Raise an `OptionError` if a name that was given is unknown."""
        known = annotations(self.parameters)
        for name in given:
            if name not in known:
                raise OptionError(name, f"unknown parameter {name!r} for process {self.name}. {suggest(name, known)}")
        return dataclasses.asdict(self.parameters())

    def check_value(self, name: str, value: Any) -> Any:
        """Check a value against the type and the limits of its field, and return it."""
        return check(name, value, annotations(self.parameters)[name])

    def check_settings(self, settings: Iterable[dict[str, Any]]) -> None:
        """Build the dataclass for each setting, so that it can refuse values that do not go together."""
        for setting in settings:
            self.parameters(**setting)


def built_in_processes() -> dict[str, BuiltInProcess]:
    """Return an instance of each built-in process, by its name in scenario files."""
    return {process.name: process() for process in implementations(BuiltInProcess)}
