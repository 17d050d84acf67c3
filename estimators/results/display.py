"""A result as text and as HTML."""

import html
import textwrap
from collections.abc import Iterable
from typing import Any, NamedTuple

import pandas as pd

from estimators.inference.analytic import Interval
from estimators.inference.formatting import limits, percent, rounded
from estimators.methods.scales import SCALES
from estimators.results.balance import EXTREME, MOST_IMBALANCE
from estimators.results.findings import Findings
from estimators.support.errors import counted, listing


class Section(NamedTuple):
    title: str
    table: pd.DataFrame | None
    lines: list[str]


def effect_name(result: Findings) -> str:
    return SCALES[result.scale].title if result.risks else "average effect"


def headline(result: Findings) -> tuple[str, str, str]:
    among = " among the treated" if result.estimand == "att" else ""
    interval = limits(Interval(result.ate, result.se, result.lower, result.upper), result.level)
    if interval != "no interval":
        interval += f"; SE {rounded(result.se, result.se)}"
    lost = sum(result.dropped.values())
    fixed = ". The interval is for these clusters, not for others like them" if result.clusters_fixed else ""
    return (
        f"{effect_name(result).capitalize()} of {result.treatment} on {result.outcome}{among} ({result.estimator})",
        f"{rounded(result.ate, result.se)} ({interval})",
        f"{counted(result.n, 'row')} in {counted(result.n_clusters, 'cluster')}; "
        f"{f'{lost:,}' if lost else 'none'} dropped{fixed}",
    )


def _effects_table(title: str, effects: Iterable[tuple[str, dict[str, Any]]], key: str = "estimate") -> pd.DataFrame:
    rows = [
        [name, *(rounded(effect[column], effect["se"]) for column in (key, "se", "lower", "upper"))]
        for name, effect in effects
    ]
    return pd.DataFrame(rows, columns=[title, "estimate", "SE", "lower", "upper"])


def _beside(result: Findings) -> list[Section]:
    names = {"rows": "averaged over rows", "weighted": "survey-weighted"}
    effects = [(names[average], numbers) for average, numbers in result.averages.items()]
    if result.clusters_as_sample:
        effects.append(("clusters as a sample", result.clusters_as_sample))
    lines = ["The fit is weighted in both. They differ only in how it is averaged."] if result.averages else []
    return [Section("Other readings", _effects_table("effect", effects), lines)] if effects else []


def difference_label(result: Findings, difference: dict[str, Any]) -> str:
    return f"{difference['subgroup']} {'over' if SCALES[result.scale].is_ratio else 'minus'} {difference['reference']}"


def _subgroups(result: Findings) -> list[Section]:
    if not result.subgroups:
        return []
    table = _effects_table("subgroup", [(each["subgroup"], each) for each in result.subgroups])
    table["rows"] = [f"{each['n']:,}" for each in result.subgroups]
    table["clusters"] = [f"{each['n_clusters']:,}" for each in result.subgroups]
    notes = [f"{each['subgroup']}: {note}" for each in result.subgroups for note in each["notes"]]
    parts = [Section(f"By {result.by}", table, notes)]
    if differences := [(difference_label(result, each), each) for each in result.subgroup_differences]:
        title = "Ratios between subgroups" if SCALES[result.scale].is_ratio else "Differences between subgroups"
        parts.append(Section(title, _effects_table("subgroups", differences), []))
    return parts


def _weighting(result: Findings) -> list[Section]:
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


def _groups_table(result: Findings) -> pd.DataFrame:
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


def sections(result: Findings) -> list[Section]:
    parts = [Section("Warnings", None, result.warnings)]
    if result.risks:
        risks = "Risk {treated:.4f} if all are treated, and {untreated:.4f} if none is.".format(**result.risks)
        named = {SCALES[scale].title: numbers for scale, numbers in result.contrasts.items()}
        parts.append(Section("Risks", _effects_table("contrast", named.items()), [risks]))
    parts += _beside(result) + _subgroups(result) + _weighting(result)
    if result.comparison:
        errors = [f"{row['estimator']}: {row['note']}" for row in result.comparison if row["note"]]
        table = _effects_table("estimator", [(row["estimator"], row) for row in result.comparison], "ate")
        parts.append(Section("Estimators side by side", table, errors))
    several = len(result.groups) > 1
    notes = [f"group {g['group']}: {note}" if several else note for g in result.groups for note in g["notes"]]
    if result.joined and not result.joined["pooled"]:
        notes.append(
            f"Joined for too little contrast: {listing(result.joined['borrowing'])}. "
            f"So {percent(result.joined['borrowing_share'])} of the rows borrow their effect."
        )
    parts.append(
        Section("Groups (with analytic SEs)" if several else "Fit (with its analytic SE)", _groups_table(result), notes)
    )
    parts.append(Section("Rows dropped", None, [f"{count:,}: {reason}" for reason, count in result.dropped.items()]))
    for title, entries in (("Columns", result.columns), ("Methods", result.methods)):
        parts.append(Section(title, None, [f"{name}: {text}" for name, text in entries.items()]))
    return [section for section in parts if section.table is not None or section.lines]


def as_text(result: Findings, width: int, *, warnings: bool = True) -> str:
    blocks = ["\n".join(headline(result)).split("\n")]
    for title, table, lines in sections(result):
        if title == "Warnings" and not warnings:
            continue
        block = [title]
        if table is not None:
            block += [f"  {row}" for row in table.to_string(index=False).split("\n")]
        for line in lines:
            block += textwrap.wrap(line, width, initial_indent="  ", subsequent_indent="    ")
        blocks.append(block)
    text = "\n\n".join("\n".join(line.replace("\n", " ") for line in block) for block in blocks)
    return "".join(c if c.isprintable() or c == "\n" else " " for c in text)


def sections_as_html(result: Findings, heading: str = "h4") -> str:
    parts = []
    for title, table, lines in sections(result):
        parts.append(f"<{heading}>{title}</{heading}>")
        if table is not None:
            parts.append(table.to_html(index=False, border=0, escape=True))
        if lines:
            parts.append(f"<ul>{''.join(f'<li>{html.escape(line)}</li>' for line in lines)}</ul>")
    return "\n".join(parts)
