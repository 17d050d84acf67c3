"""Put the answer of a calibrated study in plain words: which estimator suits the data, and how far to trust that.

A calibrated study simulates data like a user's own, and `ranking.py` compares its estimators. These paragraphs are
printed at the end of its run, and open its report. They speak first of the *main* setting, which is the one nearest to
the model as it was fitted.
"""

import math
import re
from collections.abc import Sequence
from typing import Any

from estimators.inference.formatting import rounded
from estimators.methods.scales import SCALES
from estimators.results.commands import as_flags
from estimators.support.errors import joined
from harness.calibration.ranking import HIGHEST_FAILURE_RATE, RankedSetting, Ranking, default_estimator
from harness.tables.cells import ABSENT
from harness.tables.labels import Labels, format_label

MOST_SETTINGS_IN_WORDS = 4  # with more settings than this, a table takes the place of a paragraph on each
_FEW_CLUSTERS = 30  # with fewer, the user is warned that the fit is rough
_SIGNIFICANCE_LEVEL = 0.05  # a fitted term with a larger p-value may be mere chance
_FEW_REPLICATES = 100  # with fewer, the user is warned that the measures are rough


def percent(share: float) -> str:
    """Return a share as a whole percentage, or a dash if it is NaN."""
    return ABSENT if math.isnan(share) else f"{share:.0%}"


def rejection_name(setting: RankedSetting) -> str:
    """Return what the rejection rate is at a setting: the type I error if there is no effect, and else the power."""
    return "type I error" if setting.is_null else "power"


def _change_in_words(name: str, value: Any, labels: Labels) -> str:
    """Describe one parameter that is not as fitted, as in "2 × the confounding" or "100 clusters"."""
    if labels.has(name):
        return labels.equation(name, value)
    if name in ("confounding", "modification"):
        return f"{format_label(value)} × the {name}"
    return f"{format_label(value)} clusters" if name == "n_clusters" else labels.equation(name, value)


def _listed(names: Sequence[str], ranking: Ranking) -> str:
    """Return some estimators' labels as a list within a sentence."""
    return joined(list(map(ranking.labels.estimator, names)))


def setting_in_words(setting: RankedSetting) -> str:
    """Describe a setting by its changes from the fit, as in "with 100 clusters", or else as "as fitted"."""
    parts = [_change_in_words(name, value, setting.labels) for name, value in setting.changes.items()]
    return f"with {joined(parts)}" if parts else "as fitted"


def _quoted(assumptions: Sequence[str]) -> str:
    """Return assumptions as a list within a sentence."""
    return joined([f'"{each[0].lower()}{each[1:]}"' for each in assumptions])


def findings_in_words(calibration: dict[str, Any]) -> list[str]:
    """Return a paragraph on what the checks found in the real data and what the study does about it, if anything."""
    findings = calibration.get("findings")
    if not findings:
        return []
    text = f"Your data contradict what {findings['checked']} assumes: {_quoted(findings['flagged'])}."
    if findings["remedies"]:
        text += f" The estimator {findings['remedied']} is {findings['preset']} with {as_flags(findings['remedies'])}."
    elif findings["remedied"] != findings["checked"]:
        text += f" The checks suggest the estimator {findings['remedied']}."
    if findings["for_all"]:
        flags = as_flags(findings["for_all"])
        text += f" Every estimator here uses {flags}, as the simulation cannot show the bias that this removes."
    return [text]


def _doubtful_grounds(calibration: dict[str, Any]) -> list[str]:
    """Return a sentence on the fitted terms in the context that may be mere chance, if there are any."""
    p_values = calibration["p_values"].items()
    doubtful = [f"{name} (p = {p:.2f})" for name, p in p_values if p is not None and p > _SIGNIFICANCE_LEVEL]
    if not doubtful:
        return []
    return [
        f"The fitted {joined(doubtful)} by the clusters' unmeasured context may be mere chance. So may any "
        "gap between the estimators that comes from how they deal with the context."
    ]


