"""The sections of a displayed result that are about the estimate, and the choice of sections for each purpose."""

from typing import Any

import pandas as pd

from estimators.checks.of_estimate.balance import MOST_IMBALANCE
from estimators.checks.of_estimate.positivity import Positivity
from estimators.checks.of_precision.extreme_weights import EXTREME
from estimators.inference.formatting import rounded
from estimators.methods.scales import SCALES
from estimators.results.commands import as_keywords
from estimators.results.display import descriptive
from estimators.results.display.headline import describe_means, difference_label, key_facts
from estimators.results.display.section import Section, effects_table
from estimators.results.fields import EstimateFields
from estimators.support.errors import counted

_UNSEEN = (
    "No check sees unmeasured confounding within clusters, products of covariates, or slopes that vary among clusters."
)
_ON_AVERAGES = (
    "The fit is weighted in both. They differ in how it is averaged and, where whole clusters were treated, in how "
    "much each cluster counts in a random-intercept fit."
)


def all_sections(result: EstimateFields, command: str = "") -> list[Section]:
    """Return every section that follows the headline, in order, but for those of `for_a_paper`.

    `command` is the one that applies the suggested remedies, if the result was asked for by a command.
    """
    parts = [
        key_facts(result),
        Section("warnings", "Warnings", lines=result.warnings),
        *_checks(result, result.checks),
        descriptive.table_one(result),
        _estimates(result),
        *_other_readings(result),
        *_subgroups(result),
        *_comparison(result),
        descriptive.flow(result),
        descriptive.missing_values(result),
        *_weighting(result),
        *_imputations(result),
        _groups(result),
        Section("columns", "Columns", entries=result.columns),
        Section("details", "Methods", entries=result.methods),
        *_suggestion(result, command),
    ]
    return [section for section in parts if not section.is_empty]


def brief_sections(result: EstimateFields, command: str, pointer: str) -> list[Section]:
    """Return the sections with the answer, what needs action, and what was asked for. `pointer` leads to the rest."""
    notable = [check for check in result.checks if check["flagged"] is not False or check["remark"]]
    others = len(result.checks) - len(notable)
    if notable:
        checks = _checks(result, notable, f"{counted(others, 'other check')} found nothing. " if others else "")
    else:
        checks = [Section("checks", "Checks", lines=[f"All {others} found nothing. {_UNSEEN}"])] if others else []
    asked_for = [*_subgroups(result), *_comparison(result)]
    return [key_facts(result), *checks, *asked_for, Section("rest", "", lines=[pointer]), *_suggestion(result, command)]


def for_a_paper(result: EstimateFields) -> list[Section]:
    """Return the sections with the paragraph on methods, its references, and the command."""
    return [
        Section("methods", "Methods, to edit into a paper", lines=[result.paragraph]),
        Section("references", "References", lines=result.references),
        Section("command", "The command", command=result.command),
    ]


def _checks(result: EstimateFields, checks: list[dict[str, Any]], of_others: str = "") -> list[Section]:
    """Return the section, if any, with each assumption, the estimate when it is relaxed, and whether that matters."""
    if not checks:
        return []
    rows = []
    marks: dict[str, int] = {}  # the number of each remark's footnote
    for check in checks:
        mark = f" [{marks.setdefault(check['remark'], len(marks) + 1)}]" if check["remark"] else ""
        relaxed = rounded(check["estimate"], result.se) if "estimate" in check else ""
        rows.append([check["assumption"], relaxed, check["verdict"] + mark])
    table = pd.DataFrame(rows, columns=["assumption", "relaxed", "verdict"])
    footnotes = [*(f"[{number}] {remark}" for remark, number in marks.items()), of_others + _UNSEEN]
    title = "Checks, with the estimate when each assumption is relaxed"
    return [Section("checks", title, table, footnotes, checks, ("assumption", "verdict"))]


def _suggestion(result: EstimateFields, command: str) -> list[Section]:
    """Return the section, if any, that applies all the remedies. Without a `command`, it gives keywords for Python."""
    if not result.suggested:
        return []
    how = "run" if command else "add these keywords, which the attribute suggested holds"
    lines = [f"To apply the remedies together, {how}:"]
    if any(check["flagged"] for check in result.checks if check["name"] == Positivity.name):
        lines.insert(0, "These remedies cannot mend the lack of overlap. Their estimate is an extrapolation too.")
    return [Section("suggested", "Suggested", lines=lines, command=command or as_keywords(result.suggested))]


def _named_effects(name: str, title: str, column: str, effects: dict[str, Any], lines: list[str]) -> Section:
    """Return a section whose table has these effects by name, in a first column that is headed `column`."""
    records = [{column: label} | effect for label, effect in effects.items()]
    return Section(name, title, effects_table(column, effects.items()), lines, records, (column,))


def _estimates(result: EstimateFields) -> Section:
    """Return the section with the crude and the adjusted effect, and for a binary outcome that on the other scales."""
    adjusted = {"estimate": result.ate} | {
        key: getattr(result, key) for key in ("se", "lower", "upper", "df", "p_value")
    }
    scale = SCALES[result.scale].title if result.risks else "difference"
    effects = {f"crude {scale}": result.crude, f"adjusted {scale}": adjusted}
    effects |= {
        f"adjusted {SCALES[name].title}": each for name, each in result.contrasts.items() if name != result.scale
    }
    means = f"The {'risk' if result.risks else 'mean'} is {describe_means(result)}."
    lines = [f"The limits are those of {100 * result.level:g}% intervals. {means}"]
    return _named_effects("estimates", "Crude and adjusted estimates", "effect", effects, lines)


