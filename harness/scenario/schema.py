"""The keys of a scenario file. docs/scenarios.md explains them."""

from dataclasses import dataclass
from typing import Annotated, Any, Literal

from annotated_types import Ge, Gt, Le

from estimators.support.errors import OptionError
from estimators.support.options import Level, Seed

MOST_REPLICATES = 1_000_000_000
MOST_CHECKS = 1_000

Count = Annotated[int, Ge(1), Le(MOST_REPLICATES)]


@dataclass(frozen=True)
class Scenario:
    name: str | None = None
    description: str = ""
    process: Any = None
    prepare: Any = None
    files: Any = None
    cases: Any = None
    parameters: dict[str, Any] | None = None
    together: list[Any] | None = None
    exclude: list[Any] | None = None
    targets: Any = None
    estimators: Any = None
    estimator_defaults: dict[str, Any] | None = None
    replicates: Any = 500
    seed: Seed = 0
    streams: Literal["shared", "independent"] = "shared"
    level: Level = 0.95
    null_value: float | dict[Any, float] | None = None
    measures: Any = None
    timing: bool = False
    time_limit: Annotated[float, Gt(0)] | None = None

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
    """Run each setting until the Monte Carlo error of `measure` is at most `mcse`, for every estimator and target."""

    mcse: Annotated[float, Gt(0)] = 0.0
    measure: Any = "bias"  # a name, or a user's function
    min: Annotated[int, Ge(10), Le(MOST_REPLICATES)] = 100
    max: Count = 10_000
    every: Count | None = None

    def __post_init__(self) -> None:
        if not self.mcse:
            raise OptionError("mcse", "stopping by precision needs a target. Add one, such as 'mcse: 0.005'.")
        if self.min > self.max:
            raise OptionError("max", f"max ({self.max:,}) is below min ({self.min:,}). Raise it.")
        if self.every and (self.max - self.min) / self.every > MOST_CHECKS:
            raise OptionError("every", f"that is over the limit of {MOST_CHECKS:,} checks. Raise 'every'.")

    def checkpoints(self) -> list[int]:
        """The counts at which precision is checked: steps of `every`, or else growth by half."""
        counts = [self.min]
        while counts[-1] < self.max:
            counts.append(min(self.max, counts[-1] + (self.every or counts[-1] // 2)))
        return counts
