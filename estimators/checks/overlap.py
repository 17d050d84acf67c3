"""Check overlap: that the clusters, and the groups of clusters, have both treated and untreated rows.

A cluster's prevalence is the share of its rows that are treated. Where that is near 0 or 1, the cluster's own rows say
little about the effect, which then rests on the model and on comparisons with other clusters.
"""

from typing import Any

from estimators.frames.design import Design
from estimators.grouping.methods import FEW_ROWS
from estimators.inference.effect import Effect
from estimators.spec import Spec
from estimators.support.errors import counted, listing


def check_overlap(design: Design, spec: Spec, effect: Effect, groups: list[dict[str, Any]]) -> list[str]:
    """Warn of clusters with an extreme prevalence, and of groups with few treated or few untreated rows.

    Clusters that were trimmed are not counted. `groups` has a mapping for each group, as in `Estimate.groups`.
    """
    members = effect.partition.members
    prevalence = design.sample.prevalence[members]
    has_one_treatment = (prevalence == 0) | (prevalence == 1)
    is_extreme = (prevalence <= 0.05) | (prevalence >= 0.95)
    warnings = []
    if has_one_treatment.all():
        if not effect.partition.joining:  # the warning about joined groups says the same
            warnings.append(
                "Overlap: treatment never varies within a cluster. "
                "The effect rests on comparing clusters, so any unmeasured difference between them confounds it."
            )
        if spec.bootstrap and design.units.lie_within_clusters:
            warnings.append(
                "Drawing PSUs within clusters misses the variation between clusters, so this interval is too "
                "narrow. Leave out the PSU."
            )
    elif is_extreme.any():
        names = listing((design.clusters[j] for j in members[is_extreme]), most=5)
        warnings.append(
            f"Overlap: {is_extreme.sum():,} of {len(members):,} clusters have a prevalence of at most 5% or at least "
            f"95% ({names}), and {has_one_treatment.sum():,} of them have only one treatment. "
            "The option overlap would trim them."
        )
    for group in groups:
        fewest = min(group["n_treated"], group["n"] - group["n_treated"])
        if fewest < FEW_ROWS:
            arm = "treated" if fewest == group["n_treated"] else "untreated"
            warnings.append(f"Overlap: group {group['group']} has only {counted(fewest, f'{arm} row')}.")
    return warnings
