"""A process fitted to a user's own data. It keeps their rows, and draws the treatment and the outcome anew.

logit P(A = 1) = Xγ + σu u + PSU
Y(a)           = Xβ + c (λ1 u + λ2 (u² - 1)) + σb b + PSU + a (τ + Mδ + m (θ1 u + θ2 (u² - 1) + ω e)) + ε

Each cluster draws its own u, b and e, all standard normal, and ω² = ω0² + ω1² u². c is `confounding`, m is
`modification`, and M holds the covariates that modify the effect. For a binary outcome the second line, without ε, is
the logit of the risk.
"""

from collections.abc import Callable, Iterable
from typing import Any

from scenarios.base import BuiltInProcess, Dataset, Randomness
from scenarios.calibrated.model import Model, Parameters, require


class Calibrated(BuiltInProcess):
    name = "calibrated"
    parameters = Parameters

    def check_settings(self, settings: Iterable[dict[str, Any]]) -> None:
        models: dict[str, Model] = {}
        for setting in settings:
            parameters = Parameters(**setting)
            require("rows", parameters.rows)
            if parameters.model not in models:
                models[parameters.model] = Model.read(parameters.model)
            parameters.check_against(models[parameters.model])

    def calibration(self, parameters: dict[str, Any]) -> dict[str, Any] | None:
        return Model.read(parameters["model"]).evidence if "model" in parameters else None

    def at(self, parameters: dict[str, Any], randomness: Randomness) -> Callable[[int], Dataset]:
        from scenarios.calibrated.generate import generator_at

        generate = generator_at(Parameters(**parameters))
        return lambda replicate: generate(randomness.generator(replicate))