def warnings_of_fit(calibration: dict[str, Any]) -> list[str]:
    """Return the reasons to distrust the fitted model, given what `calibrate` recorded of it.

    They are a fault that is not simulated, a poor fit, a binary outcome that is simulated as continuous, and few
    clusters.
    """
    warnings = []
    unsimulated = calibration.get("findings", {}).get("unsimulated")
    if unsimulated:
        warnings.append(
            f"The simulation cannot show the bias that comes if {_quoted(unsimulated)} is false, so every estimator "
            "may do worse than it says. See the checks of gcomp estimate."
        )
    differing = [each["name"] for each in calibration["features"] if each["differs"]]
    if differing:
        has_curvature = any("curvature" in name for name in differing)
        remedy = " For curvature, name the covariate in splines." if has_curvature else ""
        warnings.append(
            "The fit is poor, so trust the ranking less. The simulated data differ from the real ones in: "
            f"{'; '.join(differing)}.{remedy}"
        )
    if calibration["has_two_values"] and calibration["family"] == "gaussian":
        warnings.append(
            f"{calibration['outcome']} has only two values, and is simulated as continuous. For data like yours, "
            "calibrate with the option family set to 'binomial'."
        )
    if calibration["n_clusters"] < _FEW_CLUSTERS and "whole_clusters" not in calibration:
        warnings.append(
            f"With {calibration['n_clusters']} clusters, the fitted confounding and modification are rough, and so is "
            "the ranking."
        )
    return warnings


def _opening_paragraph(ranking: Ranking) -> str:
    """Say which estimator has the lowest RMSE at the main setting, and which others are not worse."""
    main = ranking.ranked_settings[0]
    lowest = main.measures[main.best]["rmse"]
    where = f"On data like yours, {setting_in_words(main)}" if main.changes else "On data like yours"
    scale = f" for the {SCALES[ranking.scale].title}" if ranking.calibration["family"] == "binomial" else ""
    best = ranking.labels.estimator(main.best)
    rivals = [name for name in main.measures if name != main.best and not main.fails_too_often(name)]
    if not rivals:
        return f"{where}, {best} has an RMSE{scale} of {rounded(lowest, lowest)}. No other estimator is ranked."
    verdicts = [f"As good: {_listed(main.as_good, ranking)}."] if main.as_good else []
    if main.unclear:
        verdicts.append(f"Unclear without more replicates: {_listed(main.unclear, ranking)}.")
    others = " ".join(verdicts) or "The others are clearly worse."
    return f"{where}, {best} has the lowest RMSE{scale}, {rounded(lowest, lowest)}. {others}"


def _reason_for_suggesting(ranking: Ranking, name: str) -> str:
    """Return the clause that says why this estimator is the suggested one."""
    main = ranking.ranked_settings[0]
    leaders = [main.best, *main.as_good, *main.unclear]
    if len(leaders) == 1:
        return "for its RMSE"
    if ranking.is_steady_favourite(name):
        why = "is the default" if name == default_estimator(ranking.calibration) else "the checks call for"
        nowhere = "" if ranking.unranked_count or len(ranking.ranked_settings) == 1 else ", and nowhere clearly worse"
        return f"which {why}. It is among the best{nowhere}"
    covering = list(filter(ranking.covers, leaders))
    among = "of those whose intervals cover" if 0 < len(covering) < len(leaders) else "of those"
    over_settings = " over the settings" if len(ranking.ranked_settings) > 1 else ""
    return f"which {among} stays nearest to the best{over_settings}"


def _suggestion_paragraph(ranking: Ranking, name: str) -> str:
    """Name the suggested estimator, and give its bias, coverage and rejection rate at the main setting."""
    main = ranking.ranked_settings[0]
    own = main.measures[name]
    sentences = [f"Suggested: {ranking.labels.estimator(name)}, {_reason_for_suggesting(ranking, name)}."]
    sentences.append(
        f"Its bias is {rounded(own['bias'], own['rmse'])}, for an effect of {rounded(main.truth, own['rmse'])}."
    )
    if math.isnan(own["coverage"]):
        sentences.append("It has no interval here.")
    else:
        level = ranking.design.level
        is_beyond_chance = level - own["coverage"] > 2.5 * math.sqrt(level * (1 - level) / own["n"])
        seldom = ", which is too seldom" if is_beyond_chance and not ranking.covers(name) else ""
        sentences.append(
            f"Its {100 * level:g}% interval covers the truth in {percent(own['coverage'])} of the data "
            f"sets{seldom}, and its {rejection_name(main)} is {percent(own['rejection'])}."
        )
    if ranking.records[name].built_in_option("context"):
        sentences.append("The simulation shares its form with context, which flatters it: report wg_rem beside it.")
    return " ".join(sentences)


