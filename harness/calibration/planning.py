"""Say what a calibrated study cannot tell of a new study's size, when `gcomp solve` is run on it.

`calibration` is what `calibrate` recorded of the real data and of the fit.
"""

import math
from typing import Any

from harness.calibration.advice import warnings_of_fit
from harness.store.design import StudyDesign

_MORE_THAT_MATTERS = 1.25  # times as many clusters


def _design_effect(icc: float, size: float) -> float:
    """Return the variance of a cluster's mean, relative to what it would be with no variance between clusters."""
    return 1 + size * icc / (1 - icc)


def icc_in_words(calibration: dict[str, Any]) -> str:
    """Give the intraclass correlation that was fitted to whole treated clusters, with its interval."""
    lower, upper = calibration["icc_limits"]
    return (
        f"Given the covariates, the intraclass correlation is {calibration['whole_clusters']['icc']:.3f}. From "
        f"{calibration['n_clusters']:,} clusters, its 95% interval is {lower:.3f} to {upper:.3f}."
    )


def warnings_of_plan(design: StudyDesign, parameter: str) -> list[str]:
    """Return the reasons to distrust a search for this parameter in a calibrated study. Other studies have none."""
    calibration = design.calibration
    if not calibration:
        return []
    warnings = warnings_of_fit(calibration)
    values = {name: [value] for name, value in design.fixed.items()} | design.swept

    def is_as_fitted(name: str, fitted: float) -> bool:
        tried = [each for each in values.get(name, [None]) if each != 0 or not fitted]
        is_each = [each is None or math.isclose(each, fitted, rel_tol=1e-3) for each in tried]
        return name != parameter and bool(tried) and all(is_each)

    if is_as_fitted("effect", calibration["effect"]):
        warnings.append(
            "The effect is the one that was estimated from your data, which may be far out by chance. To plan a study, "
            "set effect in the scenario to the smallest that would matter."
        )
    whole = calibration.get("whole_clusters")
    if whole and is_as_fitted("icc", whole["icc"]):
        size = max(each or whole["cluster_size"] for each in values.get("cluster_size", [None]))
        more = _design_effect(calibration["icc_limits"][1], size) / _design_effect(whole["icc"], size)
        if more > _MORE_THAT_MATTERS:
            warnings.append(
                f"{icc_in_words(calibration)} At the upper limit a trial needs about {more:.1f} times as many "
                "clusters. The Monte Carlo interval does not allow for that, so give icc a list of values."
            )
    if not whole and "sample" in values.get("centring", ["sample"]) and values.get("modification") != [0]:
        warnings.append(
            "With centring: sample, the effect does not vary among data sets as it would among new clusters, so a "
            "study may seem to need too few. To plan one, set centring: population."
        )
    return warnings
