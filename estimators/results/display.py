"""Show the result of an analysis as text, for the terminal, and as HTML, for notebooks and reports.

Both forms are made from the same parts: a headline of three lines, and then a list of sections.
"""

import html
import textwrap
from collections.abc import Iterable
from typing import Any, NamedTuple

import pandas as pd

from estimators.checks.of_estimate.balance import MOST_IMBALANCE
from estimators.checks.of_estimate.positivity import Positivity
from estimators.checks.of_precision.extreme_weights import EXTREME
from estimators.inference.analytic import Interval
from estimators.inference.formatting import format_limits, rounded
from estimators.methods.scales import SCALES
from estimators.results.commands import as_keywords
from estimators.results.fields import EstimateFields
from estimators.support.errors import counted

_WORDS_OF_CHECKS = ("assumption", "verdict")


class Section(NamedTuple):
    """One titled part of a displayed result. It has a table, lines of text, or both."""

    title: str
    table: pd.DataFrame | None
    lines: list[str]  # of text, which follow the table
    worded: tuple[str, ...] = ()  # the table's columns that hold phrases, and so are aligned on the left
    command: str = ""  # follows the lines, and is never wrapped


class Headline(NamedTuple):
    """The three lines that open a displayed result."""

    title: str  # which effect it is, and from which estimator
    estimate: str  # with its interval and SE
    sample: str  # the rows and clusters used


def effect_name(result: EstimateFields) -> str:
    """Return what the effect is called: its scale, such as 'risk ratio', if the outcome is binary."""
    return SCALES[result.scale].title if result.risks else "average effect"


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


def _effects_table(title: str, effects: Iterable[tuple[str, dict[str, Any]]], key: str = "estimate") -> pd.DataFrame:
    """Tabulate named effects, each with its SE and limits.

    `title` heads the column of names, and `key` is that of the estimate in each effect's mapping.
    """
    rows = [
        [name, *(rounded(effect[column], effect["se"]) for column in (key, "se", "lower", "upper"))]
        for name, effect in effects
    ]
    return pd.DataFrame(rows, columns=[title, "estimate", "SE", "lower", "upper"])


def _checks(result: EstimateFields) -> list[Section]:
    """Return the section, if any, with each assumption, the estimate when it is relaxed, and whether that matters."""
    if not result.checks:
        return []
    rows = []
    marks: dict[str, int] = {}  # the number of each remark's footnote
    for check in result.checks:
        mark = f" [{marks.setdefault(check['remark'], len(marks) + 1)}]" if check["remark"] else ""
        relaxed = rounded(check["estimate"], result.se) if "estimate" in check else ""
        rows.append([check["assumption"], relaxed, check["verdict"] + mark])
    table = pd.DataFrame(rows, columns=["assumption", "relaxed", "verdict"])
    footnotes = [f"[{number}] {remark}" for remark, number in marks.items()]
    footnotes.append(
        "No check can see unmeasured confounding within clusters, or looks for products of covariates, or for "
        "slopes that vary among clusters."
    )
    return [Section("Checks, with the estimate when each assumption is relaxed", table, footnotes, _WORDS_OF_CHECKS)]


def _suggestion(result: EstimateFields, command: str) -> list[Section]:
    """Return the section, if any, that applies all the remedies. Without a `command`, it gives keywords for Python."""
    if not result.suggested:
        return []
    how = "run" if command else "add these keywords, which the attribute suggested holds"
    lines = [f"To apply the remedies together, {how}:"]
    if any(check["flagged"] for check in result.checks if check["name"] == Positivity.name):
        lines.insert(0, "These remedies cannot mend the lack of overlap. Their estimate is an extrapolation too.")
    return [Section("Suggested", None, lines, command=command or as_keywords(result.suggested))]


def _other_readings(result: EstimateFields) -> list[Section]:
    """Return the section, if any, with both averages of the effect, and its interval for clusters as a sample."""
    names = {"rows": "averaged over rows", "weighted": "survey-weighted"}
    effects = [(names[average], numbers) for average, numbers in result.averages.items()]
    if result.clusters_as_sample:
        effects.append(("clusters as a sample", result.clusters_as_sample))
    lines = ["The fit is weighted in both. They differ only in how it is averaged."] if result.averages else []
    return [Section("Other readings", _effects_table("effect", effects), lines)] if effects else []


def difference_label(result: EstimateFields, difference: dict[str, Any]) -> str:
    """Return the label of a comparison between two subgroups, such as 'girls minus boys' or 'girls over boys'."""
    return f"{difference['subgroup']} {'over' if SCALES[result.scale].is_ratio else 'minus'} {difference['reference']}"


def _subgroups(result: EstimateFields) -> list[Section]:
    """Return the sections, if any, on the effect in each subgroup and on how the subgroups differ."""
    if not result.subgroups:
        return []
    table = _effects_table("subgroup", [(each["subgroup"], each) for each in result.subgroups])
    table["rows"] = [f"{each['n']:,}" for each in result.subgroups]
    table["clusters"] = [f"{each['n_clusters']:,}" for each in result.subgroups]
    footnotes = [f"{each['subgroup']}: {line}" for each in result.subgroups for line in each["notes"]]
    parts = [Section(f"By {result.by}", table, footnotes)]
    differences = [(difference_label(result, each), each) for each in result.subgroup_differences]
    if differences:
        title = "Ratios between subgroups" if SCALES[result.scale].is_ratio else "Differences between subgroups"
        parts.append(Section(title, _effects_table("subgroups", differences), []))
    return parts


