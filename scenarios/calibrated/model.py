"""The parameters that a scenario sets, and the fitted model that its file holds."""

import dataclasses
import json
from dataclasses import dataclass, field
from pathlib import Path
from typing import Annotated, Any, Literal

from annotated_types import Ge

from estimators.support.errors import OptionError

MOST_ROWS = 2_000_000  # in a simulated data set

Spread = Annotated[float, Ge(0)]


@dataclass(frozen=True)
class Treatment:
    """Coefficients are of the covariates less their means."""

    intercept: float
    coefficients: dict[str, float]
    cluster_sd: Spread
    psu_sd: Spread


@dataclass(frozen=True)
class Outcome:
    intercept: float
    coefficients: dict[str, float]
    context: tuple[float, float]  # λ1 and λ2
    cluster_sd: Spread
    psu_sd: Spread
    effect: float  # on average
    modifiers: dict[str, float]
    effect_context: tuple[float, float]  # θ1 and θ2
    effect_sds: tuple[Spread, Spread]  # ω0 and ω1
    error_sds: tuple[Spread, Spread]  # of the untreated and the treated


def require(option: str, name: str) -> Path:
    if not Path(name).is_file():
        raise OptionError(
            option, f"there is no file {name}. 'gcomp calibrate' writes it. Keep it beside the scenario, and in files."
        )
    return Path(name)


@dataclass(frozen=True)
class Model:
    roles: dict[str, Any]  # the options of the data, by which its columns were made
    family: Literal["gaussian", "binomial"]
    n: int
    n_clusters: int
    treatment: Treatment
    outcome: Outcome
    evidence: dict[str, Any] = field(default_factory=dict)  # for the report
    format: Literal[1] = 1  # of the file

    def to_json(self) -> str:
        return json.dumps(dataclasses.asdict(self), indent=1, ensure_ascii=False) + "\n"

    @classmethod
    def read(cls, name: str) -> "Model":
        from pydantic import TypeAdapter, ValidationError

        try:
            return TypeAdapter(cls).validate_json(require("model", name).read_bytes())
        except ValidationError as error:
            first = error.errors()[0]
            fault = f"{'.'.join(map(str, first['loc']))}: {first['msg']}".lstrip(": ")
            raise OptionError("model", f"{name} is no calibrated model ({fault}). Calibrate again.") from None


@dataclass(frozen=True)
class Parameters:
    """None stands for the value that was fitted."""

    rows: str = "rows.parquet"
    model: str = "model.json"
    effect: float | None = None
    confounding: float = 1.0
    modification: float = 1.0
    n_clusters: Annotated[int, Ge(2)] | None = None
    centring: Literal["sample", "population"] = "sample"

    def check_against(self, model: Model) -> None:
        if (rows := (self.n_clusters or 0) * model.n // model.n_clusters) > MOST_ROWS:
            raise OptionError(
                "n_clusters", f"that makes about {rows:,} rows, and the limit is {MOST_ROWS:,}. Lower n_clusters."
            )
