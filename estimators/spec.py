"""Every option of the built-in estimators, and the presets.

The options are the fields of three dataclasses: `Roles` says how to read the data, `Spec` says what to estimate and
how, and `Analysis` has those that apply only to real data. A *preset* is a name, such as `wg_rem`, for some values of
`Spec`. Scenario keys, the flags of `gcomp estimate` and the keywords of `estimate` are all made from these fields. Each
is declared as `option(default, help, placeholder)`, with the text that the command's help shows.
"""

from collections.abc import Collection, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Annotated, Any, Literal, NewType

from annotated_types import Ge, Le

from estimators.support.errors import OptionError, suggest
from estimators.support.names import join_names, split_names
from estimators.support.options import Level, Seed, build, changed_options, option, options_of

#: The fields of `Spec` that each preset sets. "wg" is within groups, "rem" a random-effects model, "fe" fixed effects,
#: and "ipw" and "aipw" inverse-probability weighting, plain and augmented.
PRESETS: dict[str, dict[str, Any]] = {
    "lm": {"model": "linear", "groups": 1},
    "rem": {"model": "random-intercept", "groups": 1},
    "wg_lm": {"model": "linear", "groups": 5},
    "wg_rem": {"model": "random-intercept", "groups": 5},
    "fe": {"model": "fixed-effects", "groups": 1},
    "context": {"model": "random-intercept", "groups": 1, "context": "quadratic", "bootstrap": 200},
    "slopes": {"approach": "random-slopes", "model": "random-slopes", "groups": 1},
    "wg_ipw": {"approach": "weighting", "model": "none", "groups": 5},
    "wg_aipw": {"approach": "augmented-weighting", "model": "random-intercept", "groups": 5},
}
#: The words for each value of the option grouping.
GROUPINGS = {
    "exact": "exact k-means",
    "hartigan": "k-means from one random start",
    "quantile": "quantiles",
    "ward": "Ward's method",
    "gaussian-mixture": "a Gaussian mixture",
}
#: The options of `Roles` that each name one variable. Those of the `IDENTIFIERS` may be made of several columns.
SINGLE_COLUMNS = ("outcome", "treatment", "cluster", "weights", "cluster_weights", "psu", "strata", "group_column")
IDENTIFIERS = ("cluster", "psu", "strata")

Prevalence = Annotated[float, Ge(0), Le(1)]
Columns = tuple[str, ...]
#: A column of identifiers, or several whose combinations are the identifiers: as a list, or with commas between them.
Identifier = str | Columns
#: Text such as "old = age > 64". Unlike a list of columns, it is never split at its commas.
ExpressionText = NewType("ExpressionText", str)


