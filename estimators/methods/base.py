"""The interface of methods of estimation, and the choice of one for a set of options."""

from abc import ABC, abstractmethod
from typing import Any, ClassVar, NamedTuple

from estimators.data.rows import Rows
from estimators.methods.scales import SCALES, Estimand
from estimators.models.base import OutcomeModel
from estimators.models.families.base import family_named
from estimators.models.fits import Grouped, GroupFits
from estimators.spec import PRESETS, Roles, Spec
from estimators.support.arrays import Floats
from estimators.support.discovery import implementations
from estimators.support.errors import OptionError, suggest


class Limit(NamedTuple):
    """The only values of an option that a method can honour."""

    values: tuple[Any, ...]
    reason: str  # follows the method's title


class Method(ABC):
    """Gives the mean outcomes under both treatments in each group of clusters.

    Trimming, grouping, averaging the groups, scales and the bootstrap are the same for every method. Making one
    checks the options: it raises an `OptionError` for any that it cannot honour.
    """

    name: str
    title = "this estimator"  # in refusals
    limits: ClassVar[dict[str, Limit]] = {}
    model: OutcomeModel | None = None  # from which its analytic SE, if it has one, gets its degrees of freedom
    modules: tuple[str, ...] = ()  # slow to import, so that a worker does so before any time limit starts
    within_clusters_only = False  # whether a cluster with one treatment says nothing of the effect
    weights_are_counts = False  # whether the scale of the row weights changes the estimate
    revision = 1  # raised when a correction changes its results, so that a store does not mix the two

    def __init__(self, spec: Spec) -> None:
        for option, (values, reason) in self.limits.items():
            if (value := getattr(spec, option)) not in values:
                raise OptionError(option, f"{self.title} cannot honour {option} ({value!r}): {reason}.")
        self.spec = spec
        self.family = family_named(spec.family)
        if spec.scale not in self.family.scales:
            raise OptionError("scale", f"scale {spec.scale!r} is for binary outcomes. Set family to 'binomial'.")
        self.estimand = Estimand(SCALES[spec.scale], treated_only=spec.treated_only)

    @classmethod
    def handles(cls, spec: Spec) -> bool:
        return spec.approach == cls.name

    def check_roles(self, roles: Roles) -> None:  # noqa: B027
        """Raise an `OptionError` for options of the data that it cannot honour."""

    @abstractmethod
    def estimate_groups(self, data: Grouped) -> GroupFits: ...

    @abstractmethod
    def describe(self, *, weighted: bool) -> dict[str, str]:
        """Entries for the methods text."""

    def standard_error(self, *, weighted: bool) -> str | None:
        """The kind of analytic SE in words, or None if there is none."""
        return None

    def row_weights(self, data: Grouped) -> tuple[Floats, Floats] | None:
        """If it weights rows to balance them: each row's weight before and after, which is 0 if it is left out."""
        return None

    def warnings(self, rows: Rows, *, analytic_se: bool) -> list[str]:
        """Reasons for doubt on these data. `analytic_se` says whether the interval rests on that."""
        return []

    def _on_modifiers(self, rows: Rows) -> list[str]:
        """For a regression, whose effect varies with a covariate only through an interaction."""
        if not self.estimand.treated_only or len(rows.names) == 1 or len(rows.modifiers):
            return []
        return [
            "The model lets no covariate modify the effect, so this misses any way in which the treated differ in "
            "those. For the effect among the treated, name them in the option interactions, or use wg_aipw."
        ]


def make_method(spec: Spec) -> Method:
    method: Method = next(method for method in implementations(Method) if method.handles(spec))(spec)
    return method


def presets() -> dict[str, dict[str, Any]]:
    """Those of `spec.PRESETS`, and for each method that none of them uses, a pooled one under its own name."""
    used = {preset.get("approach", Spec.approach) for preset in PRESETS.values()}
    others = [method.name for method in implementations(Method) if method.name not in used]
    return PRESETS | {name: {"approach": name, "model": Spec.model, "groups": 1} for name in others}


def preset_options(name: str) -> dict[str, Any]:
    """The options that a preset stands for."""
    if not isinstance(name, str) or name not in presets():
        raise OptionError("preset", f"unknown estimator {name!r}. {suggest(name, presets())}")
    return dict(presets()[name])
