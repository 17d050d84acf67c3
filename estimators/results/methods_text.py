"""Describe an analysis in words, for the methods section of a paper. The text becomes `Estimate.methods`."""

import math

from estimators.frames.design import Design
from estimators.grouping.partition import Partition
from estimators.results.reported_estimate import ReportedEstimate
from estimators.spec import GROUPINGS, Analysis, Roles, Spec

# The words for the values of the options weight_scaling, average and interval.
SCALINGS = {
    "none": "unscaled",
    "size": "scaled to cluster size",
    "effective": "scaled to effective size",
    "split": "scaled to cluster size, with their mean as a weight of the cluster",
}
_AVERAGES = {"rows": "by row count (not survey-weighted)", "weighted": "survey-weighted"}
_INTERVALS = {"percentile": "percentile", "bca": "BCa"}
IGNORES_DESIGN = "PSUs and strata count only in the bootstrap"


def _describe_groups(roles: Roles, spec: Spec, groups: Partition) -> str:
    """Say how many groups of clusters there were, how they were formed, and whether any were joined."""
    joining = groups.joining
    count = len((joining.first if joining else groups).bounds) - 1
    if roles.group_column:
        formed = f"{count}, given by {roles.group_column}"
    elif spec.groups == 1:
        return "none: clusters are pooled"
    else:
        chosen = " (chosen automatically)" if spec.groups == "auto" else ""
        formed = f"{count}{chosen}, by {GROUPINGS[spec.grouping]} on treatment prevalence"
    if joining and joining.is_pooled:
        return "none: clusters are pooled, as there is too little contrast within them"
    if joining:
        return f"{formed}; those with too little contrast joined a neighbour, which left {len(groups.bounds) - 1}"
    return formed


def _describe_weights(roles: Roles) -> str:
    """Say which survey weights were used, and how they were scaled."""
    parts = [f"rows by {roles.weights}, {SCALINGS[roles.weight_scaling]}"] if roles.weights else []
    if roles.cluster_weights:
        parts.append(f"clusters by {roles.cluster_weights}")
    return "; ".join(parts) or "none"


def _describe_added_terms(roles: Roles) -> dict[str, str]:
    """Return an entry on the terms that options add to the covariates, if there are any."""
    kinds = {
        "products of the treatment with": roles.interactions,
        "natural splines in": roles.splines,
        "the clusters' means of": roles.cluster_means,
    }
    parts = [f"{kind} {', '.join(names)}" for kind, names in kinds.items() if names]
    if roles.size_interaction:
        parts.append("the cluster's size and its product with the treatment")
    return {"further terms": "; ".join(parts)} if parts else {}


def _describe_t(df: float) -> str:
    decimals = 1 if df < 100 and df % 1 else 0
    return f"t on {df:,.{decimals}f} degrees of freedom"


def _describe_draws(design: Design, roles: Roles, draws: int, seed: int) -> str:
    """Say what the bootstrap drew."""
    units = design.units
    drawn = f"{units.number:,} {'PSUs' if roles.psu else 'clusters'}"
    within = f" within {roles.name_of('strata')}" if roles.strata else ""
    empty = f" ({units.empty:,} of them with no analysed row)" if units.empty else ""
    return f"{draws:,} draws of {drawn}{within}{empty}, seed {seed}"


def _describe_interval(design: Design, roles: Roles, estimate: ReportedEstimate, seed: int) -> str:
    """Say how the interval was made: from which analytic SE, or from which bootstrap."""
    method = estimate.inference.method
    spec = method.spec
    df = estimate.interval.df
    if math.isnan(estimate.interval.lower):
        return "none"
    if not spec.bootstrap:
        kind = method.standard_error(weighted=design.sample.weighted)
        ignored = f"; {IGNORES_DESIGN}" if roles.psu or roles.strata else ""
        rule = "Barnard and Rubin" if estimate.copies[1:] else "Satterthwaite"
        allowance = f" and {_describe_t(df)} ({rule})" if math.isfinite(df) else ""
        narrow = "; for a binary outcome it can be too narrow: prefer the bootstrap" if method.family.is_binary else ""
        return f"Wald, with a {kind} SE{allowance}{ignored}{narrow}"
    draws = _describe_draws(design, roles, len(estimate.draws), seed)
    fixed = "; it is for these clusters, taken as fixed" if design.units.lie_within_clusters else ""
    if spec.interval == "auto":
        return f"{_describe_t(df)} with the bootstrap's SE, allowing for the number of units; {draws}{fixed}"
    return f"{_INTERVALS[spec.interval]} bootstrap, {draws}{fixed}"


def interval_sentences(design: Design, roles: Roles, estimate: ReportedEstimate, seed: int) -> str:
    """Say how the interval was made, in sentences for a paper. The text is empty if there is no interval."""
    method = estimate.inference.method
    spec = method.spec
    df = estimate.interval.df
    opening = f"The {100 * estimate.inference.level:g}% confidence interval and the two-sided p-value"
    if math.isnan(estimate.interval.lower):
        return ""
    if not spec.bootstrap:
        kind = method.standard_error(weighted=design.sample.weighted)
        distribution = _describe_t(df) if math.isfinite(df) else "the normal distribution"
        ignored = " They do not allow for the survey's PSUs or strata." if roles.psu or roles.strata else ""
        return f"{opening} used a {kind} standard error and {distribution}.{ignored}"
    draws = _describe_draws(design, roles, len(estimate.draws), seed)
    how = f"came from a {_INTERVALS.get(spec.interval)} bootstrap"
    if spec.interval == "auto":
        how = f"used {_describe_t(df)} (Hesterberg 2015), and the standard error from a bootstrap"
    divided = " The draws were divided among the completed data sets." if estimate.copies[1:] else ""
    whole = " They were from the whole sample, before any observations were excluded." if design.left_out else ""
    fixed = " The clusters were taken as fixed." if design.units.lie_within_clusters else ""
    return f"{opening} {how} that repeated the whole analysis in {draws}.{divided}{whole}{fixed}"


def describe_methods(design: Design, roles: Roles, estimate: ReportedEstimate, analysis: Analysis) -> dict[str, str]:
    """Return a phrase for each part of the analysis, such as its model, groups, weights and interval."""
    method = estimate.inference.method
    entries = method.describe(weighted=design.sample.weighted) | {
        **_describe_added_terms(roles),
        "groups": _describe_groups(roles, method.spec, estimate.first.point.effect.partition),
        "weights": _describe_weights(roles),
        "average": f"over {'treated rows' if method.estimand.treated_only else 'rows'}, {_AVERAGES[roles.average]}",
        "interval": _describe_interval(design, roles, estimate, analysis.seed),
    }
    if roles.weighted and roles.average == "rows":
        entries["average"] += "; the fit is weighted, so an effect that varies in ways outside the model is too"
    if analysis.define:
        entries["definitions"] = "; ".join(analysis.define)
    if analysis.subset:
        entries["subset"] = "; ".join(analysis.subset)
    if analysis.by:
        shared = (
            "the same draws of the whole design"
            if method.spec.bootstrap
            else "the clusters that they share, by robust SEs"
        )
        entries["subgroups"] = (
            f"the analysis is repeated in each level of {analysis.by}; differences allow for {shared}, "
            "but not for multiple comparisons"
        )
    return entries
