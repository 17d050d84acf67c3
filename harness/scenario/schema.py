"""The keys of a scenario file, with their types and defaults. docs/reference/scenarios.md explains them to users.

Each field of these dataclasses is a key, and is checked against its annotation when the file is read. A key that is
annotated `Any` can be written in several forms, and is checked by the code that reads it.
"""

from dataclasses import dataclass
from typing import Annotated, Any, Literal

from annotated_types import Ge, Gt, Le

from estimators.support.errors import OptionError
from estimators.support.options import Level, Seed
from harness.options import Over

MOST_REPLICATES = 1_000_000_000
MOST_CHECKS = 1_000  # of a setting's precision

Count = Annotated[int, Ge(1), Le(MOST_REPLICATES)]


@dataclass(frozen=True)
class Scenario:
    """The top-level keys of a scenario, as they are written. Only `process` and `estimators` are required."""

    name: str | None = None
    description: str | None = None
    process: Any = None  # makes one data set, and knows its truth
    prepare: Any = None  # a function that runs before the replicates, and whose result they share
    files: Any = None  # the data files that the user's code reads
    cases: Any = None  # a table of parameter values, with a row for each case
    parameters: dict[str, Any] | None = None  # of `process` and `prepare`
    together: list[Any] | None = None  # swept parameters or options whose values are paired rather than crossed
    exclude: list[Any] | None = None  # rules for the settings, or estimators, to leave out
    targets: Any = None  # the quantities that one fit estimates, if there are several
    estimators: Any = None
    score: Any = None  # a function of each estimator's result and the truth, which gives the numbers to store
    estimator_defaults: dict[str, Any] | None = None  # options for every built-in estimator
    replicates: Any = 500  # a number, or the keys of `Precision`
    seed: Seed = 0
    streams: Literal["shared", "independent"] = "shared"  # whether the settings use the same random numbers
    level: Level = 0.95  # of confidence intervals
    alpha: Level | None = None  # at which p-values are tested; None stands for 1 - level
    null_value: float | dict[Any, float] | None = None  # what `rejection` tests: one value, or one for each target
    measures: Any = None  # the measures that tables, figures and the report lead with
    over: Over | None = None  # whether those measures, and any precision rule, pool the targets
    reference: str | None = None  # the estimator that the others are held against; None stands for the first
    labels: dict[Any, Any] | None = None  # the words by which tables and figures show the study's names
    timing: bool = False  # whether to store the seconds that each call of an estimator takes
    time_limit: Annotated[float, Gt(0)] | None = None  # in seconds, for one call of the process or an estimator

    def __post_init__(self) -> None:
        for key, example in (("process", "unmeasured-context"), ("estimators", "[lm, rem]")):
            if not getattr(self, key):
                raise OptionError(key, f"the scenario has no {key}. Add a line such as '{key}: {example}'.")
        name = self.name
        if name is not None and (
            not 0 < len(name.encode()) <= 150 or not name.isprintable() or name[0] == "." or set(name) & set("/\\")
        ):
            raise OptionError(
                "name", f"{name[:60]!r} cannot name a file. Use up to 150 characters, with no slash or leading dot."
            )


@dataclass(frozen=True)
class Precision:
    """A rule for stopping by precision, which a scenario gives under `replicates` in place of a number.

    Each setting is run until the Monte Carlo SE of `measure` is at most `mcse`, for every estimator and target.
    """

    mcse: Annotated[float, Gt(0)] = 0.0  # required: the default only shows that it was left out
    measure: Any = "bias"  # a name, or a user's function
    min: Annotated[int, Ge(10), Le(MOST_REPLICATES)] = 100  # the fewest replicates of a setting
    max: Count = 10_000  # the most replicates of a setting
    every: Count | None = None  # the replicates between two checks

    def __post_init__(self) -> None:
        if not self.mcse:
            raise OptionError("mcse", "stopping by precision needs a target. Add one, such as 'mcse: 0.005'.")
        if self.min > self.max:
            raise OptionError("max", f"max ({self.max:,}) is below min ({self.min:,}). Raise it.")
        if self.every and (self.max - self.min) / self.every > MOST_CHECKS:
            raise OptionError("every", f"that is over the limit of {MOST_CHECKS:,} checks. Raise 'every'.")

    def checkpoints(self) -> list[int]:
        """Return the numbers of replicates at which precision is checked, from `min` to `max`.

        They rise in steps of `every`, or else each is half as large again as the last.
        """
        counts = [self.min]
        while counts[-1] < self.max:
            counts.append(min(self.max, counts[-1] + (self.every or counts[-1] // 2)))
        return counts