def _weighting(result: EstimateFields) -> list[Section]:
    """Return the sections on balance and on the size of the weights, for an estimator that weights rows."""
    if not result.weighting:
        return []
    balance = pd.DataFrame(result.weighting["balance"])
    for when in ("before", "after"):
        balance[when] = [rounded(value, 0.1) for value in balance[when]]
    arms = [
        [name, f"{arm['n']:,}", f"{arm['effective_n']:,.0f}", f"{arm['largest_share']:.2%}", f"{arm['n_extreme']:,}"]
        for name, arm in result.weighting["arms"].items()
    ]
    titles = ["arm", "rows", "effective size", "largest weight", "extreme weights"]
    return [
        Section("Balance", balance, [f"Treated less untreated, in SDs. Within ±{MOST_IMBALANCE} is usually enough."]),
        Section(
            "Weights",
            pd.DataFrame(arms, columns=titles),
            [f"An extreme weight is over {EXTREME} times both the arm's mean and the row's own survey weight."],
        ),
    ]


def _groups_table(result: EstimateFields) -> pd.DataFrame:
    """Tabulate the groups, leaving out any quantity that the model gives for none of them."""
    groups = pd.DataFrame(result.groups)
    table = {"group": groups["group"], "clusters": groups["n_clusters"].map("{:,}".format)}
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
    return Section(title, _groups_table(result), footnotes + result.remarks)


def sections(result: EstimateFields, command: str = "") -> list[Section]:
    """Return the sections that follow the headline, in order, without any that are empty.

    `command` is the one that applies the suggested remedies, if the result was asked for by a command.
    """
    parts = [Section("Warnings", None, result.warnings)]
    if result.risks:
        risks = "Risk {treated:.4f} if all are treated, and {untreated:.4f} if none is.".format(**result.risks)
        named = {SCALES[scale].title: numbers for scale, numbers in result.contrasts.items()}
        parts.append(Section("Risks", _effects_table("contrast", named.items()), [risks]))
    parts += _checks(result) + _other_readings(result) + _subgroups(result) + _weighting(result)
    if result.comparison:
        errors = [f"{row['estimator']}: {row['note']}" for row in result.comparison if row["note"]]
        table = _effects_table("estimator", [(row["estimator"], row) for row in result.comparison], "ate")
        parts.append(Section("Estimators side by side", table, errors))
    parts.append(_groups(result))
    parts.append(Section("Rows dropped", None, [f"{count:,}: {reason}" for reason, count in result.dropped.items()]))
    for title, entries in (("Columns", result.columns), ("Methods", result.methods)):
        parts.append(Section(title, None, [f"{name}: {text}" for name, text in entries.items()]))
    parts += _suggestion(result, command)
    return [section for section in parts if section.table is not None or section.lines]


def _table_lines(table: pd.DataFrame, worded: tuple[str, ...]) -> list[str]:
    """Return a table as indented lines of text. The `worded` columns are padded so as to align on the left."""
    table = table.copy()
    for title in worded:
        width = max(map(len, [title, *table[title]]))
        before = " " * (title != table.columns[0])
        table[title] = before + table[title].str.ljust(width)
        table = table.rename(columns={title: before + title.ljust(width)})
    return [f"  {row.rstrip()}" for row in table.to_string(index=False).split("\n")]


def as_text(result: EstimateFields, width: int, *, warnings: bool = True, command: str = "") -> str:
    """Return the whole result as text, with a space in place of any character that cannot be printed.

    Lines of prose are wrapped to `width`. With `warnings` false, the section of warnings is left out.
    """
    blocks = ["\n".join(headline(result)).split("\n")]
    for section in sections(result, command):
        if section.title == "Warnings" and not warnings:
            continue
        block = [section.title]
        if section.table is not None:
            block += _table_lines(section.table, section.worded)
        for line in section.lines:
            block += textwrap.wrap(line, width, initial_indent="  ", subsequent_indent="    ")
        if section.command:
            block.append(f"  {section.command}")
        blocks.append(block)
    text = "\n\n".join("\n".join(line.replace("\n", " ") for line in block) for block in blocks)
    return "".join(c if c.isprintable() or c == "\n" else " " for c in text)


def sections_as_html(result: EstimateFields, heading: str = "h4", command: str = "") -> str:
    """Return the sections as HTML, without the headline. `heading` is the tag for their titles."""
    parts = []
    for section in sections(result, command):
        parts.append(f"<{heading}>{section.title}</{heading}>")
        if section.table is not None:
            classes = ["worded"] if section.worded else None
            parts.append(section.table.to_html(index=False, border=0, escape=True, classes=classes))
        if section.lines:
            items = "".join(f"<li>{html.escape(line)}</li>" for line in section.lines)
            parts.append(f"<ul>{items}</ul>")
        if section.command:
            parts.append(f'<pre class="command">{html.escape(section.command)}</pre>')
    return "\n".join(parts)
