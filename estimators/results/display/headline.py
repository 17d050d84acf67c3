"""The answer of an analysis: the lines that open a displayed result, and the facts that a reader wants next."""

import math
from collections.abc import Mapping
from typing import Any, NamedTuple

from estimators.inference.analytic import Interval
from estimators.inference.formatting import format_estimate, format_limits, format_p_value, rounded
from estimators.methods.scales import SCALES
from estimators.results.descriptive.e_value import FROM_PROPORTIONS, FROM_SD
from estimators.results.descriptive.flow import FIRST_STEP, LAST_STEP
from estimators.results.display.section import Section
from estimators.results.fields import EstimateFields
from estimators.results.methods_text import IGNORES_DESIGN
from estimators.support.errors import counted


class Headline(NamedTuple):
    """The three lines that open a displayed result."""

    title: str  # which effect it is, and from which estimator
    estimate: str  # with its interval and SE
    sample: str  # the rows and clusters used


def effect_name(result: EstimateFields) -> str:
    """Return what the effect is called: its scale, such as 'risk ratio', if the outcome is binary."""
    return SCALES[result.scale].title if result.risks else "average effect"


def difference_label(result: EstimateFields, difference: Mapping[str, Any]) -> str:
    """Return the label of a comparison between two subgroups, such as 'girls minus boys' or 'girls over boys'."""
    return f"{difference['subgroup']} {'over' if SCALES[result.scale].is_ratio else 'minus'} {difference['reference']}"


def headline(result: EstimateFields) -> Headline:
    """Return the lines that say which effect was estimated, how large it is, and from how many rows."""
    among = " among the treated" if result.estimand == "att" else ""
    interval = format_limits(Interval(result.ate, result.se, result.lower, result.upper), result.level)
    if interval != "no interval":
        interval += f"; SE {rounded(result.se, result.se)}"
    lost = sum(result.dropped.values())
    fixed = ". The interval is for these clusters, not for others like them" if result.clusters_fixed else ""
    effect = effect_name(result).capitalize()
    return Headline(
        title=f"{effect} of {result.treatment} on {result.outcome}{among} ({result.estimator})",
        estimate=f"{rounded(result.ate, result.se)} ({interval})",
        sample=f"{counted(result.n, 'row')} in {counted(result.n_clusters, 'cluster')}; "
        f"{f'{lost:,}' if lost else 'none'} dropped{fixed}",
    )


def describe_means(result: EstimateFields) -> str:
    """Return the standardised means in words, to the digits of their difference."""
    like = result.contrasts["difference"]["se"] if result.risks else result.se
    treated, untreated = (rounded(result.means[arm], like) for arm in ("treated", "untreated"))
    if result.estimand == "att":
        return f"{treated} among the treated, and {untreated} had they not been"
    return f"{treated} if all are treated, and {untreated} if none is"


def key_facts(result: EstimateFields) -> Section:
    """Return the section that says what was compared with what, and gives the other figures of the answer."""
    treated, untreated = (f"{arm['name']} ({counted(arm['n'], 'row')})" for arm in result.arms.values())
    facts = {"Compared": f"{result.treatment} = {treated} against {untreated}"}
    if result.risks:
        facts["Event"] = next(text for text in result.columns.values() if text.startswith("outcome: "))[9:]
    left_out = [each for each in result.flow if each["step"] not in (FIRST_STEP, LAST_STEP, *result.dropped)]
    if left_out:
        reasons = "; ".join(f"{each['removed']:,} {each['step']}" for each in left_out)
        facts["Left out"] = f"of {counted(result.flow[0]['rows'], 'row')}, {reasons}"
    if not math.isnan(result.p_value):
        facts["p-value"] = format_p_value(result.p_value)
    facts["Risks" if result.risks else "Means"] = describe_means(result)
    facts["Crude"] = format_estimate(Interval(**result.crude), result.level)
    facts["E-value"] = _describe_e_value(result.e_value)
    if result.imputations:
        share = result.imputations["missing_information"]
        fraction = "" if math.isnan(share) else f"; the fraction of missing information is {share:.2f}"
        facts["Pooled"] = f"{result.imputations['count']} data sets{fraction}"
    if IGNORES_DESIGN in result.methods["interval"]:
        facts["Interval"] = f"analytic; {IGNORES_DESIGN}"
    if result.methods["weights"] != "none":
        facts["Weights"] = f"{result.methods['weights']}; averaged {result.methods['average'].partition(';')[0]}"
    facts |= {name.capitalize(): text for name, text in result.methods.items() if name.endswith("formula")}
    return Section("answer", "", lines=result.remarks[:1] if result.joined.get("pooled") else [], entries=facts)


def _describe_e_value(e_value: Mapping[str, Any]) -> str:
    """Return the E-values in words."""
    if math.isnan(e_value["estimate"]):
        return "none, as there is no risk ratio"
    if math.isnan(e_value["limit"]) and e_value["basis"] == FROM_PROPORTIONS:
        return f"{e_value['estimate']:.2f}; that of the nearer limit needs the family binomial"
    limit = "" if math.isnan(e_value["limit"]) else f", and {e_value['limit']:.2f} for the nearer limit"
    return f"{e_value['estimate']:.2f}{limit}{' (approximate)' if e_value['basis'] == FROM_SD else ''}"
