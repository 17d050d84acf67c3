"""The definition of each built-in measure and of its Monte Carlo SE, as a description gives them.

They are those that `harness/summary/measures.py` and `across_targets.py` compute. What is between two dollar signs is a
formula, in which a root's argument is in braces.
"""

from typing import NamedTuple

from harness.reports.description.markup import Phrase

OF_ESTIMATES = (
    "In replicate $i$, $θ̂ᵢ$ is the estimate, $θᵢ$ the true value, $sᵢ$ the standard error, and $Lᵢ$ and $Uᵢ$ the "
    "confidence limits."
)
NOTATION = (
    "Each measure is over the $nₛᵢₘ$ replicates that have what it needs. The Monte Carlo SE of a mean is the SD of its "
    "terms divided by $√{nₛᵢₘ}$."
)
_OF_A_MEAN = ""
_BINOMIAL = "is $√{p (1 − p) / nₛᵢₘ}$, where $p$ is the proportion"
_DELTA = "is by the delta method"
_ORDER_STATISTICS = "is from the order statistics"


class Definition(NamedTuple):
    """What a measure is, and what its Monte Carlo SE is, unless it is that of a mean."""

    value: str
    error: str = _OF_A_MEAN


DEFINITIONS = {
    "bias": Definition("The mean error, $∑ (θ̂ᵢ − θᵢ) / nₛᵢₘ$"),
    "sd": Definition(
        "The empirical standard error, $S = √{∑ (θ̂ᵢ − θ̄)² / (nₛᵢₘ − 1)}$, where $θ̄$ is the mean estimate",
        "is $S / √{2 (nₛᵢₘ − 1)}$, which takes the estimates to be normal",
    ),
    "rmse": Definition("The root mean squared error, $√{∑ (θ̂ᵢ − θᵢ)² / nₛᵢₘ}$", _DELTA),
    "coverage": Definition("The proportion of replicates in which $Lᵢ ≤ θᵢ ≤ Uᵢ$", _BINOMIAL),
    "mse": Definition("The mean squared error, $∑ (θ̂ᵢ − θᵢ)² / nₛᵢₘ$"),
    "mae": Definition("The mean, $∑ |θ̂ᵢ − θᵢ| / nₛᵢₘ$"),
    "relative_bias": Definition("The mean relative error, $∑ ((θ̂ᵢ − θᵢ) / θᵢ) / nₛᵢₘ$"),
    "model_se": Definition("The root mean square of the standard errors, $√{∑ sᵢ² / nₛᵢₘ}$", _DELTA),
    "model_se_error": Definition(
        "The percentage $100 (√{∑ sᵢ² / nₛᵢₘ} / S − 1)$, where $S$ is the SD of the errors $θ̂ᵢ − θᵢ$",
        f"{_DELTA}, which takes the two parts to be independent",
    ),
    "be_coverage": Definition("The proportion of replicates in which $Lᵢ ≤ θᵢ + bias ≤ Uᵢ$", _BINOMIAL),
    "width": Definition("The mean, $∑ (Uᵢ − Lᵢ) / nₛᵢₘ$"),
    "rejection": Definition(
        "The proportion of tests that reject: the type I error rate under the null hypothesis, and else the power",
        _BINOMIAL,
    ),
    "relative_precision": Definition(
        "The percentage $100 (R − 1)$, where $R$ is the variance of the reference's errors divided by that of this "
        "estimator's, on the replicates that both have",
        "is $200 R √{(1 − r²) / (nₛᵢₘ − 1)}$, where $r$ is their correlation",
    ),
    "failure_rate": Definition("The proportion of replicates that failed", _BINOMIAL),
    "estimand_change": Definition("The mean of the true value among the rows used, less that in the population"),
    "analysed_bias": Definition("The mean of the estimate, less the true value among the rows used"),
    "mean": Definition("The mean estimate, $∑ θ̂ᵢ / nₛᵢₘ$"),
    "median": Definition("The median of the estimates", _ORDER_STATISTICS),
    "simultaneous_coverage": Definition("The proportion of replicates in which $Lᵢ ≤ θᵢ ≤ Uᵢ$ for every target"),
    "fwer": Definition("The family-wise error rate: the proportion of replicates that reject any true hypothesis"),
    "fdr": Definition(
        "The false discovery rate, $∑ (Vᵢ / max(Rᵢ, 1)) / nₛᵢₘ$, where $Rᵢ$ hypotheses are rejected, of which $Vᵢ$ "
        "are true"
    ),
    "true_positive_rate": Definition("The mean share of the false hypotheses that are rejected, where there are any"),
}
#: The definitions of the measures of an extra, each of which is followed by the extra's name.
OF_EXTRAS = {
    "mean": Definition("The mean over the replicates of"),
    "sd": Definition("The SD over the replicates of", _DELTA),
    "median": Definition("The median over the replicates of", _ORDER_STATISTICS),
}


def phrases(text: str, letter: str) -> list[Phrase]:
    """Split one of these texts into words and formulas. `letter` stands for the estimand, in place of θ."""
    parts = enumerate(text.replace("θ", letter).split("$"))
    return [Phrase("formula" if place % 2 else "text", part.strip()) for place, part in parts if part.strip()]
