"""The result of an analysis, and how it is shown."""

import dataclasses
import html
import math
import textwrap
from dataclasses import dataclass
from typing import Any, NamedTuple

import pandas as pd

from estimators.methods.scales import SCALES
from estimators.support.arrays import Floats
from estimators.support.errors import counted


@dataclass(frozen=True, repr=False, eq=False)
class Estimate:
    """An estimated effect with its evidence. `to_dict` gives the JSON of ``gcomp estimate``.

    Attributes
    ----------
    ate, se, lower, upper, level
        The effect, for the `estimand` and on the `scale` asked for, with its standard error and interval.
        These come from the bootstrap if there was one. `se_analytic` never does.
    n, n_clusters, dropped
        The rows and clusters used, and the rows dropped for each reason.
    groups
        One mapping for each group: its size, prevalence, effect, variance components, notes, clusters and
        coefficients.
    columns, methods, warnings
        How each column was read, what was done, and what to look at before trusting the result.
    draws, failed_draws
        The bootstrap's estimates, NaN where a draw failed, and the number that failed for each reason.
    risks, contrasts
        For a binary outcome: the standardised risks, and their difference, ratio and odds ratio.
    comparison, by_groups
        If asked for: the four estimators side by side, and the analysis for 1 to 10 groups.
    """

    ate: float
    se: float
    lower: float
    upper: float
    n: int
    n_clusters: int
    level: float
    se_analytic: float
    estimator: str
    estimand: str
    scale: str
    outcome: str
    treatment: str
    groups: list[dict[str, Any]]
    dropped: dict[str, int]
    columns: dict[str, str]
    methods: dict[str, str]
    warnings: list[str]
    draws: Floats
    failed_draws: dict[str, int]
    risks: dict[str, float]
    contrasts: dict[str, dict[str, float]]
    comparison: list[dict[str, Any]]
    by_groups: list[dict[str, Any]]

    def to_dict(self) -> dict[str, Any]:
        """Everything but the draws, with None for numbers that do not exist."""
        return {f.name: _json_ready(getattr(self, f.name)) for f in dataclasses.fields(self) if f.name != "draws"}

    def __repr__(self) -> str:
        return as_text(self, 100)

    def _repr_html_(self) -> str:
        title, line, sample = map(html.escape, headline(self))
        return (
            '<div class="tex2jax_ignore '
            f'mathjax_ignore"><p>{title}<br><strong>{line}</strong><br>{sample}</p>{sections_as_html(self)}</div>'
        )


def _json_ready(value: Any) -> Any:
    if isinstance(value, dict):
        return {key: _json_ready(item) for key, item in value.items()}
    if isinstance(value, list):
        return [_json_ready(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value


class Section(NamedTuple):
    title: str
    table: pd.DataFrame | None
    lines: list[str]


def _number(value: float, like: float) -> str:
    """Rounded to three digits of `like`."""
    if not math.isfinite(value):
        return "-" if math.isnan(value) else "infinity"
    like = abs(like if like and math.isfinite(like) else value if value and math.isfinite(value) else 1.0)
    places = 2 - math.floor(math.log10(like))
    return f"{value:z.{max(places, 0)}f}" if places <= 8 and abs(value) < 1e10 else f"{value:.4g}"


def effect_name(result: Estimate) -> str:
    return SCALES[result.scale].title if result.risks else "average effect"


def headline(result: Estimate) -> tuple[str, str, str]:
    among = " among the treated" if result.estimand == "att" else ""
    value, lower, upper, se = (_number(x, result.se) for x in (result.ate, result.lower, result.upper, result.se))
    interval = "no interval" if math.isnan(result.lower) else f"{100 * result.level:g}% CI {lower} to {upper}; SE {se}"
    lost = sum(result.dropped.values())
    return (
        f"{effect_name(result).capitalize()} of {result.treatment} on {result.outcome}{among} ({result.estimator})",
        f"{value} ({interval})",
        f"{counted(result.n, 'row')} in {counted(result.n_clusters, 'cluster')}; "
        f"{f'{lost:,}' if lost else 'none'} dropped",
    )


def _effects_table(title: str, effects: dict[str, dict[str, Any]], key: str) -> pd.DataFrame:
    rows = [
        [name, *(_number(effect[column], effect["se"]) for column in (key, "se", "lower", "upper"))]
        for name, effect in effects.items()
    ]
    return pd.DataFrame(rows, columns=[title, "estimate", "SE", "lower", "upper"])


def _groups_table(result: Estimate) -> pd.DataFrame:
    groups = pd.DataFrame(result.groups)
    table = {"group": groups["group"], "clusters": groups["n_clusters"].map("{:,}".format)}
    table["rows"] = groups["n"].map("{:,}".format)
    table["prevalence"] = groups["prevalence"].map("{:.3f}".format)
    shown = {"effect": "effect", "SE": "se", "cluster var": "cluster_variance", "residual var": "residual_variance"}
    for title, name in shown.items():
        if groups[name].notna().any():
            like = groups["se" if name == "effect" else name].abs().max()
            table[title] = pd.Series([_number(value, like) for value in groups[name]])
    return pd.DataFrame(table)


def sections(result: Estimate) -> list[Section]:
    parts = [Section("Warnings", None, result.warnings)]
    if result.risks:
        risks = "Risk {treated:.4f} if all are treated, and {untreated:.4f} if none is.".format(**result.risks)
        named = {SCALES[scale].title: numbers for scale, numbers in result.contrasts.items()}
        parts.append(Section("Risks", _effects_table("contrast", named, "estimate"), [risks]))
    if result.comparison:
        errors = [f"{row['estimator']}: {row['note']}" for row in result.comparison if row["note"]]
        table = _effects_table("estimator", {row["estimator"]: row for row in result.comparison}, "ate")
        parts.append(Section("Estimators side by side", table, errors))
    several = len(result.groups) > 1
    notes = [f"group {g['group']}: {note}" if several else note for g in result.groups for note in g["notes"]]
    parts.append(
        Section("Groups (with analytic SEs)" if several else "Fit (with its analytic SE)", _groups_table(result), notes)
    )
    parts.append(Section("Rows dropped", None, [f"{count:,}: {reason}" for reason, count in result.dropped.items()]))
    for title, entries in (("Columns", result.columns), ("Methods", result.methods)):
        parts.append(Section(title, None, [f"{name}: {text}" for name, text in entries.items()]))
    return [section for section in parts if section.table is not None or section.lines]


def as_text(result: Estimate, width: int, *, warnings: bool = True) -> str:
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


def sections_as_html(result: Estimate, heading: str = "h4") -> str:
    parts = []
    for title, table, lines in sections(result):
        parts.append(f"<{heading}>{title}</{heading}>")
        if table is not None:
            parts.append(table.to_html(index=False, border=0, escape=True))
        if lines:
            parts.append(f"<ul>{''.join(f'<li>{html.escape(line)}</li>' for line in lines)}</ul>")
    return "\n".join(parts)
