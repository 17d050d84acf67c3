"""An analysis described in words, for the methods section of a paper."""

from estimators.frames.design import Design
from estimators.methods.base import Method
from estimators.spec import Roles, Spec

_GROUPINGS = {
    "exact": "exact k-means",
    "hartigan": "k-means from one random start",
    "quantile": "quantiles",
    "ward": "Ward's method",
    "gaussian-mixture": "a Gaussian mixture",
}
_SCALINGS = {"none": "unscaled", "size": "scaled to cluster size", "effective": "scaled to effective size"}
_AVERAGES = {"rows": "by row count (not survey-weighted)", "weighted": "survey-weighted"}
_INTERVALS = {"percentile": "percentile", "bca": "BCa"}


def _groups(roles: Roles, spec: Spec, count: int) -> str:
    if roles.group_column:
        return f"{count}, given by {roles.group_column}"
    if spec.groups == 1:
        return "none: clusters are pooled"
    chosen = " (chosen automatically)" if spec.groups == "auto" else ""
    return f"{count}{chosen}, by {_GROUPINGS[spec.grouping]} on treatment prevalence"


def _weights(roles: Roles) -> str:
    parts = [f"rows by {roles.weights}, {_SCALINGS[roles.weight_scaling]}"] if roles.weights else []
    if roles.cluster_weights:
        parts.append(f"clusters by {roles.cluster_weights}")
    return "; ".join(parts) or "none"


def _interval(design: Design, roles: Roles, method: Method, seed: int) -> str:
    spec = method.spec
    if not spec.bootstrap:
        kind = method.standard_error(weighted=design.sample.weighted)
        ignored = "; PSUs and strata count only in the bootstrap" if roles.psu or roles.strata else ""
        return f"Wald, with a {kind} SE{ignored}" if kind else "none"
    units = f"{design.units.number:,} {'PSUs' if roles.psu else 'clusters'}"
    within = f" within {roles.strata}" if roles.strata else ""
    return f"{_INTERVALS[spec.interval]} bootstrap, {spec.bootstrap:,} draws of {units}{within}, seed {seed}"


def describe_methods(design: Design, roles: Roles, method: Method, *, groups: int, seed: int) -> dict[str, str]:
    return method.describe(weighted=design.sample.weighted) | {
        "groups": _groups(roles, method.spec, groups),
        "weights": _weights(roles),
        "average": f"over {'treated rows' if method.estimand.treated_only else 'rows'}, {_AVERAGES[roles.average]}",
        "interval": _interval(design, roles, method, seed),
    }
