"""An analysis described in words, for the methods section of a paper."""

from estimators.context import weights_clusters
from estimators.frames.design import Design
from estimators.frames.roles import Roles
from estimators.spec import Spec

SCALE_NAMES = {"difference": "risk difference", "ratio": "risk ratio", "odds-ratio": "odds ratio"}
_GROUPINGS = {
    "exact": "exact k-means",
    "hartigan": "k-means from one random start",
    "quantile": "quantiles",
    "ward": "Ward's method",
    "gaussian-mixture": "a Gaussian mixture",
}


def _model(spec: Spec, weighted: bool) -> str:
    if not spec.parametric:
        return str(spec.model if isinstance(spec.model, str) else type(spec.model).__name__)
    binary = spec.family == "binomial"
    family = "logistic" if binary else "linear"
    if spec.model != "random-intercept":
        return f"{family} regression{' with cluster fixed effects' if spec.model == 'fixed-effects' else ''}"
    fit = "pseudo-maximum likelihood" if weighted else "maximum likelihood" if binary or spec.method == "ml" else "REML"
    return f"{family} random-intercept model, by {fit}" + (
        f" with {spec.quadrature}-point adaptive quadrature" if binary else ""
    )


def se_method(design: Design, roles: Roles, spec: Spec) -> str:
    if not spec.bootstrap:
        kind = "cluster-robust" if spec.robust(design.sample.weighted) else "model-based"
        ignored = "; PSUs and strata count only in the bootstrap" if roles.psu or roles.strata else ""
        return f"Wald, with a {kind} SE{ignored}" if spec.parametric else "none"
    units = (
        f"{design.units.number:,} "
        f"{'PSUs' if roles.psu else 'clusters'}{f' within {roles.strata}' if roles.strata else ''}"
    )
    return f"{'BCa' if spec.interval == 'bca' else 'percentile'} bootstrap, {spec.bootstrap:,} draws of {units}"


def describe_methods(design: Design, roles: Roles, spec: Spec, groups: int, seed: int) -> dict[str, str]:
    found = {"model": _model(spec, design.sample.weighted)}
    if spec.context:
        found["context"] = f"{spec.context} terms in each cluster's latent context, from a model of treatment"
        if weights_clusters(spec):
            found["model"] = _model(spec, True) + ", with clusters weighted by the precision of their effects"
    if spec.family == "binomial" and spec.model == "random-intercept":
        conditional = spec.prediction == "conditional"
        found["predictions"] = (
            "conditional on each cluster's estimated effect" if conditional else "integrated over the clusters' effects"
        )
    found["groups"] = "none: clusters are pooled"
    if roles.group_column:
        found["groups"] = f"{groups}, given by {roles.group_column}"
    elif spec.groups != 1:
        found["groups"] = (
            f"{groups}{' (chosen automatically)' if spec.groups == 'auto' else ''}, by {_GROUPINGS[spec.grouping]} "
            "on treatment prevalence"
        )
    scaling = {"none": "unscaled", "size": "scaled to cluster size", "effective": "scaled to effective size"}
    weights = [f"rows by {roles.weights}, {scaling[roles.weight_scaling]}"] if roles.weights else []
    found["weights"] = (
        "; ".join(weights + [f"clusters by {roles.cluster_weights}"] * bool(roles.cluster_weights)) or "none"
    )
    rows = "treated rows" if spec.estimand == "att" else "rows"
    found["average"] = (
        f"over {rows}, {'survey-weighted' if roles.average == 'weighted' else 'by row count (not survey-weighted)'}"
    )
    found["interval"] = se_method(design, roles, spec) + (f", seed {seed}" if spec.bootstrap else "")
    return found
