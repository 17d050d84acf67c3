"""The parts of a description that come from the results: the true values, the precision reached, and the failures."""

from collections.abc import Collection, Iterator
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from estimators.support.arrays import Floats
from estimators.support.errors import counted, joined, listing
from harness.options import Judging
from harness.reports.description.markup import Block, Phrase, paragraph, prompt
from harness.store.dataset import design_of
from harness.store.format import FAILED, IMPORTED, OK, PENDING
from harness.store.selection import Selection
from harness.store.tally import StoreTally
from harness.summary.catalogue import companion
from harness.summary.frames import setting_columns, to_frame
from harness.summary.inputs import MeasureInputs, reduce_slabs
from harness.tables.captions import denominator_text, in_a_sentence, labels_of
from harness.tables.labels import Labels
from harness.tables.summaries import measures_with_values

_MOST_APART = 12  # targets, or estimators that failed, which each get their own sentence
_MOST_KINDS = 3  # of an estimator's failures


def _extremes(inputs: MeasureInputs) -> Iterator[dict[str, xr.DataArray]]:
    """Yield the least and the greatest true value in each row and estimator."""
    truth = inputs["truth"]
    yield {"low": truth.min("replicate"), "high": truth.max("replicate")}


def _differ(low: Floats, high: Floats) -> bool:
    """Return whether any two numbers differ by more than rounding. NaN differs from nothing."""
    with np.errstate(invalid="ignore"):
        return bool((high - low > 1e-9 * np.fmax(abs(low), abs(high)) + 1e-14).any())


def _truth_in_words(low: Floats, high: Floats) -> str:
    """Say what the true value is, from its extremes over (row, estimator)."""
    if np.isnan(low).all():
        return "No true value is stored, so there is no bias or coverage."
    least, greatest = np.array(np.nanmin(low)), np.array(np.nanmax(high))
    span = f"from {least:.4g} to {greatest:.4g}"
    if not _differ(least, greatest):
        return f"The true value is {least:.6g} throughout."
    if _differ(low, high):
        return f"The true value varies by replicate, {span}, and each estimate is held against its own."
    if _differ(np.fmin.reduce(low, axis=1), np.fmax.reduce(high, axis=1)):
        return f"The true value is not the same for all the methods, and ranges {span}."
    return f"The true value is fixed within a setting, and ranges over the settings {span}."


def settings_of(summary: xr.Dataset, frame: pd.DataFrame) -> set[tuple[Any, ...]]:
    """Return the settings that some lines of a summary's frame are at, each as its values of the swept parameters."""
    keys = _setting_keys(summary)
    return set(frame[keys].itertuples(index=False, name=None)) if keys else {()} if len(frame) else set()


def _setting_keys(summary: xr.Dataset) -> list[str]:
    return [name for name in setting_columns(summary) if name != "target" or not design_of(summary).targets]


def what_was_left_out(summary: xr.Dataset) -> list[str]:
    """Return a sentence on each method that has results at only some of the settings, or for only some targets."""
    frame = to_frame(summary)
    labels = labels_of(summary)
    everywhere = settings_of(summary, frame)
    sentences = []
    for name, own in frame.groupby("estimator", sort=False):
        lacking = everywhere - settings_of(summary, own)
        if lacking:
            at = f"{len(everywhere) - len(lacking):,} of the {len(everywhere):,} settings"
            sentences.append(
                f"{labels.estimator(str(name))} has results at only {at}: not {settings_in_words(summary, lacking)}."
            )
        if labels.design.targets and "target" in frame:
            given = set(own["target"][own["n"] > 0])
            others = [labels.value("target", each) for each in frame["target"].unique() if each not in given]
            sentences += [f"{labels.estimator(str(name))} gives nothing for {listing(others)}."] * bool(others)
    return sentences[:_MOST_APART] + ["So it is with others."] * (len(sentences) > _MOST_APART)


def settings_in_words(summary: xr.Dataset, settings: Collection[tuple[Any, ...]]) -> str:
    """Return up to four settings as "at n = 5, sd = 1; at ...", and say how many more there are."""
    labels = labels_of(summary)
    keys = _setting_keys(summary)
    texts = sorted("at " + ", ".join(map(labels.equation, keys, setting)) for setting in settings)
    return "; ".join(texts[:4]) + (f"; or at {len(texts) - 4:,} more" if texts[4:] else "")


def true_values(rows: Selection, labels: Labels) -> list[Block]:
    """Return a paragraph on the true value of each target, or one on all of them if they are many."""
    found = reduce_slabs(rows, Judging(), {}, _extremes)
    low, high = (found[name].transpose(..., "estimator").values for name in ("low", "high"))
    targets = rows.design.targets or []
    if not targets:
        return [paragraph(_truth_in_words(low, high))]
    if len(targets) > _MOST_APART:
        text = _truth_in_words(low, high).replace("a setting", "a setting and target").replace("the settings", "those")
        return [paragraph(f"There are {len(targets):,} targets.", text)]
    of_rows = np.array(rows.targets(), object)
    return [
        paragraph(
            Phrase("bold", f"{'' if isinstance(name, str) else 'Target '}{labels.value('target', name)}."),
            _truth_in_words(low[own], high[own]),
        )
        for name, own in (
            (target, of_rows == stored) for target, stored in zip(targets, rows.data["target"].values, strict=True)
        )
    ]


