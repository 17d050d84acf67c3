"""The answer of a calibrated study in plain words: which estimator suits these data, and how far to trust that."""

import math
from collections.abc import Sequence
from typing import Any

from estimators.inference.formatting import rounded
from estimators.methods.scales import SCALES
from harness.calibration.ranking import MOST_FAILURES, Ranking, Standing
from harness.tables.display import ABSENT, label, shown_name

MOST_IN_WORDS = 4  # settings; more get only a table
_ROUGH_BELOW = 30  # clusters
_FEW_REPLICATES = 100


def _and(names: Sequence[str]) -> str:
    return f"{', '.join(names[:-1])} and {names[-1]}" if len(names) > 1 else names[0]


def percent(share: float) -> str:
    return ABSENT if math.isnan(share) else f"{share:.0%}"


def rejection_name(standing: Standing) -> str:
    return "type I error" if standing.is_null else "power"


def _change_in_words(name: str, value: Any) -> str:
    if name in ("confounding", "modification"):
        return f"{label(value)} × the {name}"
    return f"{label(value)} clusters" if name == "n_clusters" else f"{shown_name(name)} = {label(value)}"


def setting_in_words(standing: Standing) -> str:
    parts = [_change_in_words(name, value) for name, value in standing.changes.items()]
    return f"with {_and(parts)}" if parts else "as fitted"


def doubts_of_fit(calibration: dict[str, Any]) -> list[str]:
    doubts = []
    if differing := [each["name"] for each in calibration["features"] if each["differs"]]:
        remedy = " For curvature, put a spline in the formula." * any("curvature" in name for name in differing)
        doubts.append(
            "The fit is poor, so trust the ranking less. The simulated data differ from the real ones in: "
            f"{'; '.join(differing)}.{remedy}"
        )
    if calibration["has_two_values"] and calibration["family"] == "gaussian":
        doubts.append(
            f"{calibration['outcome']} has only two values, and is simulated as continuous. For data like yours, "
            "calibrate with the option family set to 'binomial'."
        )
    if calibration["n_clusters"] < _ROUGH_BELOW:
        doubts.append(
            f"With {calibration['n_clusters']} clusters, the fitted confounding and modification are rough, and so is "
            "the ranking."
        )
    return doubts


def _lead(ranking: Ranking) -> str:
    first = ranking.standings[0]
    lowest = first.measures[first.best]["rmse"]
    where = f"On data like yours, {setting_in_words(first)}" if first.changes else "On data like yours"
    scale = f" for the {SCALES[ranking.scale].title}" if ranking.calibration["family"] == "binomial" else ""
    rivals = [name for name in first.measures if name != first.best and not first.fails_too_often(name)]
    if not rivals:
        return f"{where}, {first.best} has an RMSE{scale} of {rounded(lowest, lowest)}. No other estimator is ranked."
    others = f"It cannot be told apart from {_and(first.tied)}." if first.tied else "The others are clearly worse."
    return f"{where}, {first.best} has the lowest RMSE{scale}, {rounded(lowest, lowest)}. {others}"


def _reason(ranking: Ranking, name: str) -> str:
    first = ranking.standings[0]
    if not first.tied:
        return "for its RMSE"
    if ranking.is_steady_default(name):
        return f"which is the default, and is among the best{' throughout' * (not ranking.unranked_settings)}"
    covering = list(filter(ranking.covers, (first.best, *first.tied)))
    among = "of those whose intervals cover" if 0 < len(covering) <= len(first.tied) else "of those"
    return f"which {among} stays nearest to the best{' over the settings' * (len(ranking.standings) > 1)}"


def _suggestion(ranking: Ranking, name: str) -> str:
    first = ranking.standings[0]
    own = first.measures[name]
    sentences = [f"Suggested: {name}, {_reason(ranking, name)}."]
    sentences.append(
        f"Its bias is {rounded(own['bias'], own['rmse'])}, for an effect of {rounded(first.truth, own['rmse'])}."
    )
    if math.isnan(own["coverage"]):
        sentences.append("It has no interval here.")
    else:
        seldom = "" if ranking.covers(name) else ", which is too seldom"
        sentences.append(
            f"Its {100 * ranking.design.level:g}% interval covers the truth in {percent(own['coverage'])} of the data "
            f"sets{seldom}, and its {rejection_name(first)} is {percent(own['rejection'])}."
        )
    if name == "context":
        sentences.append("The simulation shares its form with context, which flatters it: report wg_rem beside it.")
    return " ".join(sentences)


def _at_another_setting(standing: Standing, name: str) -> str:
    text = f"W{setting_in_words(standing)[1:]}, the best is {standing.best}"
    if name not in standing.measures or standing.fails_too_often(name):
        return f"{text}; {name} fails too often to be ranked."
    own = standing.measures[name]
    if not standing.is_among_the_best(name):
        text += f"; {name} has {standing.relative_rmse(name):.1f} times its RMSE"
    elif name != standing.best:
        text += f"; {name} is still among the best"
    return (
        f"{text}, with {percent(own['coverage'])} coverage and {percent(own['rejection'])} {rejection_name(standing)}."
    )


def _cautions(ranking: Ranking) -> list[str]:
    first = ranking.standings[0]
    cautions = []
    if ranking.is_trimmed:
        cautions.append("Clusters are trimmed, so errors are against the effect in those that are kept, not in all.")
    if SCALES[ranking.scale].is_ratio:
        cautions.append("Errors are of the ratio itself, so one that is too high counts more than one as much too low.")
    if failing := list(filter(first.fails_too_often, first.measures)):
        cautions.append(f"Not ranked, as they fail in over {MOST_FAILURES:.0%} of the data sets: {_and(failing)}.")
    if ranking.with_other_aims:
        cautions.append(f"Not ranked, as they have another scale or estimand: {_and(ranking.with_other_aims)}.")
    if count := ranking.unranked_settings:
        cautions.append(
            f"{count:,} of the settings are not ranked: they have too few results or too many failures, or there are "
            "too many. gcomp summarize gives them all."
        )
    if (count := int(min(each["n"] for each in first.measures.values()))) < _FEW_REPLICATES:
        cautions.append(f"With as few as {count} data sets these figures are rough. Run more replicates.")
    return cautions


def answer(ranking: Ranking) -> list[str]:
    """Paragraphs, of which the first is the answer itself."""
    if not ranking.standings:
        return ["There are too few results, or too many failures, to rank the estimators."]
    name = ranking.suggested()
    others = ranking.standings[1:] if len(ranking.standings) <= MOST_IN_WORDS else []
    changes = [_at_another_setting(each, name) for each in others]
    return [
        _lead(ranking),
        _suggestion(ranking, name),
        *changes,
        *_cautions(ranking),
        *doubts_of_fit(ranking.calibration),
    ]


def command(ranking: Ranking) -> str:
    """That gives the suggested estimate on the real data, unless the scenario has changed its options."""
    if not (ranking.standings and (real := ranking.as_calibrated().get(ranking.suggested()))):
        return ""
    return f"{real['command']} --scale {ranking.scale}" if ranking.design.targets else str(real["command"])