@dataclass(frozen=True)
class Roles:
    """The options that say which column plays which part, and how its values are read.

    The default names are those of the built-in process.
    """

    outcome: str = option("y", "The column of the outcome.", "COL")
    treatment: str = option(
        "a", "The column of the treatment: 0/1, true/false or yes/no, or see the option treated.", "COL"
    )
    cluster: Identifier = option(
        "cluster", "The column that says which cluster a row is in, or several that do so together.", "COL,..."
    )
    adjust: Columns | None = option(None, "The columns of the covariates.", "COL,...")
    interactions: Columns = option((), "Covariates that also modify the effect.", "COL,...")
    formula: str | None = option(None, "Covariates as a formula, such as 'a * sex + bs(age, df=4)'.", "F")
    splines: Columns = option((), "Numeric covariates that may act in a curve, as natural splines.", "COL,...")
    cluster_means: Columns = option((), "Covariates whose means in each cluster are covariates too.", "COL,...")
    size_interaction: bool = option(False, "Let a cluster's number of rows be a covariate, and modify the effect.")
    weights: str | None = option(None, "Survey weights of rows.", "COL")
    cluster_weights: str | None = option(None, "Survey weights of clusters.", "COL")
    weight_scaling: Literal["none", "size", "effective", "split"] = option(
        "none", "How row weights are scaled within clusters. split makes their mean a weight of the cluster."
    )
    average: Literal["rows", "weighted"] = option("rows", "Average predictions by rows, or with the survey weights.")
    psu: Identifier | None = option(None, "The bootstrap's units. Default: the clusters.", "COL,...")
    strata: Identifier | None = option(None, "Draw the units within these.", "COL,...")
    group_column: str | None = option(None, "Each cluster's group, given by you.", "COL")
    treated: str | bool | float | None = option(None, "The treatment's value that means treated.", "VALUE")
    event: str | bool | float | None = option(
        None, "The outcome's value that means the event. Any other means none.", "VALUE"
    )
    categorical: Columns = option((), "Read these covariates as categories.", "COL,...")
    numeric: Columns = option((), "Read these labelled covariates as numbers.", "COL,...")
    missing: dict[str, Any] = option({}, "For each column, values that mean missing.", "COL=VALUE,...")
    keep: dict[str, Any] = option(
        {}, "For each column, values that are data, whatever they look like.", "COL=VALUE,..."
    )

    def __post_init__(self) -> None:
        if self.formula is not None and self.adjust:
            raise OptionError("formula", "give either a formula or adjust, not both.")
        if self.weight_scaling != "none" and not self.weights:
            raise OptionError("weight_scaling", "weight scaling needs row weights. Name their column in weights.")
        if self.average == "weighted" and not self.weighted:
            raise OptionError("average", "a weighted average needs weights. Name their column in weights.")
        both = set(self.categorical) & set(self.numeric)
        if both:
            raise OptionError("numeric", f"{min(both)!r} is listed as both categorical and numeric. Choose one.")

    @cached_property
    def changed(self) -> frozenset[str]:
        """The names of the options that differ from their defaults."""
        return frozenset(changed_options(self))

    @property
    def weighted(self) -> bool:
        """Whether survey weights are named, of rows or of clusters."""
        return bool(self.weights or self.cluster_weights)

    @property
    def in_added_terms(self) -> Columns:
        """The columns that `interactions`, `splines` and `cluster_means` name. Each is a covariate too."""
        return (*self.interactions, *self.splines, *self.cluster_means)

    def name_of(self, role: str) -> str:
        """Return the name of a role's variable, which has commas between any several columns. It is empty if none."""
        given = getattr(self, role) or ""
        return given if isinstance(given, str) else join_names(given)

    def named_columns(self, available: Collection[str] = ()) -> list[tuple[str, str]]:
        """Return a pair (option, column) for every column that an option names, other than in the formula.

        An identifier's name is split at its commas, if the data's columns are `available` and it is not one of them.
        """
        lists = ("adjust", "interactions", "splines", "cluster_means", "categorical", "numeric", "missing", "keep")
        singles = []
        for role, name in ((role, self.name_of(role)) for role in SINGLE_COLUMNS if getattr(self, role)):
            is_several = role in IDENTIFIERS and available and name not in available
            singles += [(role, each) for each in (split_names(name) if is_several else [name])]
        return singles + [(role, name) for role in lists for name in getattr(self, role) or ()]

    def check_against(self, columns: Collection[str]) -> None:
        """Raise an `OptionError` if an option names a column that is not among the data's `columns`."""
        for role, name in self.named_columns(columns):
            if name not in columns:
                raise OptionError(role, f"the data have no column {name!r}. {suggest(name, columns)}")


@dataclass(frozen=True)
class Spec:
    """The specification of an estimator: what to estimate, and how.

    A method or a model checks for itself which of these options it can honour.
    """

    approach: str = "g-computation"  # the name of the method of estimation, which only a preset sets
    model: Any = option(
        "linear", "Replace the outcome model: fixed-effects, or such as sklearn.ensemble:RandomForestRegressor.", "NAME"
    )
    model_options: dict[str, Any] = option({}, "Options of a scikit-learn model.", "NAME=VALUE,...")
    family: str = option("gaussian", "gaussian, or binomial for a binary outcome and logistic models.", "NAME")
    method: Literal["reml", "ml"] = option("reml", "The likelihood of unweighted linear random-intercept fits.")
    engine: Literal["fast", "statsmodels"] = option("fast", "What fits the model.")
    quadrature: Annotated[int, Ge(1), Le(100)] = option(15, "Quadrature points of logistic random-intercept fits.")
    prediction: Literal["conditional", "marginal"] = option(
        "conditional", "Risks at the clusters' own effects, or integrated over them."
    )
    context: Literal["quadratic", "spline"] | None = option(None, "The basis of the latent context.")
    overlap: tuple[Prevalence, Prevalence] | None = option(
        None, "Keep clusters whose prevalence is strictly between these.", "LOW,HIGH"
    )
    groups: Annotated[int, Ge(1), Le(1000)] | Literal["auto"] = option(
        1, "Groups of clusters, for the wg_ estimators. Default: 5.", "N|auto"
    )
    grouping: Literal["exact", "hartigan", "quantile", "ward", "gaussian-mixture"] = option(
        "exact", "How clusters are grouped by prevalence."
    )
    min_clusters: Annotated[int, Ge(1)] = option(1, "Merge groups with fewer clusters than this.")
    sparse_groups: Literal["merge", "keep"] = option(
        "keep", "Whether a group with too little contrast joins a neighbour. Default: merge, unless you give groups."
    )
    estimand: Literal["ate", "att"] = option("ate", "The effect among all, or among the treated.")
    scale: Literal["difference", "ratio", "odds-ratio"] = option("difference", "The headline contrast of risks.")
    se: Literal["auto", "model", "robust", "cr2"] = option(
        "auto", "The kind of analytic SE. cr2 is for unweighted linear and fixed-effects models."
    )
    bootstrap: Annotated[int, Ge(0), Le(1_000_000)] = option(0, "Draws; 0 for an analytic interval.")
    interval: Literal["auto", "percentile", "bca"] = option(
        "percentile",
        "auto allows for few units, with t. The others are plain: from the draws, or else estimate ± z × SE.",
    )
    checks: bool = option(False, "Check the estimate's assumptions against the data, and suggest remedies.")

    def __post_init__(self) -> None:
        if self.overlap is not None and self.overlap[0] >= self.overlap[1]:
            raise OptionError("overlap", "overlap needs its lower bound first, as in [0.05, 0.95].")
        if 0 < self.bootstrap < 20:
            raise OptionError(
                "bootstrap",
                f"{self.bootstrap} bootstrap draws cannot give an interval. Use 0 to skip it, or at least 20.",
            )

    @property
    def treated_only(self) -> bool:
        """Whether the estimand is the average effect among the treated, rather than among all rows."""
        return self.estimand == "att"

    @property
    def uses_t(self) -> bool:
        """Whether an analytic interval allows for few clusters, by using Student's t in place of the normal."""
        return self.interval == "auto" or self.se == "cr2"


