"""The tables that compare the estimators of a calibrated study, for the terminal and for the report.

A calibrated study simulates data like a user's own, and `ranking.py` ranks its estimators at each setting. The *main*
setting is the one nearest to the model as it was fitted.
"""

import math
from collections.abc import Sequence

import numpy as np

from estimators.inference.formatting import rounded
from harness.calibration.advice import percent, rejection_name, setting_in_words
from harness.calibration.ranking import RMSE_MARGIN, RankedSetting, Ranking
from harness.tables.cells import ABSENT, Column, Table


def table_from_lines(
    titles: Sequence[str], lines: Sequence[Sequence[str]], caption: str, *, text_columns: Sequence[int]
) -> Table:
    """Build a table from lines of formatted cells, whose first column identifies the line.

    `text_columns` has the positions of the columns that hold no numbers.
    """
    cells = zip(titles, zip(*lines, strict=True), strict=True)
    columns = [Column(title, list(each), numeric=i not in text_columns) for i, (title, each) in enumerate(cells)]
    return Table(columns, keys=1, caption=caption)


def _setting_label(ranking: Ranking, setting: RankedSetting) -> str:
    """Describe a setting for a table, without the changes from the fit that all the settings have."""
    changes = setting.changes.items()
    own = {
        name: value
        for name, value in changes
        if any(each.changes.get(name) != value for each in ranking.ranked_settings)
    }
    if not own and setting.changes:
        return "as above"
    return setting_in_words(setting._replace(changes=own)).removeprefix("with ")


def _verdict(setting: RankedSetting, name: str) -> str:
    """Say in a word or two how an estimator compares with the best at a setting."""
    if setting.is_among_the_best(name):
        return "best" if name == setting.best else "as good"
    if name in setting.unclear:
        return "unclear"
    return "not ranked" if setting.fails_too_often(name) else "worse"


def _kind_of_interval(ranking: Ranking, name: str) -> str:
    """Say where an estimator's interval comes from, if it has one at the main setting."""
    record = ranking.records[name]
    if math.isnan(ranking.ranked_settings[0].measures[name]["coverage"]):
        return "none"
    if record.function:
        return "its own"
    return "bootstrap" if record.built_in_option("bootstrap") else "analytic"


def estimators_table(ranking: Ranking) -> Table | None:
    """Return the table of each estimator's measures at the main setting, or None if no setting is ranked."""
    if not ranking.ranked_settings:
        return None
    main = ranking.ranked_settings[0]
    lowest = main.measures[main.best]["rmse"]
    lines = [
        (
            ranking.labels.estimator(name),
            _verdict(main, name),
            *(rounded(each[measure], lowest) for measure in ("bias", "rmse")),
            f"{main.relative_rmse(name):.2f}",
            *(percent(each[measure]) for measure in ("coverage", "rejection")),
            _kind_of_interval(ranking, name),
        )
        for name, each in main.measures.items()
    ]
    counts = sorted({int(each["n"] + each["n_failed"]) for each in main.measures.values()})
    over = " to ".join(f"{count:,}" for count in dict.fromkeys([counts[0], counts[-1]]))
    setting = setting_in_words(main)
    caption = f"{setting[0].upper()}{setting[1:]}, over {over} data sets."
    if main.as_good or main.unclear:
        caption += f" 'As good' is within {RMSE_MARGIN:.0%} of the lowest RMSE. 'Unclear' may or may not be."
    if any(line[-1] == "analytic" for line in lines):
        caption += " An analytic interval is not the one that gcomp estimate gives by default."
    titles = ("estimator", "verdict", "bias", "RMSE", "× best", "coverage", rejection_name(main), "interval")
    return table_from_lines(titles, lines, caption, text_columns=(0, 1, 7))


def suggested_table(ranking: Ranking) -> Table | None:
    """Return the table of the suggested estimator's measures at every setting, as for planning a study.

    Return None if fewer than two settings are ranked.
    """
    if len(ranking.ranked_settings) < 2:
        return None
    name = ranking.suggested()
    lines = []
    for setting in ranking.ranked_settings:
        cells = [ABSENT] * 4
        own = setting.measures.get(name)
        if own:
            rejection = ("type I error " if setting.is_null else "") + percent(own["rejection"])
            cells = [_verdict(setting, name), rounded(own["rmse"], own["rmse"]), percent(own["coverage"]), rejection]
        lines.append((_setting_label(ranking, setting), ranking.labels.estimator(setting.best), *cells))
    label = ranking.labels.estimator(name)
    titles = ("setting", "best", label, "RMSE", "coverage", "power")
    return table_from_lines(titles, lines, f"How {label} does at each setting.", text_columns=(0, 1, 2))


def settings_table(ranking: Ranking) -> Table | None:
    """Return the table of each estimator's RMSE, relative to the best's, at every setting.

    Return None if fewer than two settings are ranked.
    """
    if len(ranking.ranked_settings) < 2:
        return None

    def cell(setting: RankedSetting, name: str) -> str:
        star = "* " if setting.is_among_the_best(name) else ""
        return f"{star}{setting.relative_rmse(name):.2f}" if name in setting.measures else ABSENT

    names = list(ranking.ranked_settings[0].measures)
    lines = [(_setting_label(ranking, each), *(cell(each, name) for name in names)) for each in ranking.ranked_settings]
    caption = "RMSE over the lowest. A star marks the best, and those that are shown to be as good."
    return table_from_lines(("setting", *map(ranking.labels.estimator, names)), lines, caption, text_columns=(0,))


def standard_errors_table(ranking: Ranking) -> Table | None:
    """Return the table of each estimator's SE on the real data, beside its simulated SEs, as a check of the fit.

    It needs a setting that is as fitted, and has only the estimators whose options were not edited after calibrating.
    Return None if there is no such setting or estimator.
    """
    real = ranking.real_results()
    rows = ranking.rows_as_fitted
    if not (real and len(rows)):
        return None
    errors = dict(zip(rows.estimators, rows.read("se").values[0], strict=True))
    lines = []
    for name, record in real.items():
        se = math.nan if record["se"] is None else record["se"]
        simulated = errors[name][np.isfinite(errors[name])]
        low, middle, high = np.quantile(simulated, [0.025, 0.5, 0.975]) if len(simulated) else [math.nan] * 3
        span = f"{rounded(low, se)} to {rounded(high, se)}"
        verdict = "outside" if se < low or se > high else ""
        label = ranking.labels.estimator(name)
        lines.append((label, rounded(record["estimate"], se), rounded(se, se), rounded(middle, se), span, verdict))
    titles = ("estimator", "real estimate", "real SE", "simulated SE", "95% of them", "")
    return table_from_lines(titles, lines, "Each SE is of the kind that the simulation used.", text_columns=(0, 5))