def replicates_and_precision(summary: xr.Dataset) -> list[Block]:
    """Return the paragraph on the number of replicates, and on the Monte Carlo SEs that it gives."""
    frame = to_frame(summary)
    labels = labels_of(summary)
    finished = frame["n"] + frame["n_failed"]
    low, high = finished.min(), finished.max()
    count = f"{low:,} replicates" if low == high else f"from {low:,} to {high:,} replicates"
    sentences: list[str | Phrase] = [f"Each method has {count} at each of its settings."]
    rule = labels.design.precision
    if rule:
        sentences.append(
            f"A setting had at least {rule['min']:,} and at most {rule['max']:,}, and stopped once the Monte Carlo "
            f"SE of {in_a_sentence([rule['measure']], labels)} was at most {rule['mcse']:g} for every method."
        )
        at_most = len(settings_of(summary, frame[finished >= rule["max"]]))
        if at_most:
            sentences.append(f"{counted(at_most, 'setting')} reached that maximum, and may be short of that precision.")
    measures = measures_with_values(summary, frame)
    largest = {name: frame[companion(frame, name, "mcse")].max() for name in measures}
    errors = [f"{error:.2g} for {in_a_sentence([name], labels)}" for name, error in largest.items() if error >= 0]
    if errors:
        sentences.append(f"The largest Monte Carlo SE is {joined(errors)}.")
    sentences += [denominator_text(frame, name, frame["n"], labels) for name in measures]
    return [paragraph(*sentences, prompt("say why this precision is enough for the aims."))]


def _worst_setting(summary: xr.Dataset, estimator: str) -> str:
    """Return a sentence on the setting at which an estimator failed most often, or "" if it has only one."""
    frame = to_frame(summary)
    keys = [name for name in _setting_keys(summary) if frame[name].nunique() > 1]
    own = frame[frame["estimator"] == estimator]
    if not keys or not own["n_failed"].any():
        return ""
    own = own.groupby(keys, sort=False, as_index=False)[["n", "n_failed"]].sum()
    rates = (own["n_failed"] / (own["n"] + own["n_failed"])).fillna(0).to_numpy()
    where = ", ".join(labels_of(summary).equation(name, own[name].iloc[rates.argmax()]) for name in keys)
    return f"The highest rate was {_percent(rates.max())}, at {where}."


def _percent(share: float) -> str:
    return f"{100 * share:.3g}%"


def failures(tally: StoreTally, summary: xr.Dataset) -> list[Block]:
    """Return the paragraphs on how many estimates failed or warned, where and why, and on what was done with them."""
    labels = labels_of(summary)
    design = labels.design
    failed = tally.total(FAILED)
    total = failed + tally.total(OK)
    cause = (
        "the data could not be generated, the method stopped with an error or was ended, or its result was not finite"
    )
    if design.process_digest == IMPORTED:
        cause = "its row of the imported table has no finite result. Rows that the table lacks are not counted"
    opening = f"{failed:,} of the {total:,} estimates failed ({_percent(failed / max(total, 1))})."
    blocks = [
        paragraph(
            opening if failed else f"None of the {total:,} estimates failed.", f"One counts as failed if {cause}."
        )
    ]
    if failed and design.targets:
        blocks.append(
            paragraph("Each target's estimate is counted, but a message that is about all of them counts once.")
        )
    if failed:
        replaced = "" if design.process_digest == IMPORTED else " Its data set was not replaced by another."
        treatment = (
            "A failed estimate is left out of that method's measures of estimates, and the other methods keep that "
            f"replicate.{replaced} So those measures are conditional on success."
        )
        blocks.append(paragraph(treatment, prompt("say whether the failures could change the comparison.")))
    most_first = [place for place in np.argsort(-tally.counts[:, FAILED], kind="stable") if tally.counts[place, FAILED]]
    for place in most_first[:_MOST_APART]:
        name = design.estimators[place].label
        own = tally.counts[place]
        kinds = [kind for kind in tally.message_groups if kind.failed and kind.estimator == name][:_MOST_KINDS]
        share = (
            f"{own[FAILED]:,} of {own[FAILED] + own[OK]:,} failed ({_percent(own[FAILED] / (own[FAILED] + own[OK]))})."
        )
        messages = "; ".join(f"“{kind.message[:200]}” ({counted(kind.count, 'time')})" for kind in kinds)
        causes = messages and f"The commonest kinds of message were {messages}."
        blocks.append(
            paragraph(Phrase("bold", f"{labels.estimator(name)}."), share, _worst_setting(summary, name), causes)
        )
    if most_first[_MOST_APART:]:
        blocks.append(paragraph(f"{counted(len(most_first) - _MOST_APART, 'other method')} had fewer failures."))
    warned = [kind for kind in tally.message_groups if not kind.failed]
    if warned:
        commonest = f"“{warned[0].message[:200]}”, from {labels.estimator(warned[0].estimator)} ({warned[0].count:,})"
        count = counted(sum(kind.count for kind in warned), "fit")
        blocks.append(paragraph(f"{count} gave a warning, and all were kept. The commonest kind was {commonest}."))
    if tally.total(PENDING):
        blocks.append(paragraph(prompt(f"the study is unfinished, with {tally.total(PENDING):,} estimates to come.")))
    return blocks
