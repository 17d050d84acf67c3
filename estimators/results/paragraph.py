"""Write the methods of an analysis as a paragraph to edit into a paper, with the references that it cites.

It says only what was done. What only the author knows is left as a prompt in square brackets.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from estimators.frames.binary import Coding
from estimators.request import Request
from estimators.results.descriptive.flow import FIRST_STEP, LAST_STEP
from estimators.results.fields import EstimateFields
from estimators.results.methods_text import SCALINGS
from estimators.support.errors import counted, listing

#: Each reference, by the words that cite it.
REFERENCES = {
    "Barnard and Rubin 1999": "Barnard J, Rubin DB (1999). Small-sample degrees of freedom with multiple imputation. "
    "Biometrika 86:948-955.",
    "Hesterberg 2015": "Hesterberg TC (2015). What teachers should know about the bootstrap: resampling in the "
    "undergraduate statistics curriculum. The American Statistician 69:371-386.",
    "Lunceford and Davidian 2004": "Lunceford JK, Davidian M (2004). Stratification and weighting via the propensity "
    "score in estimation of causal treatment effects: a comparative study. Statistics in Medicine 23:2937-2960.",
    "Rabe-Hesketh and Skrondal 2006": "Rabe-Hesketh S, Skrondal A (2006). Multilevel modelling of complex survey data. "
    "Journal of the Royal Statistical Society, Series A 169:805-827.",
    "Robins 1986": "Robins J (1986). A new approach to causal inference in mortality studies with a sustained exposure "
    "period: application to control of the healthy worker survivor effect. Mathematical Modelling 7:1393-1512.",
    "Rubin 1987": "Rubin DB (1987). Multiple Imputation for Nonresponse in Surveys. New York: Wiley.",
    "Shafee, Sarker and Sium 2026": "Shafee, Sarker and Sium (2026). G-computation for causal effect estimation from "
    "observational hierarchical data with unmeasured cluster context. arXiv:2606.14131.",
    "VanderWeele and Ding 2017": "VanderWeele TJ, Ding P (2017). Sensitivity analysis in observational research: "
    "introducing the E-value. Annals of Internal Medicine 167:268-274.",
}
_APPROACHES = {
    "g-computation": "g-computation (Robins 1986)",
    "random-slopes": "g-computation (Robins 1986)",
    "weighting": "inverse-probability weighting (Lunceford and Davidian 2004)",
    "augmented-weighting": "augmented inverse-probability weighting (Lunceford and Davidian 2004)",
}


class Paragraph(NamedTuple):
    """The text of the methods, and its references in alphabetical order."""

    text: str
    references: list[str]


def write_paragraph(result: EstimateFields, request: Request, codings: dict[str, Coding], interval: str) -> Paragraph:
    """Return the paragraph for a result. `interval` is the sentence on how its intervals were made."""
    versions = dict(result.versions)
    product = f"gcomp-harness {versions.pop('gcomp-harness')}"
    libraries = ", ".join(f"{name} {version}" for name, version in versions.items())
    sentences = [
        _on_the_question(result, request, codings),
        *_on_the_rows(result, request),
        *_on_the_models(result, request),
        *_on_the_weights(result, request),
        *_on_pooling(result, request),
        interval,
        *_on_further_analyses(result),
        f"The analysis used {product} ({libraries}).",
    ]
    text = " ".join(filter(None, sentences))
    return Paragraph(text, [reference for citation, reference in REFERENCES.items() if citation in text])


def _on_the_question(result: EstimateFields, request: Request, codings: dict[str, Coding]) -> str:
    """Return the sentence that says which effect was estimated, and by which approach."""
    method = request.method
    arms = codings["treatment"]
    event = f" (the event was {codings['outcome'].yes}, against {codings['outcome'].no})" if result.risks else ""
    among = " among the treated" if method.estimand.treated_only else ""
    scale = method.estimand.scale.title if result.risks else "difference in means"
    return (
        f"We estimated the average effect{among} of {result.treatment} ({arms.yes} against {arms.no}) on "
        f"{result.outcome}{event}, as a{'n' * scale.startswith('o')} {scale}, by "
        f"{_APPROACHES.get(method.name, method.name)}."
    )


def _on_the_rows(result: EstimateFields, request: Request) -> Iterator[str]:
    """Yield the sentences on derived variables, the subpopulation, and the rows that were lost."""
    analysis = request.analysis
    declared = [f"{name}, {listing(np.ravel(codes))}" for name, codes in request.roles.missing.items()]
    if declared:
        yield f"These codes were taken as missing: {'; '.join(declared)}."
    if analysis.define:
        yield f"Derived variables were defined as follows: {'; '.join(analysis.define)}."
    if analysis.subset:
        yield f"The analysis was of the subpopulation in which {' and '.join(analysis.subset)}."
    if analysis.control is not None:
        yield f"The effect is that among the observations with either of those two values of {result.treatment}."
    steps = [each for each in result.flow if each["step"] not in (FIRST_STEP, LAST_STEP)]
    analysed = f"{counted(result.n, 'observation')} in {counted(result.n_clusters, 'cluster')}"
    cluster = request.roles.name_of("cluster")
    if steps:
        reasons = "; ".join(f"{each['step']}, {each['removed']:,}" for each in steps)
        yield (
            f"Of {result.flow[0]['rows']:,} observations, {result.flow[0]['rows'] - result.n:,} were excluded "
            f"({reasons}), which left {analysed} ({cluster})."
        )
    else:
        yield f"All {analysed} ({cluster}) were analysed."
    if any(reason.startswith("missing ") for reason in result.dropped):
        yield "[Say why leaving out the observations with missing values does not bias the estimate.]"


def _on_the_models(result: EstimateFields, request: Request) -> Iterator[str]:
    """Yield the sentences on the groups of clusters, and on each model with its formula."""
    methods = result.methods
    grouped = not methods["groups"].startswith("none")
    if grouped:
        count, _, formed = methods["groups"].partition(", ")
        yield (
            "To allow for the clusters' unmeasured context, they were analysed in groups, whose effects count by their "
            f"size (Shafee, Sarker and Sium 2026). The number of groups was "
            f"{count}, {'formed ' * formed.startswith('by ')}{formed}."
        )
    elif result.joined:
        yield (
            "There was too little contrast within clusters to form groups of them, so all were pooled. That assumes "
            "that, given the covariates, nothing unmeasured about a cluster affects both treatment and outcome."
        )
    if "formula" in methods:
        cited = " (Rabe-Hesketh and Skrondal 2006)" if "pseudo-maximum" in methods["model"] else ""
        yield f"The outcome model{' in each group' * grouped} was {methods['formula']}: a {methods['model']}{cited}."
    if "propensity formula" in methods:
        yield f"The model of treatment was {methods['propensity formula']}: a {methods['propensity']}."
    if any("joined_group" in text for name, text in methods.items() if name.endswith("formula")):
        yield "The term joined_group gives each of the groups that were joined its own intercept."
    openings = {
        "weighting": "Weighting was",
        "context": "The model had",
        "predictions": "Predictions were",
        "effects": "For the clusters' effects,",
        "whole clusters": "For whole clusters,",
    }
    yield from (f"{opening} {methods[name]}." for name, opening in openings.items() if name in methods)
    yield "[Say why these covariates suffice to control confounding.]"


def _on_the_weights(result: EstimateFields, request: Request) -> Iterator[str]:
    """Yield the sentences on survey weights, and on the population over which the effect was averaged."""
    roles = request.roles
    kinds = [f"of observations ({roles.weights}, {SCALINGS[roles.weight_scaling]})"] if roles.weights else []
    kinds += [f"of clusters ({roles.cluster_weights})"] if roles.cluster_weights else []
    if kinds:
        yield f"The fits used the survey weights {' and '.join(kinds)}."
        yield "The descriptive table and the crude estimate used them without scaling."
    over = "the treated observations" if result.estimand == "att" else "the observations"
    how = "" if not kinds else " with those weights" if roles.average == "weighted" else ", each counting equally"
    if kinds and roles.average == "rows" and not request.method.fits_outcome:
        how = ", with those weights within each group, and by the number of observations between groups"
    yield f"The outcomes under both treatments were averaged over {over}{how}."


def _on_pooling(result: EstimateFields, request: Request) -> Iterator[str]:
    """Yield the sentences on imputations and plausible values."""
    if not result.imputations:
        return
    analysis = request.analysis
    kinds = ["imputed data sets"] * bool(analysis.imputation) + ["plausible values"] * bool(analysis.plausible_values)
    yield (
        f"The analysis was repeated for each of {result.imputations['count']} {', paired with as many '.join(kinds)}, "
        "and the results were pooled by Rubin's rules (Rubin 1987), with small-sample degrees of freedom (Barnard and "
        "Rubin 1999)."
    )
    if math.isfinite(result.imputations["missing_information"]):
        yield f"The fraction of missing information was {result.imputations['missing_information']:.2f}."
    imputed = [
        f"{each['column']}, {each['share_before_imputation']:.1%}"
        for each in result.missing
        if each.get("before_imputation")
    ]
    if imputed:
        yield f"The shares of values that were missing before imputation were: {'; '.join(imputed)}."
    if analysis.imputation:
        yield "[Describe the imputation model, and how it allowed for the clusters.]"


def _on_further_analyses(result: EstimateFields) -> Iterator[str]:
    """Yield the sentences on subgroups, the checks of assumptions, and the E-value."""
    if result.by:
        yield f"The analysis was repeated in each level of {result.by}, with no allowance for multiple comparisons."
    by_verdict = {
        flagged: [
            f'"{each["assumption"][0].lower()}{each["assumption"][1:]}"'
            for each in result.checks
            if each["flagged"] is flagged
        ]
        for flagged in (True, False, None)
    }
    if result.checks:
        yield f"We checked {counted(len(result.checks) - len(by_verdict[None]), 'assumption')} against the data."
        yield from (f"The assumption that {each} did not hold." for each in by_verdict[True])
        yield from [] if by_verdict[True] else ["None of those was contradicted."]
        yield from (f"The assumption that {each} could not be checked." for each in by_verdict[None])
        yield "[If this model was chosen after an earlier check, say so.]"
    yield (
        "Sensitivity to unmeasured confounding was summarised by the E-value (VanderWeele and Ding 2017), from "
        f"{result.e_value['basis']}."
    )
