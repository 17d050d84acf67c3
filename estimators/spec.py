"""What to estimate and how: the options of a built-in estimator, and the presets."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Annotated, Any, Literal

from annotated_types import Ge, Le

from estimators.errors import OptionError, suggest
from estimators.validation import build

PARAMETRIC_MODELS = ("linear", "random-intercept", "fixed-effects")

Share = Annotated[float, Ge(0), Le(1)]

PRESETS: dict[str, dict[str, Any]] = {
    "lm": {"model": "linear", "groups": 1},
    "rem": {"model": "random-intercept", "groups": 1},
    "wg_lm": {"model": "linear", "groups": 5},
    "wg_rem": {"model": "random-intercept", "groups": 5},
    "fe": {"model": "fixed-effects", "groups": 1},
    "context": {"model": "random-intercept", "groups": 1, "context": "quadratic", "bootstrap": 200},
}


@dataclass(frozen=True)
class Spec:
    """One g-computation estimator. docs/estimators.md explains each option."""

    model: Any = "linear"  # one of PARAMETRIC_MODELS, "module:Class", or a scikit-learn estimator
    model_options: dict[str, Any] = field(default_factory=dict)
    family: Literal["gaussian", "binomial"] = "gaussian"
    method: Literal["reml", "ml"] = "reml"
    engine: Literal["fast", "statsmodels"] = "fast"
    quadrature: Annotated[int, Ge(1), Le(100)] = 15
    prediction: Literal["conditional", "marginal"] = "conditional"
    context: Literal["quadratic", "spline"] | None = None
    overlap: tuple[Share, Share] | None = None
    groups: Annotated[int, Ge(1), Le(1000)] | Literal["auto"] = 1
    grouping: Literal["exact", "hartigan", "quantile", "ward", "gaussian-mixture"] = "exact"
    min_clusters: Annotated[int, Ge(1)] = 1
    estimand: Literal["ate", "att"] = "ate"
    scale: Literal["difference", "ratio", "odds-ratio"] = "difference"
    se: Literal["auto", "model", "robust"] = "auto"
    bootstrap: Annotated[int, Ge(0), Le(1_000_000)] = 0
    interval: Literal["percentile", "bca"] = "percentile"

    @property
    def parametric(self) -> bool:
        return isinstance(self.model, str) and self.model in PARAMETRIC_MODELS

    @cached_property
    def from_sums(self) -> bool:
        """Whether the compiled linear fit is the outcome model."""
        return self.family == "gaussian" and self.engine == "fast" and self.parametric

    def robust(self, weighted: bool) -> bool:
        """Whether the standard error is the cluster sandwich rather than the model's own."""
        if self.se == "model" and weighted:
            raise OptionError("se", "model-based SEs do not hold under survey weights. Leave se at 'auto'.")
        if self.se != "auto":
            return self.se == "robust"
        return weighted or self.model != "random-intercept" or self.context is not None

    def __post_init__(self) -> None:
        named_class = isinstance(self.model, str) and ":" in self.model
        if not (self.parametric or named_class or hasattr(self.model, "fit")):
            raise OptionError(
                "model",
                f"unknown model {self.model!r}. {suggest(self.model, PARAMETRIC_MODELS)} "
                "A scikit-learn model is written like sklearn.ensemble:RandomForestRegressor.",
            )
        mixed = self.model == "random-intercept"
        conflicts = [
            (
                "overlap",
                self.overlap is not None and self.overlap[0] >= self.overlap[1],
                "overlap needs its lower bound first, as in [0.05, 0.95].",
            ),
            (
                "scale",
                self.scale != "difference" and self.family != "binomial",
                f"scale {self.scale!r} is for binary outcomes. Set family to 'binomial'.",
            ),
            (
                "model_options",
                self.parametric and self.model_options,
                f"model_options is for scikit-learn models, not {self.model!r}. Remove it.",
            ),
            (
                "prediction",
                self.prediction == "marginal" and self.model == "fixed-effects",
                "fixed effects have no distribution to integrate over. Set prediction to 'conditional'.",
            ),
            (
                "engine",
                self.engine == "statsmodels" and mixed and self.family == "binomial",
                "statsmodels has no maximum-likelihood logistic random-intercept fit. Use engine 'fast'.",
            ),
            (
                "engine",
                self.engine == "statsmodels" and mixed and self.robust(weighted=False),
                "statsmodels has no robust SE for random-intercept fits. Use engine 'fast' or se 'model'.",
            ),
            (
                "bootstrap",
                0 < self.bootstrap < 20,
                f"{self.bootstrap} bootstrap draws cannot give an interval. Use 0 to skip it, or at least 20.",
            ),
        ]
        for option, conflict, message in conflicts:
            if conflict:
                raise OptionError(option, message)


def preset_options(name: str) -> dict[str, Any]:
    """The options that a preset stands for."""
    if not isinstance(name, str) or name not in PRESETS:
        raise OptionError("preset", f"unknown estimator {name!r}. {suggest(name, PRESETS)}")
    return dict(PRESETS[name])


def make_spec(preset: str, options: Mapping[str, Any]) -> Spec:
    """A preset with some of its options changed."""
    return build(Spec, {**preset_options(preset), **options})
