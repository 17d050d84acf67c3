"""The interface of outcome models, and the choice of one for a set of options."""

from abc import ABC, abstractmethod

from estimators.data.rows import Rows
from estimators.models.families.base import family_named
from estimators.models.fits import Grouped, GroupFits
from estimators.spec import Spec
from estimators.support.discovery import implementations
from estimators.support.errors import OptionError, suggest


class OutcomeModel(ABC):
    """Fits each group of clusters, and averages its predictions under both treatments.

    Making one checks the options: it raises an `OptionError` for any that it cannot honour.
    """

    names: tuple[str, ...] = ()  # the values of the option `model` that stand for it
    modules: tuple[str, ...] = ()  # slow to import, so that a worker does so before any time limit starts
    takes_model_options = False
    random_intercept = False
    fixed_effects = False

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
        return isinstance(spec.model, str) and spec.model in cls.names

    @classmethod
    def has_cr2(cls, spec: Spec) -> bool:
        return False

    @abstractmethod
    def fit_groups(self, data: Grouped) -> GroupFits: ...

    def is_robust(self, *, weighted: bool) -> bool:
        """Whether the standard error is the cluster sandwich rather than the model's own."""
        if self.spec.se == "auto":
            return weighted or not self.random_intercept
        return self.spec.se != "model"

    def standard_error(self, *, weighted: bool) -> str | None:
        """The kind of analytic SE in words, or None if there is none."""
        return None

    def describe(self, *, weighted: bool) -> dict[str, str]:
        """Entries for the methods text."""
        return {"model": self.spec.model if isinstance(self.spec.model, str) else type(self.spec.model).__name__}

    def warnings(self, rows: Rows) -> list[str]:
        return []


def outcome_model(spec: Spec) -> OutcomeModel:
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
