"""The interface of methods of estimation, and the choice of one for a set of options.

A method, such as g-computation or weighting, estimates the effect in each group of clusters. To add one, put a subclass
of `Method` in a module of this folder. A *preset* is the name of a built-in estimator, such as `wg_rem`, which stands
for a set of options and so for a method.
"""

from abc import ABC, abstractmethod
from typing import TYPE_CHECKING, Any, ClassVar, NamedTuple

from estimators.data.rows import Rows
from estimators.methods.scales import SCALES, Estimand
from estimators.models.base import OutcomeModel
from estimators.models.families.base import family_named
from estimators.models.fits import BASELINE, GroupedSample, GroupFits
from estimators.spec import PRESETS, Roles, Spec
from estimators.support.arrays import Floats
from estimators.support.discovery import implementations
from estimators.support.errors import OptionError, suggest

if TYPE_CHECKING:
    from estimators.data.batch import Batch


class AllowedValues(NamedTuple):
    """The only values of an option that a method can honour."""

    values: tuple[Any, ...]
    reason: str  # ends the refusal of any other value, which opens with the method's title


class Method(ABC):
    """A method of estimation, which gives the mean outcomes under both treatments in each group of clusters.

    Trimming, grouping, averaging the groups, scales and the bootstrap are the same for every method, and are left to
    `estimators.inference`. Making one checks the options: it raises an `OptionError` for any that it cannot honour.
    """

    name: str  # the value of `Spec.approach` that stands for it
    title = "this estimator"  # what a refusal of an option calls it
    allowed_values: ClassVar[dict[str, AllowedValues]] = {}  # for each option that it restricts
    model: OutcomeModel | None = None  # from which its analytic SE, if it has one, gets its degrees of freedom
    modules: tuple[str, ...] = ()  # slow to import, so that a worker does so before any time limit starts
    within_clusters_only = False  # whether a cluster with one treatment says nothing of the effect
    weights_are_counts = False  # whether the scale of the row weights changes the estimate
    fits_outcome = True  # whether it has a model of the outcome, and so can use interactions
    lets_context_modify = False  # whether it models how the effect varies with the clusters' context
    weights_clusters = False  # whether it weights clusters by the precision of their effects, and allows for their size
    fits_batches = False  # whether `estimate_groups` honours `GroupedSample.is_batch`, which only saves time
    reads_rows = True  # whether that needs a sample's rows, and not only their sums
    revision = 1  # raised when a correction changes its results, so that a store does not mix the two

    def __init_subclass__(cls) -> None:
        """Keep `fits_batches` from being inherited, as a subclass may use more than a group's own clusters."""
        cls.fits_batches = vars(cls).get("fits_batches", False)

    def __init__(self, spec: Spec) -> None:
        for option, allowed in self.allowed_values.items():
            value = getattr(spec, option)
            if value not in allowed.values:
                raise OptionError(option, f"{self.title} cannot honour {option} ({value!r}): {allowed.reason}.")
        self.spec = spec
        self.family = family_named(spec.family)
        if spec.scale not in self.family.scales:
            raise OptionError("scale", f"scale {spec.scale!r} is for binary outcomes. Set family to 'binomial'.")
        self.estimand = Estimand(SCALES[spec.scale], treated_only=spec.treated_only)

    @classmethod
    def handles(cls, spec: Spec) -> bool:
        """Return whether this is the method that the options ask for."""
        return spec.approach == cls.name

    def check_roles(self, roles: Roles) -> None:  # noqa: B027
        """Raise an `OptionError` for options of the data that it cannot honour."""

    @abstractmethod
    def estimate_groups(self, data: GroupedSample) -> GroupFits:
        """Estimate the effect in each group of clusters, and return the table that has a row for each."""

    @abstractmethod
    def describe(self, *, weighted: bool) -> dict[str, str]:
        """Return its entries for the methods text, by heading. `weighted` says whether there are survey weights."""

    @property
    def takes_batches(self) -> bool:
        """Whether many samples can be estimated at once.

        Each must be asked for the same number of groups. CR2 is left out, as it needs every group to be estimable.
        """
        spec = self.spec
        return self.fits_batches and spec.groups != "auto" and spec.min_clusters <= 1 and spec.se != "cr2"

    def can_batch(self, batch: "Batch") -> bool:
        """Return whether these samples can be estimated together, which a method that `takes_batches` may refuse."""
        return self.takes_batches and batch.pool.given_groups is None

    def untreated_means(self, data: GroupedSample, fitted: GroupFits) -> Floats:
        """Return each group's standardised mean outcome without treatment, given its fits to these data.

        A method whose fits leave that out, as they may for speed, works it out here.
        """
        return fitted.table[:, BASELINE]

    def cluster_terms(self, data: GroupedSample, treatment: str, cluster: str) -> list[str]:
        """Return its outcome model's terms for the clusters, as R writes them, given the names of the two columns."""
        if self.model and self.model.random_intercept:
            return [f"(1 | {cluster})"]
        return [f"factor({cluster})"] if self.model and self.model.fixed_effects else []

    def describe_adaptations(self, data: GroupedSample) -> dict[str, str]:
        """Return further entries for the methods text, on whatever it does differently for these data."""
        return {}

    def standard_error(self, *, weighted: bool) -> str | None:
        """Return the kind of analytic SE in words, or None if there is none."""
        return None

    def row_weights(self, data: GroupedSample) -> tuple[Floats, Floats] | None:
        """Return each row's weight before and after balancing, or None if the method does not weight rows.

        The weights of a row that is left out are 0.
        """
        return None

    def warnings(self, rows: Rows, *, analytic_se: bool) -> list[str]:
        """Return the method's own warnings for these data. `analytic_se` says whether the interval rests on that SE."""
        return []


def make_method(spec: Spec) -> Method:
    """Make the method that the options ask for. Raise an `OptionError` for any that it cannot honour."""
    method_class = next(each for each in implementations(Method) if each.handles(spec))
    method: Method = method_class(spec)
    return method


def presets() -> dict[str, dict[str, Any]]:
    """Return the options of every preset, by name.

    They are those of `spec.PRESETS`, and for each method that none of those uses, a pooled one under its own name.
    """
    used = {preset.get("approach", Spec.approach) for preset in PRESETS.values()}
    others = [method.name for method in implementations(Method) if method.name not in used]
    return PRESETS | {name: {"approach": name, "model": Spec.model, "groups": 1} for name in others}


def preset_options(name: str) -> dict[str, Any]:
    """Return a copy of the options that a preset stands for. Raise an `OptionError` if there is no such preset."""
    if not isinstance(name, str) or name not in presets():
        raise OptionError("preset", f"unknown estimator {name!r}. {suggest(name, presets())}")
    return dict(presets()[name])
