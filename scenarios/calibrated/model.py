"""The fitted model of a calibrated process, and the parameters with which a scenario departs from it.

`gcomp calibrate` writes the model to `model.json`, whose keys are the fields of these dataclasses. The Greek letters
are those of the equations in the package's docstring. u is a cluster's unmeasured context, and a PSU is a survey's
primary sampling unit.
"""

import dataclasses
import json
from dataclasses import dataclass, field
from pathlib import Path
from typing import Annotated, Any, Literal

from annotated_types import Ge, Lt

from estimators.support.errors import OptionError
from scenarios.cluster_trial import Share

MOST_ROWS = 2_000_000  # in a simulated data set

Spread = Annotated[float, Ge(0)]


@dataclass(frozen=True)
class TreatmentEquation:
    """The fitted equation of the log odds of treatment. Its coefficients are of the covariates less their means."""

    intercept: float
    coefficients: dict[str, float]  # γ, by the covariate's name
    cluster_sd: Spread  # σu, the coefficient of the context u
    psu_sd: Spread  # the SD of the PSUs' effects, which is 0 if there are no PSUs
    share_of_clusters: Share | None = None  # if whole clusters are treated at random, in place of the above


@dataclass(frozen=True)
class OutcomeEquation:
    """The fitted equation of the outcome, or of its log odds. Its coefficients are of the centred covariates."""

    intercept: float
    coefficients: dict[str, float]  # β, by the covariate's name
    context: tuple[float, float]  # λ1 and λ2, the coefficients of u and u² - 1 in the outcome without treatment
    cluster_sd: Spread  # σb, the SD of the clusters' intercepts apart from u
    psu_sd: Spread  # the SD of the PSUs' effects, which is 0 if there are no PSUs
    effect: float  # τ, the average effect of treatment
    modifiers: dict[str, float]  # δ, by the name of the interaction
    effect_context: tuple[float, float]  # θ1 and θ2, the coefficients of u and u² - 1 in the effect
    effect_sds: tuple[Spread, Spread]  # ω0 and ω1: a cluster's effect also varies by chance, with variance ω0² + ω1² u²
    error_sds: tuple[Spread, Spread]  # the SD of ε among the untreated and the treated; 0 for a binary outcome
    within_sd: Spread = 0.0  # of a row about its cluster, which defines the ICC; only if whole clusters are treated


def require_file(option: str, name: str) -> Path:
    """Return the path of a file that `gcomp calibrate` writes. Raise an `OptionError` for `option` if it is absent."""
    if not Path(name).is_file():
        raise OptionError(
            option, f"there is no file {name}. 'gcomp calibrate' writes it. Keep it beside the scenario, and in files."
        )
    return Path(name)


@dataclass(frozen=True)
class CalibratedModel:
    """The model of treatment and outcome that was fitted to the real data, as `model.json` holds it."""

    roles: dict[str, Any]  # the options of `Roles`, by which the model's columns are made from the rows
    family: Literal["gaussian", "binomial"]
    n: int  # the number of rows in the real data
    n_clusters: int
    treatment: TreatmentEquation
    outcome: OutcomeEquation
    evidence: dict[str, Any] = field(default_factory=dict)  # summaries of the real data and of the fit, for the report
    format: Literal[1] = 1  # the version of the file's format

    def to_json(self) -> str:
        """Return the text of the model's file."""
        return json.dumps(dataclasses.asdict(self), indent=1, ensure_ascii=False) + "\n"

    @classmethod
    def read(cls, name: str) -> "CalibratedModel":
        """Read a model from the file of this name. Raise an `OptionError` if the file is absent or invalid."""
        from pydantic import TypeAdapter, ValidationError

        try:
            return TypeAdapter(cls).validate_json(require_file("model", name).read_bytes())
        except ValidationError as error:
            first = error.errors()[0]
            fault = f"{'.'.join(map(str, first['loc']))}: {first['msg']}".lstrip(": ")
            raise OptionError("model", f"{name} is no calibrated model ({fault}). Calibrate again.") from None


@dataclass(frozen=True)
class CalibratedParameters:
    """One setting of the calibrated process. None stands for the value that was fitted."""

    rows: str = "rows.parquet"  # the file of the real rows, without their treatment and outcome
    model: str = "model.json"  # the file of the `CalibratedModel`
    effect: float | None = None  # the average effect; for a binary outcome, the log odds ratio within a cluster
    confounding: float = 1.0  # multiplies what the context does to the outcome
    modification: float = 1.0  # multiplies how much the effect varies among clusters
    n_clusters: Annotated[int, Ge(2)] | None = None
    cluster_size: Annotated[int, Ge(1)] | None = None  # the mean number of rows, which are drawn from the real ones
    share_treated: Share | None = None  # of the rows, or of the clusters if whole ones are treated
    icc: Annotated[float, Ge(0), Lt(1)] | None = None  # given the covariates; only if whole clusters are treated
    # With "sample", each data set's own average effect is exactly `effect`. With "population" it varies about that.
    centring: Literal["sample", "population"] = "sample"

    def check_against(self, model: CalibratedModel) -> None:
        """Raise an `OptionError` if this setting would make too many rows, or has a parameter that the model lacks."""
        rows = int((self.n_clusters or model.n_clusters) * (self.cluster_size or model.n / model.n_clusters))
        if rows > MOST_ROWS:
            name = "cluster_size" if self.cluster_size else "n_clusters"
            raise OptionError(name, f"that makes about {rows:,} rows, and the limit is {MOST_ROWS:,}. Lower {name}.")
        is_whole = model.treatment.share_of_clusters is not None
        if self.icc is not None and not is_whole:
            raise OptionError("icc", "icc is only for a treatment that was given to whole clusters. Take it out.")
        for name in ("confounding", "modification"):
            if is_whole and getattr(self, name) != 1:
                raise OptionError(name, f"whole clusters are treated at random, so there is no {name}. Take it out.")
