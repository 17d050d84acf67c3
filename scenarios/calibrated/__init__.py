"""The calibrated process, which `gcomp calibrate` fits to a user's own data.

It keeps their rows, with the covariates X, and draws the treatment A and the outcome Y anew:

logit P(A = 1) = Xγ + σu u + PSU
Y(a)           = Xβ + c (λ1 u + λ2 (u² - 1)) + σb b + PSU + a (τ + Mδ + m (θ1 u + θ2 (u² - 1) + ω e)) + ε

Each cluster draws its own u, b and e, all standard normal, of which u is its unmeasured context. ω² = ω0² + ω1² u², and
PSU stands for a normal effect of the row's primary sampling unit. c is `confounding`, m is `modification`, and M holds
the covariates that modify the effect. For a binary outcome the second line, without ε, is the logit of the risk.

If the real treatment was given to whole clusters, a share of the clusters is treated at random, and λ, θ and ω are 0.
"""

from collections.abc import Callable, Iterable
from typing import Any

from scenarios.base import BuiltInProcess, Dataset, Randomness
from scenarios.calibrated.model import CalibratedModel, CalibratedParameters, require_file


class Calibrated(BuiltInProcess):
    """The built-in process that a scenario names as `calibrated`. It reads the files of the rows and the model."""

    name = "calibrated"
    parameters = CalibratedParameters

    def check_settings(self, settings: Iterable[dict[str, Any]]) -> None:
        """Check that each setting's files exist, that its model is valid, and that its data are not too large."""
        models: dict[str, CalibratedModel] = {}
        for setting in settings:
            parameters = CalibratedParameters(**setting)
            require_file("rows", parameters.rows)
            if parameters.model not in models:
                models[parameters.model] = CalibratedModel.read(parameters.model)
            parameters.check_against(models[parameters.model])

    def calibration(self, parameters: dict[str, Any]) -> dict[str, Any] | None:
        """Return the model's summaries of the real data, or None if the model is not among the fixed parameters."""
        return CalibratedModel.read(parameters["model"]).evidence if "model" in parameters else None

    def at(self, parameters: dict[str, Any], randomness: Randomness) -> Callable[[int], Dataset]:
        """Return the function that makes a replicate's data set from its index."""
        from scenarios.calibrated.generate import generator_at

        generate = generator_at(CalibratedParameters(**parameters))
        return lambda replicate: generate(randomness.generator(replicate))
