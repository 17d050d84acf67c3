"""The captions of a summary's tables, and the phrases of them that figures and descriptions share.

A `frame` here is a summary as `to_frame` gives it.
"""

import pandas as pd
import xarray as xr

from estimators.support.errors import counted, joined, listing
from harness.store.dataset import design_of
from harness.summary.catalogue import OF_DECISIONS, OF_INTERVALS, companion, title_of
from harness.summary.frames import parameter_columns
from harness.tables.labels import Labels, shown_name

_OF_EXTRAS = ("mean_", "sd_", "median_")  # how the names of the measures of extras begin


def labels_of(summary: xr.Dataset) -> Labels:
    """Return the labels of a summary's study."""
    return Labels(design_of(summary))


def in_a_sentence(measures: list[str], labels: Labels) -> str:
    """Return some measures' titles as "bias, SD and coverage". A user's label is left as it is."""
    titles = list(map(labels.measure, measures))
    return joined(
        [
            text if text != title_of(name) or text[:2].isupper() else text[0].lower() + text[1:]
            for name, text in zip(measures, titles, strict=True)
        ]
    )


def fixed_parameters_text(summary: xr.Dataset) -> str:
    """Return the fixed parameters as "name = value, ...", without those that the scenario leaves at their defaults."""
    design = design_of(summary)
    unstated = {design.parameter_names[name] for name in design.unstated if name in design.fixed}
    fixed = parameter_columns(summary, [])
    names = [name for name in fixed if name not in unstated and shown_name(name) not in unstated]
    labels = Labels(design)
    return ", ".join(labels.equation(name, summary[name].item()) for name in names)


def null_text(summary: xr.Dataset) -> str:
    """Return a phrase that gives the null value, or "" if none was stated."""
    null = summary.attrs.get("null", design_of(summary).null_value)
    if isinstance(null, dict):
        labels = labels_of(summary)
        each = (f"{value:g} for {labels.value('target', target)}" for target, value in null.items())
        return "null value " + listing(each, most=4)
    return "" if null is None else f"null value {null:g}"


def denominator_text(frame: pd.DataFrame, name: str, out_of: "pd.Series[int]", labels: Labels) -> str:
    """Return a sentence on the worst row, if a measure rests on only some replicates, as when others have no SE.

    Otherwise return "". `out_of` is the number of replicates that each row could have had.
    """
    counts = frame[companion(frame, name, "n")]
    short = [(count, total) for count, total in zip(counts, out_of, strict=True) if 0 < count < total]
    if name == "failure_rate" or not short:
        return ""
    count, total = min(short, key=lambda pair: pair[0] / pair[1])
    where = "" if count == counts[counts > 0].min() else ", where its share is least"
    return f"{labels.measure(name)} rests on as few as {count:,} of {total:,} replicates{where}."


def caption_of(summary: xr.Dataset, *, is_for_a_paper: bool = False) -> str:
    """Return the caption of a summary or a comparison.

    It names the study and its fixed parameters, says how the replicates were judged, and says what the cells hold. A
    paper's gives the level of intervals only if a measure depends on it, and always that of any tests.
    """
    attrs = summary.attrs
    fixed = fixed_parameters_text(summary)
    study = f"{attrs['name']} ({fixed})" if fixed else attrs["name"]
    label = labels_of(summary).estimator
    contents = "Monte Carlo SE in brackets"
    if "first" in attrs:
        contents = f"{label(attrs['first'])} minus {label(attrs['second'])}"
    if {"relative_precision", "relative_precision_diff"} & set(attrs["measures"]):
        contents += f"; precision relative to {label(attrs['reference'])}"
    shown = [name.removesuffix("_diff") for name in attrs["measures"] if summary[name].notnull().any()]
    basis = scope_phrases(summary)
    needs_no_interval = (*OF_DECISIONS, "failure_rate", *(design_of(summary).own_measures or ()))
    if not shown or not all(name in needs_no_interval or name.startswith(_OF_EXTRAS) for name in shown):
        basis += [f"{attrs['truth']} truth"] * ("two" in attrs["truths"])
        if not is_for_a_paper or not set(shown).isdisjoint(OF_INTERVALS):
            basis.append(f"{100 * attrs['level']:g}% intervals")
    if not set(shown).isdisjoint(OF_DECISIONS):
        beside_intervals = not is_for_a_paper and any("intervals" in each for each in basis)
        basis += [tests_text(summary, beside_intervals=beside_intervals), null_text(summary)]
    if "varying" in attrs["truths"] and {"model_se_error", "relative_precision"} & set(shown):
        contents += "; the truth varies, so model SEs and precision are held against the SD of the errors"
    return f"{study}: " + "; ".join(filter(None, [", ".join(filter(None, basis)), contents]))


def scope_phrases(summary: xr.Dataset) -> list[str]:
    """Return phrases that say if the targets are pooled, and if only some of the replicates were used."""
    attrs = summary.attrs
    phrases = [f"over {counted(attrs['targets'], 'target')}"] if "over" in attrs else []
    phrases += [f"given {attrs['given']}"] if "given" in attrs else []
    return phrases + (["complete cases"] if attrs.get("complete_cases") else [])


def tests_text(summary: xr.Dataset, *, beside_intervals: bool = False) -> str:
    """Return a phrase that says how the tests were decided. It is "" if the intervals' level says that."""
    attrs = summary.attrs
    decided_by = attrs["decided_by"]
    usual = round(1 - attrs["level"], 12)
    alpha = attrs["alpha"] if "p-values" in decided_by else usual
    if "decisions" in decided_by:
        return "tests by their own decisions" + (f" or at the {100 * alpha:g}% level" if len(decided_by) > 1 else "")
    return "" if beside_intervals and alpha == usual else f"tests at the {100 * alpha:g}% level"
