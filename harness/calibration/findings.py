"""Sort what the checks of assumptions find in the real data by what a calibrated study can do with it.

- A remedy that adds terms, such as interactions, goes into the fitted model, so that the simulated data have the fault.
- All such remedies, with any change of estimator, make the *remedied* estimator, which is one more candidate.
- The simulation cannot show the bias that survey weights remove. So a remedy that concerns them goes to all candidates.
- A fault that the fitted model does not have is a reason to trust the ranking less.
"""

from collections.abc import Mapping
from typing import Any, NamedTuple

from estimators.checks.running import OF_ESTIMATE, WITH_REMEDIES
from estimators.results.result import Estimate

REMEDIED = "remedied"  # the name of that candidate, unless it is a plain preset
_TERMS = ("interactions", "splines", "cluster_means", "size_interaction")
_OF_WEIGHTS = ("average", "weight_scaling")
_OF_THE_MODEL = ("model", "prediction")


class RealFindings(NamedTuple):
    """What the checks found for one estimator on the real data. With no more arguments, they found nothing."""

    checked: str  # the preset whose assumptions were checked
    flagged: Mapping[str, str] = {}  # the assumptions that the data contradict, by the names of their checks
    suggested: Mapping[str, Any] = {}  # as in `Estimate`
    has_fitted_terms: bool = True  # false if the model could not be fitted with the remedies' terms

    @classmethod
    def of(cls, result: Estimate) -> "RealFindings":
        """Return the findings of an estimate's checks of bias."""
        of_bias = {check.name for check in OF_ESTIMATE}
        flagged = [each for each in result.checks if each["flagged"] and each["name"] in of_bias]
        return cls(result.estimator, {each["name"]: each["assumption"] for each in flagged}, result.suggested)

    def _among(self, names: tuple[str, ...]) -> dict[str, Any]:
        return {name: self.suggested[name] for name in names if self.suggested.get(name) is not None}

    @property
    def terms(self) -> dict[str, Any]:
        """The options that add terms to the fitted model."""
        return self._among(_TERMS)

    @property
    def for_all(self) -> dict[str, Any]:
        """The options that every candidate gets."""
        return self._among(_OF_WEIGHTS)

    @property
    def preset(self) -> str:
        """The preset on which the remedied estimator is built."""
        return str(self.suggested.get("estimator", self.checked))

    @property
    def remedies(self) -> dict[str, Any]:
        """The options in which the remedied estimator departs from its preset."""
        return self._among(_TERMS + _OF_THE_MODEL)

    def as_evidence(self) -> dict[str, Any]:
        """Return the record of the findings that the model's file and the store keep. It is empty if there are none."""
        if not self.flagged:
            return {}
        without_remedy = {check.name for check in OF_ESTIMATE if check not in WITH_REMEDIES}
        unsimulated = [name for name in self.flagged if name in without_remedy or not self.has_fitted_terms]
        return {
            "checked": self.checked,
            "flagged": list(self.flagged.values()),
            "remedied": REMEDIED if self.remedies else self.preset,
            "preset": self.preset,
            "remedies": self.remedies,
            "for_all": self.for_all,
            "unsimulated": [self.flagged[name] for name in unsimulated],
        }
