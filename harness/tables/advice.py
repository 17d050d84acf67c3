"""The answer of a calibrated study in plain words: which estimator suits these data, and how far to trust that."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray as xr

from estimators.results.numbers import rounded
from estimators.spec import Analysis
from harness.store.selection import ROW, Selection
from harness.summary.ranking import MARGIN, MOST_FAILURES, Standing, standing_at
from harness.tables.display import ABSENT, Column, Table, label, shown_name

MOST_SETTINGS = 60  # that are ranked
ROUGH_BELOW = 30  # clusters
_MOST_IN_WORDS = 4  # other settings
_FEW_REPLICATES = 100
_SHORTFALL = 0.05  # in coverage


def _and(names: Sequence[str]) -> str:
    return f"{', '.join(names[:-1])} and {names[-1]}" if len(names) > 1 else names[0]


def _percent(share: float) -> str:
    return ABSENT if math.isnan(share) else f"{share:.0%}"


def doubts_of_fit(calibration: dict[str, Any]) -> list[str]:
    doubts = []
    if differing := [each["name"][0].lower() + each["name"][1:] for each in calibration["features"] if each["differs"]]:
        curved = any("curvature" in name for name in differing)
        doubts.append(
            f"The fit is poor: the simulated data differ from the real ones in the {'; the '.join(differing)}. "
            + (
                "For curvature, put a spline in the formula and calibrate again."
                if curved
                else "Trust the ranking less."
            )
        )
    if calibration["n_clusters"] < ROUGH_BELOW:
        doubts.append(
            f"With {calibration['n_clusters']} clusters, the fitted confounding and modification are rough, and so is "
            "the ranking."
        )
    return doubts


class Advice:
    def __init__(self, rows: Selection, summary: xr.Dataset) -> None:
        """The summary has bias, RMSE, coverage, rejection and the failure rate."""
        self.layout = rows.layout
        self.calibration: dict[str, Any] = rows.layout.calibration or {}
        self.fitted = {name: self.calibration[name] for name in ("effect", "n_clusters")}
        self.fitted |= {"confounding": 1, "modification": 1}
        varied = [str(name) for name in summary.coords if summary[name].dims == (ROW,)]
        changes = [len(self._changes({name: summary[name].values[row] for name in varied})) for row in range(len(rows))]
        nearest_first = sorted(range(len(rows)), key=changes.__getitem__)[:MOST_SETTINGS]
        self._as_fitted = rows.rows(np.flatnonzero(np.equal(changes, 0))[:1])
        self.is_cut = len(rows) > MOST_SETTINGS
        self.standings = [each for row in nearest_first if (each := standing_at(rows, summary, row))]

    def _changes(self, setting: dict[str, Any]) -> dict[str, Any]:
        """The parameters that are not as fitted."""
        values = self.layout.fixed | setting
        same = [
            name
            for name, fitted in self.fitted.items()
            if values.get(name) is None
            or (
                not isinstance(values[name], str)
                and math.isclose(values[name], fitted, rel_tol=1e-3 * (name == "effect"))
            )
        ]
        return {name: values[name] for name in dict.fromkeys([*self.fitted, *setting]) if name not in same}

    def in_words(self, standing: Standing) -> str:
        changes = self._changes(standing.setting)
        parts = [
            f"{label(value).removesuffix('.0')} × the {name}"
            if name in ("confounding", "modification")
            else f"{label(value)} clusters"
            if name == "n_clusters"
            else f"{shown_name(name)} = {label(value)}"
            for name, value in changes.items()
        ]
        return f"with {_and(parts)}" if parts else "as fitted"

    def suggested(self) -> str:
        """Of those among the best whose intervals cover: the default if it stays so, or else the steadiest."""
        first = self.standings[0]
        leaders = [first.best, *first.tied]
        leaders = [name for name in leaders if self._covers(first, name)] or leaders
        if Analysis.estimator in leaders and all(each.is_among_the_best(Analysis.estimator) for each in self.standings):
            return Analysis.estimator
        return min(leaders, key=lambda name: max(each.relative_rmse(name) for each in self.standings))

    def _covers(self, standing: Standing, name: str) -> bool:
        return standing.measures[name]["coverage"] >= self.layout.level - _SHORTFALL

    def answer(self) -> list[str]:
        """Paragraphs, of which the first is the answer itself."""
        if not self.standings:
            return ["There are too few results to rank the estimators."]
        first, *others = self.standings
        name = self.suggested()
        own = first.measures[name]
        where = (
            "On data like yours" if not self._changes(first.setting) else f"On data like yours, {self.in_words(first)}"
        )
        lowest = first.measures[first.best]["rmse"]
        lead = f"{where}, {first.best} has the lowest RMSE, {rounded(lowest, lowest)}."
        lead += f" It cannot be told apart from {_and(first.tied)}." if first.tied else " The others are clearly worse."
        interval = "It has no interval here."
        if not math.isnan(own["coverage"]):
            is_null = (self.layout.fixed | first.setting).get("effect") == 0
            interval = (
                f"Its {100 * self.layout.level:g}% interval covers the truth in {_percent(own['coverage'])} of the "
                f"data sets{'' if self._covers(first, name) else ', which is too seldom'}, and its "
                f"{'type I error' if is_null else 'power'} is {_percent(own['rejection'])}."
            )
        choice = (
            f"Suggested: {name}, {self._reason(name)}. Its bias is {rounded(own['bias'], 10 * own['rmse'])}. {interval}"
        )
        if name == "context":
            choice += " The simulation shares its form with context, which flatters it: report wg_rem beside it."
        paragraphs = [lead, choice, *(self._change(each, name) for each in others[:_MOST_IN_WORDS])]
        failing = [each for each, values in first.measures.items() if values["failure_rate"] > MOST_FAILURES]
        paragraphs += (
            [f"Not ranked, as they fail in over {MOST_FAILURES:.0%} of the data sets: {_and(failing)}."]
            if failing
            else []
        )
        if own["n"] < _FEW_REPLICATES:
            paragraphs.append(f"With only {own['n']:.0f} data sets these figures are rough. Run more replicates.")
        return paragraphs + doubts_of_fit(self.calibration)

    def _reason(self, name: str) -> str:
        first = self.standings[0]
        if not first.tied:
            return "for its RMSE"
        if name == Analysis.estimator and all(each.is_among_the_best(name) for each in self.standings):
            return "which is the default, and is among the best throughout"
        covering = [each for each in (first.best, *first.tied) if self._covers(first, each)]
        among = "of those whose intervals cover" if 0 < len(covering) <= len(first.tied) else "of those"
        return f"which {among} stays nearest to the best{' in all the settings' * (len(self.standings) > 1)}"

    def _change(self, standing: Standing, name: str) -> str:
        words = self.in_words(standing)
        text = f"{words[0].upper()}{words[1:]}, the best is {standing.best}"
        if name not in standing.measures:
            return f"{text}."
        own = standing.measures[name]
        ratio = standing.relative_rmse(name)
        place = "" if name == standing.best else f"; {name} is still among the best"
        place = place if standing.is_among_the_best(name) else f"; {name} has {ratio:.1f} times its RMSE"
        return f"{text}{place}, with {_percent(own['coverage'])} coverage and {_percent(own['rejection'])} power."

    def command(self) -> str:
        """That gives the suggested estimate on the real data, unless the scenario has changed its options."""
        record = self.standings and self._as_calibrated().get(self.suggested())
        return str(record["command"]) if record else ""

    def _as_calibrated(self) -> dict[str, dict[str, Any]]:
        records = self.calibration.get("estimators", {})
        return {
            entry.label: records[entry.label]
            for entry in self.layout.estimators
            if entry.label in records and records[entry.label]["options"] == entry.options
        }

    def _kind_of_interval(self, name: str) -> str:
        (entry,) = [entry for entry in self.layout.estimators if entry.label == name]
        return "its own" if entry.function else "bootstrap" if entry.built_in_option("bootstrap") else "analytic"

    def ranking(self) -> Table | None:
        if not self.standings:
            return None
        first = self.standings[0]
        lowest = first.measures[first.best]["rmse"]
        measures = first.measures.values()
        verdicts = [
            "best" if name == first.best else "as good" if name in first.tied else
            "not ranked" if each["failure_rate"] > MOST_FAILURES else "worse"
            for name, each in first.measures.items()
        ]  # fmt: skip
        columns = [
            Column("estimator", list(first.measures), numeric=False),
            Column("verdict", verdicts, numeric=False),
            *(
                Column(title, [rounded(each[key], lowest) for each in measures])
                for title, key in (("bias", "bias"), ("RMSE", "rmse"))
            ),
            Column("× best", [f"{first.relative_rmse(name):.2f}" for name in first.measures]),
            *(
                Column(title, [_percent(each[key]) for each in measures])
                for title, key in (("coverage", "coverage"), ("power", "rejection"))
            ),
            Column("interval", list(map(self._kind_of_interval, first.measures)), numeric=False),
        ]
        kinds = set(columns[-1].cells)
        analytic = " An analytic interval is not the one that gcomp estimate gives by default." * ("analytic" in kinds)
        count = int(max(each["n"] for each in measures))
        return Table(
            columns,
            1,
            f"{self.in_words(first).capitalize()}, over {count:,} data sets. 'As good' is not clearly more than "
            f"{MARGIN:.0%} above the lowest RMSE.{analytic}",
        )

    def by_setting(self) -> Table | None:
        if len(self.standings) < 2:
            return None
        columns = [Column("setting", list(map(self.in_words, self.standings)), numeric=False)]
        for name in self.standings[0].measures:
            cells = [
                f"{'* ' * each.is_among_the_best(name)}{each.relative_rmse(name):.2f}"
                if name in each.measures
                else ABSENT
                for each in self.standings
            ]
            columns.append(Column(name, cells))
        cut = f" The {MOST_SETTINGS} settings nearest to the fitted one." if self.is_cut else ""
        return Table(
            columns, 1, f"RMSE over the lowest. A star marks those that cannot be told apart from the best.{cut}"
        )

    def real_beside_simulated(self) -> Table | None:
        """Of the estimators and the setting that are still as calibrated."""
        records = self._as_calibrated()
        rows = self._as_fitted
        if not (records and len(rows)):
            return None
        errors = dict(zip(rows.estimators, rows.read("se").values[0], strict=True))
        lines = []
        for name, record in records.items():
            se = math.nan if record["se"] is None else record["se"]
            simulated = errors[name][np.isfinite(errors[name])]
            low, middle, high = np.quantile(simulated, [0.025, 0.5, 0.975]) if len(simulated) else [math.nan] * 3
            remark = "outside" if se < low or se > high else ""
            span = f"{rounded(low, se)} to {rounded(high, se)}"
            lines.append((name, rounded(record["estimate"], se), rounded(se, se), rounded(middle, se), span, remark))
        titles = ("estimator", "real estimate", "real SE", "simulated SE", "95% of them", "")
        columns = [
            Column(title, list(cells), numeric=title not in ("estimator", ""))
            for title, cells in zip(titles, zip(*lines, strict=True), strict=True)
        ]
        return Table(columns, 1, "Each SE is of the kind that the simulation used.")
