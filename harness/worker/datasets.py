"""One replicate's data, from the built-in process or a user's, behind one interface."""

import copy
import math
from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import numpy as np

from estimators.arrays import Floats
from harness.worker.outputs import BadOutput, read_generated
from harness.worker.streams import Stream

if TYPE_CHECKING:
    from estimators.sample import Sample
    from scenarios.unmeasured_context import Clustered


class Dataset:
    """Estimators share it, so it hands out copies and keeps what they have in common."""

    __slots__ = ("clustered", "samples")

    clustered: "Clustered | None"
    samples: "dict[str, tuple[Sample, Any]]"

    def copy(self) -> Any:
        """The data, for an estimator to use as it likes."""
        raise NotImplementedError

    def truths(self) -> tuple[float, float]:
        """The population and analysed truths of an estimator that uses every row."""
        raise NotImplementedError

    def truths_among(self, shares: Floats, estimand: str, scale: str) -> tuple[float, float]:
        """The same for a built-in estimator that gave the rows these shares in its average."""
        raise NotImplementedError


class BuiltInData(Dataset):
    __slots__ = ()

    clustered: "Clustered"

    def __init__(self, clustered: "Clustered") -> None:
        self.clustered, self.samples = clustered, {}

    def copy(self) -> Any:
        return self.clustered.frame()

    def truths(self) -> tuple[float, float]:
        return self.truths_among(np.ones(self.clustered.rows.starts[-1]), "ate", "difference")

    def truths_among(self, shares: Floats, estimand: str, scale: str) -> tuple[float, float]:
        return self.clustered.truth(None, estimand, scale), self.clustered.truth(shares, estimand, scale)


class UsersData(Dataset):
    __slots__ = ("data", "truth")

    def __init__(self, returned: Any) -> None:
        self.data, self.truth = read_generated(returned)
        self.clustered, self.samples = None, {}

    def copy(self) -> Any:
        return copy.deepcopy(self.data)

    def truths(self) -> tuple[float, float]:
        return self.truth.population, self.truth.analysed

    def truths_among(self, shares: Floats, estimand: str, scale: str) -> tuple[float, float]:
        population, analysed, individual = self.truth
        if individual is not None and individual.shape != shares.shape:
            raise BadOutput(f"the truth has {individual.size} individual effects for {len(shares)} rows")
        if individual is not None and scale == "difference":
            return population, float(np.average(individual, weights=shares))
        return population, analysed if shares.all() else math.nan  # unknown for a part of the rows


def generator(
    function: Callable[..., Any] | None, parameters: dict[str, Any], stream: Stream
) -> Callable[[int], Dataset]:
    """From a replicate's index to its data."""
    if function is None:
        from scenarios.parameters import Parameters
        from scenarios.unmeasured_context import Process

        process = Process(Parameters(**parameters))
        return lambda replicate: BuiltInData(process(stream.words(replicate)))
    fresh = fresh_copies(parameters)
    return lambda replicate: UsersData(function(stream.generator(replicate), **fresh()))


def fresh_copies(arguments: dict[str, Any]) -> Callable[[], dict[str, Any]]:
    """A source of keyword arguments that one call cannot alter for the next."""
    if any(isinstance(value, list | dict) for value in arguments.values()):
        return lambda: copy.deepcopy(arguments)
    return lambda: arguments
