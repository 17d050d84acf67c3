"""Say what happened while an estimate was computed: what needs a warning, and what is only a remark beside its table.

Unlike the checks, these test no assumption, so they are given whether or not the checks are run.
"""

import math
from typing import Any

import numpy as np

from estimators.data.sample import Sample
from estimators.data.sums import ROWS, TREATED
from estimators.grouping.partition import Partition
from estimators.inference.effect import Effect
from estimators.inference.estimates import IntervalEstimate
from estimators.inference.formatting import format_percent
from estimators.inference.joining import names_before_joining, names_of_parts
from estimators.inference.rubin import pool_parts
from estimators.results.reported_estimate import ReportedEstimate
from estimators.spec import Spec
from estimators.support import notes
from estimators.support.errors import counted, listing

_MOST_FAILED = 0.02  # the share of the bootstrap's draws that may fail with no more than a remark
_MOST_REASONS = 3  # for failed draws, that are listed
_MOST_BETWEEN = 20  # times the variance within the data sets; it would take 95% of the information to be missing
_FEW_ROWS = 10  # of a subgroup, in the smaller of its two arms
_FEW_UNITS = 5  # the bootstrap's units that hold a subgroup's rows; for an analytic interval, the clusters
_OF_THE_WHOLE_FIT = notes.FEWER_GROUPS | notes.MERGED_GROUPS | notes.NO_CONTEXT  # no group's own notes have these


def _sentences(bits: int) -> list[str]:
    """Return a sentence for each of a fit's notes."""
    return [f"{phrase[0].upper()}{phrase[1:]}." for phrase in notes.phrases(bits)]


def _failed_share(estimate: ReportedEstimate) -> float:
    """Return the share of the bootstrap's draws that failed, or 0 without a bootstrap."""
    return estimate.failures.total() / max(len(estimate.draws), 1)


def describe_failed_draws(estimate: ReportedEstimate) -> list[str]:
    """Say how many draws failed, with the commonest reasons. The list is empty if none did."""
    failures = estimate.failures
    if not failures:
        return []
    reasons = " ".join(f"In {times:,}, {reason}" for reason, times in failures.most_common(_MOST_REASONS))
    return [
        f"{failures.total():,} of {len(estimate.draws):,} bootstrap draws failed, and the interval rests on the rest. "
        f"{reasons}"
    ]


def fit_warnings(spec: Spec, estimate: ReportedEstimate) -> list[str]:
    """Warn of an exact fit, of the lack of an SE, and of many failed draws."""
    effects = [each.point.effect for each in estimate.copies]
    warnings = _sentences(max(effect.notes & notes.EXACT_FIT for effect in effects))
    if not spec.bootstrap and any(math.isnan(effect.se) for effect in effects):
        warnings.append("There is no analytic standard error for this model and these data. Use the bootstrap.")
    if math.isnan(estimate.interval.lower) and not any(math.isnan(each.interval.lower) for each in estimate.copies):
        warnings.append(
            "With so few events, the ratio is 0 or infinite in some bootstrap draws, and Rubin's rules then give no "
            "interval. Use the difference as the scale, or set the option bootstrap to 0."
        )
    return warnings + (describe_failed_draws(estimate) if _failed_share(estimate) > _MOST_FAILED else [])


def pooling_warnings(estimate: ReportedEstimate) -> list[str]:
    """Warn if the completed data sets all give the same estimate, or differ too much to be of one quantity."""
    if len(estimate.copies) == 1:
        return []
    pooled = pool_parts(estimate.scale, [each.interval for each in estimate.copies], estimate.inference.level)
    if pooled.between <= 1e-20 * pooled.within:
        return ["Every completed data set gives the same estimate, so no value that this analysis uses was imputed."]
    if pooled.between > _MOST_BETWEEN * pooled.within:
        return [
            "The estimates of the completed data sets differ so much that they decide nearly the whole interval. Check "
            "that each has the same variables in the same units."
        ]
    return []


def describe_small_subgroup(estimate: IntervalEstimate) -> list[str]:
    """Say why a subgroup is too small for a sound interval. The list is empty if it is not."""
    resampler = estimate.point.resampler
    members = estimate.point.effect.partition.members
    rows, treated = resampler.sample.sums.totals[members][:, [ROWS, TREATED]].sum(axis=0)
    units = resampler.units.present if estimate.bootstrap else resampler.n_clusters
    if min(treated, rows - treated) < _FEW_ROWS:
        return [f"{treated:,.0f} of {rows:,.0f} rows are treated, so the interval is rough."]
    if units < _FEW_UNITS:
        return [f"the rows are in {counted(units, 'sampling unit')}, so the interval is rough."]
    return []


def summarise_joining(sample: Sample, groups: Partition, given_names: list[str] | None) -> dict[str, Any]:
    """Return which groups were joined for too little contrast, as in `Estimate.joined`. It is empty if none was.

    `given_names` are the user's names for the groups, if the user gave the groups.
    """
    joining = groups.joining
    if joining is None:
        return {}
    rows = np.bincount(joining.first.labels(), sample.sums.totals[joining.first.members, ROWS])
    return {
        "groups": [parts for parts in names_of_parts(sample, groups, given_names) if len(parts) > 1],
        "borrowing": np.array(names_before_joining(sample, groups, given_names), object)[joining.borrows].tolist(),
        "borrowing_share": float(rows[joining.borrows].sum() / rows.sum()),
        "pooled": joining.is_pooled,
    }


def describe_joining(sample: Sample, groups: Partition, given_names: list[str] | None) -> list[str]:
    """Say that some groups joined a neighbour, or that all were pooled. The list is empty if neither is so."""
    joined = summarise_joining(sample, groups, given_names)
    if not joined:
        return []
    if joined["pooled"]:
        varies_within_clusters = np.any(sample.prevalence[groups.members] % 1)
        cause = (
            "There is too little contrast within clusters to form groups"
            if varies_within_clusters
            else "Treatment was given to whole clusters"
        )
        return [
            f"{cause}, so all groups were joined and this is the pooled estimate. It assumes that, given the "
            "covariates, nothing unmeasured about a cluster affects both treatment and outcome, as in a "
            "cluster-randomised trial."
        ]
    noun = "Groups" if len(joined["borrowing"]) > 1 else "Group"
    return [
        f"{noun} {listing(joined['borrowing'])} had too little contrast between treated and untreated "
        f"rows, and joined a neighbour: {listing('+'.join(parts) for parts in joined['groups'])}. So "
        f"{format_percent(joined['borrowing_share'])} of the rows borrow their effect from other clusters."
    ]


def _describe_overlap(sample: Sample, effect: Effect) -> list[str]:
    """Say how many of the clusters have only one treatment, unless none has, or the text on joining says it."""
    prevalence = sample.prevalence[effect.partition.members]
    count = int(np.sum(prevalence % 1 == 0))
    if not count or (count == len(prevalence) and effect.partition.joining):
        return []
    return [f"Only one treatment occurs in {count:,} of the {len(prevalence):,} clusters."]


def fit_remarks(estimate: ReportedEstimate, given_names: list[str] | None) -> list[str]:
    """Return the facts about a fit that need no action, as in `Estimate.remarks`."""
    effect = estimate.first.point.effect
    sample = estimate.first.point.resampler.sample
    return [
        *describe_joining(sample, effect.partition, given_names),
        *_describe_overlap(sample, effect),
        *_sentences(effect.notes & _OF_THE_WHOLE_FIT),
        *(describe_failed_draws(estimate) if _failed_share(estimate) <= _MOST_FAILED else []),
    ]
