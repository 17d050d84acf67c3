"""The interface of outcome models, and the choice of one for a set of options.

G-computation fits a model m(a, x) of the mean outcome given the treatment and the covariates. It then *standardises*:
it averages m(1, x) and m(0, x) over the rows, and their difference is the effect. An outcome model does both steps, in
each group of clusters. To add one, define a subclass in a module of this folder.
"""

from abc import ABC, abstractmethod

from estimators.models.families.base import family_named
from estimators.models.fits import GroupedSample, GroupFits
from estimators.spec import Spec
from estimators.support.discovery import implementations
from estimators.support.errors import OptionError, suggest


class OutcomeModel(ABC):
    """A model that is fitted in each group of clusters, and whose predictions are averaged under both treatments.

    Making one checks the options: it raises an `OptionError` for any that it cannot honour.
    """

    names: tuple[str, ...] = ()  # the values of the option `model` that stand for it
    modules: tuple[str, ...] = ()  # those that are slow to import, which a worker imports before any time limit starts
    takes_model_options = False  # whether the option `model_options` applies to it
    random_intercept = False  # whether each cluster has a random intercept
    fixed_effects = False  # whether each cluster has a fixed intercept
    fits_batches = False  # whether it honours `GroupedSample.is_batch`, which only saves time
    reads_rows = True  # whether it needs a sample's rows, and not only their sums

    def __init_subclass__(cls) -> None:
        """Keep `fits_batches` from being inherited, as a subclass may use more than a group's own clusters."""
        cls.fits_batches = vars(cls).get("fits_batches", False)

    def __init__(self, spec: Spec) -> None:
        if spec.model_options and not self.takes_model_options:
            raise OptionError(
                "model_options", f"model_options is for scikit-learn models, not {spec.model!r}. Remove it."
            )
        if spec.se == "cr2" and not self.has_cr2(spec):
            raise OptionError(
                "se", "CR2 is for lm, wg_lm and fe, with a continuous outcome and the fast engine. Use se 'robust'."
            )
        self.spec = spec
        self.family = family_named(spec.family)

    @classmethod
    def handles(cls, spec: Spec) -> bool:
        """Return whether this class is the one to fit the model that the options ask for."""
        return isinstance(spec.model, str) and spec.model in cls.names

    @classmethod
    def has_cr2(cls, spec: Spec) -> bool:
        """Return whether the model can give the bias-reduced (CR2) sandwich SE under these options."""
        return False

    @abstractmethod
    def fit_groups(self, data: GroupedSample) -> GroupFits:
        """Fit the model in each group, and return the groups' effects with their variances.

        Raise a `GroupError` for a group in which the effect cannot be estimated.
        """

    def is_robust(self, *, weighted: bool) -> bool:
        """Return whether the standard error is the cluster sandwich rather than the model's own.

        By default it is, for all but an unweighted random-intercept model.
        """
        if self.spec.se == "auto":
            return weighted or not self.random_intercept
        return self.spec.se != "model"

    def standard_error(self, *, weighted: bool) -> str | None:
        """Return the kind of analytic SE in words, or None if the model has none."""
        return None

    def describe(self, *, weighted: bool) -> dict[str, str]:
        """Return the entries that describe the model in an estimate's methods text."""
        return {"model": self.spec.model if isinstance(self.spec.model, str) else type(self.spec.model).__name__}


def outcome_model(spec: Spec) -> OutcomeModel:
    """Return the outcome model that the options ask for, or raise an `OptionError` if there is no such model."""
    models: list[type[OutcomeModel]] = implementations(OutcomeModel)
    for model in models:
        if model.handles(spec):
            return model(spec)
    names = [name for model in models for name in model.names]
    raise OptionError(
        "model",
        f"unknown model {spec.model!r}. {suggest(spec.model, names)} "
        "A scikit-learn model is written like sklearn.ensemble:RandomForestRegressor.",
    )