def _other_setting_paragraph(setting: RankedSetting, name: str) -> str:
    """Say which estimator is best at another setting, and how the suggested one, `name`, does there."""
    label = setting.labels.estimator(name)
    text = f"W{setting_in_words(setting)[1:]}, the best is {setting.labels.estimator(setting.best)}"
    if name not in setting.measures or setting.fails_too_often(name):
        return f"{text}; {label} fails too often to be ranked."
    own = setting.measures[name]
    if not setting.is_among_the_best(name):
        text += f"; {label} has {setting.relative_rmse(name):.2f} times its RMSE"
    elif name != setting.best:
        text += f"; {label} is still among the best"
    return (
        f"{text}, with {percent(own['coverage'])} coverage and {percent(own['rejection'])} {rejection_name(setting)}."
    )


def _warnings_of_ranking(ranking: Ranking) -> list[str]:
    """Return the warnings about how the errors were measured, what was not ranked, and too few replicates."""
    main = ranking.ranked_settings[0]
    warnings = []
    if ranking.is_trimmed:
        warnings.append("Clusters are trimmed, so errors are against the effect in those that are kept, not in all.")
    if SCALES[ranking.scale].is_ratio:
        warnings.append("Errors are of the ratio itself, so one that is too high counts more than one as much too low.")
    failing = [name for name in main.measures if main.fails_too_often(name)]
    if failing:
        warnings.append(
            f"Not ranked, as they fail in over {HIGHEST_FAILURE_RATE:.0%} of the data sets: "
            f"{_listed(failing, ranking)}."
        )
    if ranking.with_other_estimands:
        warnings.append(
            f"Not ranked, as they have another scale or estimand: {_listed(ranking.with_other_estimands, ranking)}."
        )
    if ranking.unranked_count:
        warnings.append(
            f"{ranking.unranked_count:,} of the settings are not ranked: they have too few results or too many "
            "failures, or there are too many. gcomp summarize gives them all."
        )
    count = int(min(each["n"] for each in main.measures.values()))
    if count < _FEW_REPLICATES:
        warnings.append(f"With as few as {count} data sets these figures are rough. Run more replicates.")
    return warnings


def answer_paragraphs(ranking: Ranking) -> list[str]:
    """Return the advice as paragraphs, of which the first is the answer itself.

    It is followed by the suggested estimator, the other settings if they are few, the checks, and the warnings.
    """
    if not ranking.ranked_settings:
        return ["There are too few results, or too many failures, to rank the estimators."]
    name = ranking.suggested()
    others = ranking.ranked_settings[1:] if len(ranking.ranked_settings) <= MOST_SETTINGS_IN_WORDS else []
    changes = [_other_setting_paragraph(each, name) for each in others]
    return [
        _opening_paragraph(ranking),
        _suggestion_paragraph(ranking, name),
        *changes,
        *findings_in_words(ranking.calibration),
        *_doubtful_grounds(ranking.calibration),
        *_warnings_of_ranking(ranking),
        *warnings_of_fit(ranking.calibration),
    ]


def suggested_command(ranking: Ranking) -> str:
    """Return the command that gives the suggested estimate on the real data.

    It is empty if nothing is ranked, or if the suggested estimator was added or edited after calibrating.
    """
    if not ranking.ranked_settings:
        return ""
    real = ranking.real_results().get(ranking.suggested())
    if not real:
        return ""
    command = str(real["command"])
    if not ranking.design.targets:
        return command
    if command.startswith("gcomp"):
        return f"{command} --scale {ranking.scale}"
    without_scale = re.sub(r", scale='[a-z-]+'", "", command)
    return f"{without_scale[:-1]}, scale={ranking.scale!r})"
