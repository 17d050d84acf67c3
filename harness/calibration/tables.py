"""The tables of a calibrated study's answer."""

import math
from collections.abc import Sequence

import numpy as np

from estimators.inference.formatting import rounded
from harness.calibration.advice import percent, rejection_name, setting_in_words
from harness.calibration.ranking import MARGIN, Ranking, Standing
from harness.tables.display import ABSENT, Column, Table


def from_lines(titles: Sequence[str], lines: Sequence[Sequence[str]], caption: str, *, words: Sequence[int]) -> Table:
    """The columns at the places in `words` hold no numbers."""
    cells = zip(titles, zip(*lines, strict=True), strict=True)
    return Table([Column(title, list(each), i not in words) for i, (title, each) in enumerate(cells)], 1, caption)


def _setting(ranking: Ranking, standing: Standing) -> str:
    """Without the changes that all the settings have."""
    changes = standing.changes.items()
    own = {name: value for name, value in changes if any(each.changes.get(name) != value for each in ranking.standings)}
    if not own and standing.changes:
        return "as above"
    return setting_in_words(standing._replace(changes=own)).removeprefix("with ")


def _verdict(standing: Standing, name: str) -> str:
    if standing.is_among_the_best(name):
        return "best" if name == standing.best else "as good"
    return "not ranked" if standing.fails_too_often(name) else "worse"


def _kind_of_interval(ranking: Ranking, name: str) -> str:
    record = ranking.records[name]
    if math.isnan(ranking.standings[0].measures[name]["coverage"]):
        return "none"
    return "its own" if record.function else "bootstrap" if record.built_in_option("bootstrap") else "analytic"


def estimators_table(ranking: Ranking) -> Table | None:
    """At the first standing."""
    if not ranking.standings:
        return None
    first = ranking.standings[0]
    lowest = first.measures[first.best]["rmse"]
    lines = [
        (
            name,
            _verdict(first, name),
            *(rounded(each[measure], lowest) for measure in ("bias", "rmse")),
            f"{first.relative_rmse(name):.2f}",
            *(percent(each[measure]) for measure in ("coverage", "rejection")),
            _kind_of_interval(ranking, name),
        )
        for name, each in first.measures.items()
    ]
    counts = sorted({int(each["n"] + each["n_failed"]) for each in first.measures.values()})
    over = " to ".join(f"{count:,}" for count in dict.fromkeys([counts[0], counts[-1]]))
    setting = setting_in_words(first)
    caption = f"{setting[0].upper()}{setting[1:]}, over {over} data sets."
    caption += f" 'As good' is not clearly more than {MARGIN:.0%} above the lowest RMSE."
    if any(line[-1] == "analytic" for line in lines):
        caption += " An analytic interval is not the one that gcomp estimate gives by default."
    titles = ("estimator", "verdict", "bias", "RMSE", "× best", "coverage", rejection_name(first), "interval")
    return from_lines(titles, lines, caption, words=(0, 1, 7))


def suggested_table(ranking: Ranking) -> Table | None:
    """The suggested estimator at every setting, as for planning a study."""
    if len(ranking.standings) < 2:
        return None
    name = ranking.suggested()
    lines = []
    for standing in ranking.standings:
        cells = [ABSENT] * 4
        if own := standing.measures.get(name):
            rejection = f"{'type I error ' * standing.is_null}{percent(own['rejection'])}"
            cells = [_verdict(standing, name), rounded(own["rmse"], own["rmse"]), percent(own["coverage"]), rejection]
        lines.append((_setting(ranking, standing), standing.best, *cells))
    titles = ("setting", "best", name, "RMSE", "coverage", "power")
    return from_lines(titles, lines, f"How {name} does at each setting.", words=(0, 1, 2))


def settings_table(ranking: Ranking) -> Table | None:
    if len(ranking.standings) < 2:
        return None

    def cell(standing: Standing, name: str) -> str:
        star = "* " * standing.is_among_the_best(name)
        return f"{star}{standing.relative_rmse(name):.2f}" if name in standing.measures else ABSENT

    names = list(ranking.standings[0].measures)
    lines = [(_setting(ranking, each), *(cell(each, name) for name in names)) for each in ranking.standings]
    caption = "RMSE over the lowest. A star marks those that cannot be told apart from the best."
    return from_lines(("setting", *names), lines, caption, words=(0,))


def errors_table(ranking: Ranking) -> Table | None:
    """Real SEs beside simulated ones, for the estimators and the setting that are still as calibrated."""
    real = ranking.as_calibrated()
    rows = ranking.as_fitted
    if not (real and len(rows)):
        return None
    errors = dict(zip(rows.estimators, rows.read("se").values[0], strict=True))
    lines = []
    for name, record in real.items():
        se = math.nan if record["se"] is None else record["se"]
        simulated = errors[name][np.isfinite(errors[name])]
        low, middle, high = np.quantile(simulated, [0.025, 0.5, 0.975]) if len(simulated) else [math.nan] * 3
        span = f"{rounded(low, se)} to {rounded(high, se)}"
        remark = "outside" if se < low or se > high else ""
        lines.append((name, rounded(record["estimate"], se), rounded(se, se), rounded(middle, se), span, remark))
    titles = ("estimator", "real estimate", "real SE", "simulated SE", "95% of them", "")
    return from_lines(titles, lines, "Each SE is of the kind that the simulation used.", words=(0, 5))
