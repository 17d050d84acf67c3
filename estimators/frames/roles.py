"""Which columns play which part in an analysis."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any, Literal

from estimators.errors import OptionError, suggest
from estimators.spec import Spec
from estimators.validation import annotations, build

SINGLE_COLUMNS = ("outcome", "treatment", "cluster", "weights", "cluster_weights", "psu", "strata", "group_column")


@dataclass(frozen=True)
class Roles:
    """The default names are those of the built-in process. docs/estimate.md explains each option."""

    outcome: str = "y"
    treatment: str = "a"
    cluster: str = "cluster"
    adjust: tuple[str, ...] | None = None
    interactions: tuple[str, ...] = ()
    formula: str | None = None
    weights: str | None = None
    cluster_weights: str | None = None
    weight_scaling: Literal["none", "size", "effective"] = "none"
    average: Literal["rows", "weighted"] = "rows"
    psu: str | None = None
    strata: str | None = None
    group_column: str | None = None
    treated: str | bool | float | None = None
    event: str | bool | float | None = None
    categorical: tuple[str, ...] = ()
    numeric: tuple[str, ...] = ()
    missing: dict[str, Any] = field(default_factory=dict)

    def __post_init__(self) -> None:
        if self.formula is not None and (self.adjust or self.interactions):
            raise OptionError("formula", "give either a formula, or adjust and interactions, not both.")
        if self.weight_scaling != "none" and not self.weights:
            raise OptionError("weight_scaling", "weight scaling needs row weights. Name their column in weights.")
        if self.average == "weighted" and not (self.weights or self.cluster_weights):
            raise OptionError("average", "a weighted average needs weights. Name their column in weights.")
        if both := set(self.categorical) & set(self.numeric):
            raise OptionError("numeric", f"{min(both)!r} is listed as both categorical and numeric. Choose one.")

    def named_columns(self) -> list[tuple[str, str]]:
        """Every column that an option names outside the formula, with that option."""
        lists = ("adjust", "interactions", "categorical", "numeric", "missing")
        singles = [(option, getattr(self, option)) for option in SINGLE_COLUMNS if getattr(self, option)]
        return singles + [(option, name) for option in lists for name in getattr(self, option) or ()]

    def check_against(self, columns: Iterable[str]) -> None:
        for option, name in self.named_columns():
            if name not in columns:
                raise OptionError(option, f"the data have no column {name!r}. {suggest(name, columns)}")


def split_options(options: Mapping[str, Any]) -> tuple[Spec, Roles]:
    """Check a built-in estimator's options, and part those of the method from those of the data."""
    of_data = annotations(Roles)
    for name in options:
        if name not in of_data and name not in annotations(Spec):
            raise OptionError(name, f"unknown option {name!r}. {suggest(name, [*annotations(Spec), *of_data])}")
    spec = build(Spec, {name: value for name, value in options.items() if name not in of_data})
    roles = build(Roles, {name: value for name, value in options.items() if name in of_data})
    spec.robust(weighted=bool(roles.weights or roles.cluster_weights))
    return spec, roles