def _other_readings(result: EstimateFields) -> list[Section]:
    """Return the section, if any, with both averages of the effect, and its interval for clusters as a sample."""
    names = {"rows": "averaged over rows", "weighted": "survey-weighted"}
    effects = {names[average]: numbers for average, numbers in result.averages.items()}
    if result.clusters_as_sample:
        effects["clusters as a sample"] = result.clusters_as_sample
    lines = [_ON_AVERAGES] if result.averages else []
    return [_named_effects("other-readings", "Other readings", "effect", effects, lines)] if effects else []


def _subgroups(result: EstimateFields) -> list[Section]:
    """Return the sections, if any, on the effect in each subgroup and on how the subgroups differ."""
    if not result.subgroups:
        return []
    table = effects_table("subgroup", [(each["subgroup"], each) for each in result.subgroups])
    table["rows"] = [f"{each['n']:,}" for each in result.subgroups]
    table["clusters"] = [f"{each['n_clusters']:,}" for each in result.subgroups]
    footnotes = [f"{each['subgroup']}: {line}" for each in result.subgroups for line in each["notes"]]
    parts = [Section("subgroups", f"By {result.by}", table, footnotes, result.subgroups, ("subgroup",))]
    differences = result.subgroup_differences
    if differences:
        title = "Ratios between subgroups" if SCALES[result.scale].is_ratio else "Differences between subgroups"
        table = effects_table("subgroups", [(difference_label(result, each), each) for each in differences])
        parts.append(Section("subgroup-differences", title, table, (), differences, ("subgroups",)))
    return parts


def _comparison(result: EstimateFields) -> list[Section]:
    """Return the section, if any, with the estimators side by side."""
    if not result.comparison:
        return []
    errors = [f"{row['estimator']}: {row['note']}" for row in result.comparison if row["note"]]
    table = effects_table("estimator", [(row["estimator"], row) for row in result.comparison], "ate")
    return [Section("comparison", "Estimators side by side", table, errors, result.comparison, ("estimator",))]


def _imputations(result: EstimateFields) -> list[Section]:
    """Return the section, if any, with the estimate in each completed data set."""
    if not result.imputations:
        return []
    each = result.imputations["each"]
    table = effects_table("data set", [(row["data_set"], row) for row in each]).iloc[:, :3]
    return [Section("imputations", "Each completed data set", table, (), each, ("data set",))]


def _weighting(result: EstimateFields) -> list[Section]:
    """Return the sections on balance and on the size of the weights, for an estimator that weights rows."""
    if not result.weighting:
        return []
    records = result.weighting["balance"]
    balance = pd.DataFrame(records)
    for when in ("before", "after"):
        balance[when] = [rounded(value, 0.1) for value in balance[when]]
    arms = [{"arm": name} | arm for name, arm in result.weighting["arms"].items()]
    rows = [
        [
            arm["arm"],
            f"{arm['n']:,}",
            f"{arm['effective_n']:,.0f}",
            f"{arm['largest_share']:.2%}",
            f"{arm['n_extreme']:,}",
        ]
        for arm in arms
    ]
    weights = pd.DataFrame(rows, columns=["arm", "rows", "effective size", "largest weight", "extreme weights"])
    on_balance = f"Treated less untreated, in SDs. Within ±{MOST_IMBALANCE} is usually enough."
    on_weights = f"An extreme weight is over {EXTREME} times both the arm's mean and the row's own survey weight."
    return [
        Section("balance", "Balance", balance, [on_balance], records, ("covariate",)),
        Section("weights", "Weights", weights, [on_weights], arms, ("arm",)),
    ]


def _groups_table(result: EstimateFields) -> pd.DataFrame:
    """Tabulate the groups, leaving out any quantity that the model gives for none of them."""
    groups = pd.DataFrame(result.groups)
    table = {"group": groups["group"].map(str), "clusters": groups["n_clusters"].map("{:,}".format)}
    table["rows"] = groups["n"].map("{:,}".format)
    table["prevalence"] = groups["prevalence"].map("{:.3f}".format)
    shown = {"effect": "effect", "SE": "se", "cluster var": "cluster_variance", "residual var": "residual_variance"}
    for title, name in shown.items():
        if groups[name].notna().any():
            like = groups["se" if name == "effect" else name].abs().max()
            table[title] = pd.Series([rounded(value, like) for value in groups[name]])
    return pd.DataFrame(table)


def _groups(result: EstimateFields) -> Section:
    """Return the section on the fit in each group, with the fits' notes and the remarks as footnotes."""
    several = len(result.groups) > 1
    footnotes = [f"group {g['group']}: {note}" if several else note for g in result.groups for note in g["notes"]]
    title = "Groups (with analytic SEs)" if several else "Fit (with its analytic SE)"
    title += ", in the first completed data set" if result.imputations else ""
    return Section("groups", title, _groups_table(result), footnotes + result.remarks, result.groups)
