"""The paper's process: clustered data in which an unmeasured variable U confounds, and may modify, the effect.

A is the treatment, and Y(a) the outcome under treatment a. X is measured on rows and W on clusters. U belongs to
clusters too, and each cluster j has its own normal intercepts γ0j and β0j.

logit P(A = 1) = γ0j + γ1 X + γ2 W + γ3 U + γ4 (X² - E X²)
Y(a)           = β0j + β1 X + β2 W + β3 U + β4 (X² - E X²) + a (τ + θ (f(U) - E f(U))) + ε

For a binary outcome the second line, without ε, is the logit of the risk. Every option transforms the same normal and
uniform draws, so settings of the same size share all their random numbers.
"""

from collections.abc import Callable
from typing import Any

from scenarios.base import BatchRequest, BatchSource, BuiltInProcess, Dataset, Randomness
from scenarios.unmeasured_context.parameters import UnmeasuredContextParameters


class UnmeasuredContext(BuiltInProcess):
    """The built-in process that a scenario names as `unmeasured-context`."""

    name = "unmeasured-context"
    parameters = UnmeasuredContextParameters
    columns = ("cluster", "x", "w", "a", "y")

    def at(self, parameters: dict[str, Any], randomness: Randomness) -> Callable[[int], Dataset]:
        """Return the function that makes a replicate's data set from its index. This imports the kernels."""
        from scenarios.unmeasured_context.generate import UnmeasuredContextGenerator

        generate = UnmeasuredContextGenerator(UnmeasuredContextParameters(**parameters))
        return lambda replicate: generate(randomness.words(replicate)[None])

    def batches_at(
        self, parameters: dict[str, Any], randomness: Randomness, request: BatchRequest
    ) -> BatchSource | None:
        """Return what makes many data sets at once, unless some roles do more than choose covariates."""
        from scenarios.unmeasured_context.batches import UnmeasuredContextBatches
        from scenarios.unmeasured_context.dataset import only_choose_covariates

        # A modifier is centred in its own data set, so interactions go one by one too.
        if any(roles.interactions or not only_choose_covariates(roles) for roles in request.roles.values()):
            return None
        return UnmeasuredContextBatches(UnmeasuredContextParameters(**parameters), randomness, request)
