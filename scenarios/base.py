"""The interface of data-generating processes. The built-in ones and users' functions both implement it."""

import dataclasses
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
    from estimators.data.sample import Sample
    from estimators.data.units import Units

#: The digest of built-in code. Raise it when a correction changes the data, so that stores are not mixed.
BUILT_IN = "built-in 1"


class Randomness(Protocol):
    """Each replicate's own random numbers, in two forms."""

    def generator(self, replicate: int) -> np.random.Generator: ...

    def words(self, replicate: int) -> NDArray[np.uint64]: ...


class Truth(NamedTuple):
    """The value of an estimand in the population, and among the rows used: numbers, or arrays over the targets."""

    population: Any = math.nan
    analysed: Any = math.nan


class Prepared(ABC):
    """A data set as the built-in estimators see it."""

    sample: "Sample"

    def units(self) -> "Units | None":
        """Of the bootstrap, if they may not be simply the clusters."""
        return None

    @abstractmethod
    def truth(self, estimand: Estimand, clusters: Ints) -> Truth:
        """For an estimator that used these clusters of the sample."""


class Dataset(ABC):
    """One replicate's data, and what is true of them."""

    covariates: tuple[str, ...] | None = None  # to adjust for, where an estimator does not say
    warnings: tuple[str, ...] = ()  # on the truths that were asked for, for the user to be told once

    @abstractmethod
    def copy(self) -> Any:
        """The data, for an estimator to use as it likes."""

    def view(self) -> Any:
        """The data, for code that leaves them as they are."""
        return self.copy()

    @abstractmethod
    def truth(self, estimand: Estimand, weights: Floats | None = None, treated: Bools | None = None) -> Truth:
        """For an estimator that gave the rows these weights in its average, and took these to be treated."""

    def truths(self, targets: Targets | None) -> Truth:
        """For an estimator that says nothing of its estimand. A target may be the name of a scale."""
        if targets is None:
            return self.truth(Estimand())
        truths = [self.truth(Estimand(SCALES[name])) if name in SCALES else Truth() for name in targets.labels]
        return Truth(*np.array(truths).T)

    def prepare_directly(self, roles: Roles) -> Prepared | None:
        """A quicker way to a sample than through a DataFrame, where there is one."""
        return None


class Process(ABC):
    """Makes data sets. The driver asks it about parameters, and workers ask it for data."""

    name: str
    digest: str  # of its code
    columns: tuple[str, ...] | None = None  # of its DataFrames, if they are known beforehand
    known_to_be_reproducible = False  # whether tests hold it to its seed, so that a run need not check that
    targets: Targets | None = None  # the study's, once a worker has loaded it

    def continues(self, name: str, digest: str) -> bool:
        """Return whether a store's process, of this name and digest, is this one, although perhaps edited since.

        A user's function may be renamed, so it continues any function. Its digest then shows whether it was edited.
        """
        return digest != BUILT_IN

    @abstractmethod
    def parameter_names(self) -> Collection[str]: ...

    def takes(self, name: str) -> bool:
        return name in self.parameter_names()

    @abstractmethod
    def defaults(self, given: Collection[str]) -> dict[str, Any]:
        """Check the names of the parameters that were given, and return the defaults."""

    def check_value(self, name: str, value: Any) -> Any:
        return value

    def check_settings(self, settings: Iterable[dict[str, Any]]) -> None:  # noqa: B027
        """Raise an `OptionError` for values that do not go together."""

    def calibration(self, parameters: dict[str, Any]) -> dict[str, Any] | None:
        """If it was fitted to real data: what a report can say of those, given the fixed parameters. Never rows."""
        return None

    @abstractmethod
    def at(self, parameters: dict[str, Any], randomness: Randomness) -> Callable[[int], Dataset]:
        """From a replicate's index to its data, at one setting."""

    def generators(self) -> list[Any]:
        """Generators that it keeps from one call to the next, and that must be seeded for each."""
        return []


class BuiltInProcess(Process):
    """Its parameters are the fields of a dataclass, which gives their types and defaults."""

    parameters: type
    digest = BUILT_IN
    known_to_be_reproducible = True

    def continues(self, name: str, digest: str) -> bool:
        """Compare the names, since all built-in processes have the same digest."""
        return name == self.name

    def parameter_names(self) -> Collection[str]:
        return annotations(self.parameters)

    def defaults(self, given: Collection[str]) -> dict[str, Any]:
        known = annotations(self.parameters)
        for name in given:
            if name not in known:
                raise OptionError(name, f"unknown parameter {name!r} for process {self.name}. {suggest(name, known)}")
        return dataclasses.asdict(self.parameters())

    def check_value(self, name: str, value: Any) -> Any:
        return check(name, value, annotations(self.parameters)[name])

    def check_settings(self, settings: Iterable[dict[str, Any]]) -> None:
        for setting in settings:
            self.parameters(**setting)


def built_in_processes() -> dict[str, BuiltInProcess]:
    return {process.name: process() for process in implementations(BuiltInProcess)}