@dataclass(frozen=True)
class Analysis:
    """The options that only an analysis of real data has."""

    define: tuple[ExpressionText, ...] = option(
        (), "Make a column for any role, as in 'old = age > 64'. It can be repeated.", "'NAME = EXPR'"
    )
    subset: tuple[ExpressionText, ...] = option(
        (), "Analyse the rows where this is true, as part of the whole design. It can be repeated.", "EXPR"
    )
    control: str | bool | float | None = option(
        None, "The treatment's value to compare with. Rows that have a third value are left out.", "VALUE"
    )
    imputation: str | None = option(None, "The column that numbers stacked imputations, which are pooled.", "COL")
    plausible_values: Columns = option((), "Plausible values of the outcome, in its place. They are pooled.", "COL,...")
    estimator: str = option("wg_rem", f"One of {', '.join(PRESETS)}.", "NAME")
    seed: Seed = option(0, "For the bootstrap and any random grouping.")
    level: Level = option(0.95, "The confidence level.")
    by: str | None = option(None, "Also give the effect in each subgroup of this column, and their differences.", "COL")
    workers: Annotated[int, Ge(1)] | None = option(
        None, "Processes for a long bootstrap, which change no draw. Default: one for each usable core.", "N"
    )
    compare: bool = option(False, "Also give lm, rem, wg_lm and wg_rem side by side.")
    diagnostics: bool = option(False, "Also repeat the analysis for 1 to 10 groups, and measure the overlap.")


#: The options of a built-in estimator in a scenario.
ESTIMATOR_OPTIONS = options_of(Spec) | options_of(Roles)


def _on_real_data() -> dict[str, Any]:
    """Return the options of `estimate`, whose defaults differ from those of a scenario.

    The treatment and cluster must be named, which a default of `...` stands for. So must the outcome, unless plausible
    values stand in its place. An option that presets set defaults to None, which leaves it to the preset. There is a
    bootstrap, and there are checks.
    """
    options = options_of(Roles) | options_of(Analysis) | options_of(Spec)
    defaults: dict[str, Any] = {name: None for preset in PRESETS.values() for name in preset if name in options}
    defaults |= {"outcome": None, "treatment": ..., "cluster": ..., "bootstrap": 1000}
    defaults |= {"interval": "auto", "sparse_groups": None, "checks": True}
    return {name: each._replace(default=defaults.get(name, each.default)) for name, each in options.items()}


#: The options of `estimate`.
ESTIMATE_OPTIONS = _on_real_data()


def split_options(preset: Mapping[str, Any], options: Mapping[str, Any]) -> tuple[Spec, Roles]:
    """Apply a user's options to a preset, check them, and return those of the method and those of the data."""
    for name in options:
        if name not in ESTIMATOR_OPTIONS:
            raise OptionError(name, f"unknown option {name!r}. {suggest(name, ESTIMATOR_OPTIONS)}")
    merged = {**preset, **options}
    spec = build(Spec, {name: value for name, value in merged.items() if name not in options_of(Roles)})
    roles = build(Roles, {name: value for name, value in merged.items() if name in options_of(Roles)})
    if spec.se in ("model", "cr2") and roles.weighted:
        kind = "model-based" if spec.se == "model" else "CR2"
        raise OptionError("se", f"{kind} SEs do not hold under survey weights. Leave se at 'auto'.")
    return spec, roles
