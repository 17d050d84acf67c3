"""Run the checks on an analysis, and combine the remedies of those that are flagged.

One fault often shows in several checks, and one can hide another. So remedies are applied one at a time, beginning with
the one that moves the estimate most, and the checks are repeated after each. A check that is flagged at first, but that
no longer matters once other remedies are in place, is *explained* by those, and gives no warning.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple, TypeVar, cast

from estimators.checks.base import SHIFT_THAT_MATTERS, Check, Finding
from estimators.checks.examined import ExaminedFit, ReportedFit
from estimators.checks.of_estimate.balance import Balance
from estimators.checks.of_estimate.closed_clusters import ClosedClusters
from estimators.checks.of_estimate.cluster_means import ClusterMeans
from estimators.checks.of_estimate.cluster_size import ClusterSize
from estimators.checks.of_estimate.conditional_risks import ConditionalRisks
from estimators.checks.of_estimate.context import ContextModification
from estimators.checks.of_estimate.curvature import Curvature
from estimators.checks.of_estimate.curved_modifiers import CurvedModifiers
from estimators.checks.of_estimate.modifiers import Modifiers
from estimators.checks.of_estimate.positivity import Positivity
from estimators.checks.of_estimate.weight_scale import WeightScale
from estimators.checks.of_estimate.weighted_average import WeightedAverage
from estimators.checks.of_estimate.weights_between_clusters import WeightsBetweenClusters
from estimators.checks.of_estimate.within_clusters import WithinClusters
from estimators.checks.of_precision.clusters_as_sample import ClustersAsSample
from estimators.checks.of_precision.clusters_sharing_psus import ClustersSharingPsus
from estimators.checks.of_precision.extreme_weights import ExtremeWeights
from estimators.checks.of_precision.few_units import FewUnits
from estimators.checks.of_precision.model_based_se import ModelBasedSe
from estimators.checks.of_precision.separation import Separation
from estimators.checks.of_precision.sparse_groups import SparseGroups
from estimators.checks.of_precision.split_comparisons import SplitComparisons
from estimators.support.errors import InputError, listing

#: The checks of bias whose remedies are combined, and which are repeated as those are applied.
WITH_REMEDIES: Sequence[Check[ExaminedFit]] = (
    Modifiers(),
    Curvature(),
    CurvedModifiers(),
    ClusterMeans(),
    ClusterSize(),
    WeightsBetweenClusters(),
    WeightScale(),
    WeightedAverage(),
    ConditionalRisks(),
    ContextModification(),
    WithinClusters(),
    Balance(),
)
#: All the checks of bias. The table shows each that applies.
OF_ESTIMATE: Sequence[Check[ExaminedFit]] = (*WITH_REMEDIES, Positivity(), ClosedClusters())
#: The checks of precision, which are listed only if they are flagged.
OF_PRECISION: Sequence[Check[ReportedFit]] = (
    SparseGroups(),
    ExtremeWeights(),
    FewUnits(),
    ClustersSharingPsus(),
    Separation(),
    ModelBasedSe(),
    ClustersAsSample(),
    SplitComparisons(),
)
_EXPLAINED = "it seemed to matter, but no longer does once the suggested remedies are applied."
_MOST_ROUNDS = 8

F = TypeVar("F", bound=ExaminedFit)
_ALL_ROWS = ""  # among the fits of an analysis, the key of the one that is no subgroup's


class CheckResults(NamedTuple):
    """What the checks found in an analysis, in the form in which `Estimate` has it."""

    records: list[dict[str, Any]]
    warnings: list[str]
    suggested: dict[str, Any]


def _examine_one(check: Check[F], fit: F) -> Finding | None:
    """Run a check on one fit. If the data cannot give what it needs, it is not checked."""
    try:
        return check.examine(fit) if check.pools_imputations or not fit.others else _by_majority(check, fit)
    except InputError as error:
        return Finding.not_checked(error)


def _by_majority(check: Check[F], fit: F) -> Finding | None:
    """Run a check on each completed data set alone, and return a finding of the kind that most of them give."""
    copies = [replace(cast(F, each), others=(), strictness=fit.strictness) for each in fit.copies]
    findings = [check.examine(each) for each in copies]
    flagged = [finding for finding in findings if finding and finding.flagged]
    if 2 * len(flagged) <= len(findings):
        return next(finding for finding in findings if not (finding and finding.flagged))
    spread = f"That is so in {len(flagged)} of the {len(findings)} completed data sets, and these figures are from one."
    return flagged[0]._replace(warning=f"{flagged[0].warning} {spread}")


def _examine(check: Check[F], fits: Mapping[str, F]) -> Finding | None:
    """Run a check on the fit to all the rows, and unless that is flagged, on the subgroups. They share one warning."""
    overall = _examine_one(check, fits[_ALL_ROWS])
    if overall and overall.flagged:
        return overall
    findings = {level: _examine_one(check, fit) for level, fit in fits.items() if level != _ALL_ROWS}
    flagged = {level: finding for level, finding in findings.items() if finding and finding.flagged}
    if not flagged:
        return overall
    (level, first), *others = flagged.items()
    column = fits[_ALL_ROWS].request.analysis.by
    likewise = f" The same holds where it is {listing(other for other, _ in others)}." if others else ""
    return first._replace(
        warning=f"Where {column} is {level}: {first.warning}{likewise}",
        estimate=overall.estimate if overall else math.nan,
        remark=f"it matters not overall, but where {column} is {listing(flagged)}.",
    )


def _refit_all(fits: Mapping[str, ExaminedFit], remedy: Mapping[str, Any]) -> dict[str, ExaminedFit] | None:
    """Apply a remedy to every fit, leaving out any subgroup that then fails. Return None if the overall fit does."""
    refitted = {}
    for level, fit in fits.items():
        try:
            refitted[level] = fit.refit(remedy)
        except InputError:
            if level == _ALL_ROWS:
                return None
    return refitted


def _more_lenient(fits: Mapping[str, ExaminedFit], factor: int) -> dict[str, ExaminedFit]:
    """Return the fits with the level of every test multiplied by this factor."""
    return {level: replace(fit, strictness=fit.strictness / factor) for level, fit in fits.items()}


def _combine_remedies(
    fits: Mapping[str, ExaminedFit], first: Mapping[str, Finding]
) -> tuple[dict[str, Any], dict[str, Finding]]:
    """Apply remedies until no check calls for one. Return them together, and the finding behind each, by check.

    A check that was flagged at `first` needs less evidence the second time, as the other remedies add noise.
    """
    suggested: dict[str, Any] = {}
    applied: dict[str, Finding] = {}
    suspected = {name for name, finding in first.items() if finding.flagged}
    findings: Mapping[str, Finding | None] = first
    for _ in range(_MOST_ROUNDS):
        found = [(check, findings.get(check.name) or Finding()) for check in WITH_REMEDIES]
        due = [(check, finding) for check, finding in found if finding.flagged and finding.remedy]
        if not due:
            break
        check, finding = min(due, key=lambda each: (each[0].rank, -each[1].shift))
        refitted = _refit_all(fits, finding.remedy)
        if refitted is None:
            break
        fits = refitted
        suggested |= finding.remedy
        applied.setdefault(check.name, finding)
        waiting = suspected - set(applied)
        findings = {
            each.name: _examine(each, _more_lenient(fits, each.lenience) if each.name in waiting else fits)
            for each in WITH_REMEDIES
        }
    for name in suspected - set(applied):  # one that the remedies have not explained stays flagged
        last = findings.get(name)
        if last and last.flagged is not False:
            applied[name] = first[name]._replace(remedy={})
    return suggested, applied


def _verdict(check: Check[Any], finding: Finding, *, is_explained: bool) -> str:
    """Say in a few words whether relaxing the assumption matters."""
    if is_explained:
        return "mended too"
    if finding.flagged is None:
        return "not checked"
    if finding.flagged:
        return "MATTERS"
    if finding.shift > SHIFT_THAT_MATTERS:
        return check.if_not_significant
    return "passes" if math.isnan(finding.estimate) else "little change"


def _record(check: Check[Any], finding: Finding, *, is_explained: bool = False) -> dict[str, Any]:
    """Return a check's entry in `Estimate.checks`."""
    record = {"name": check.name, "assumption": check.assumption, "flagged": finding.flagged}
    estimate = {} if math.isnan(finding.estimate) else {"estimate": finding.estimate}
    verdict = _verdict(check, finding, is_explained=is_explained)
    return record | estimate | {"verdict": verdict, "remark": finding.remark}


def is_flagged(fit: ExaminedFit) -> bool:
    """Return whether any check of bias is flagged. This is all that a simulation stores of them."""
    findings = (_examine_one(check, fit) for check in OF_ESTIMATE)
    return any(finding and finding.flagged for finding in findings)


def run_checks(overall: ReportedFit, subgroups: Mapping[str, ReportedFit]) -> CheckResults:
    """Check the estimate for all the rows and those of any subgroups, by level. Each flagged check warns once."""
    fits = {_ALL_ROWS: overall, **subgroups}
    examined = {check.name: _examine(check, fits) for check in OF_ESTIMATE}
    first = {name: finding for name, finding in examined.items() if finding}
    suggested, applied = _combine_remedies(fits, first)
    results = CheckResults(records=[], warnings=[], suggested=suggested)
    warnings = {}
    for check in OF_ESTIMATE:
        finding = first.get(check.name)
        later = applied.get(check.name)
        is_explained = bool(finding and finding.flagged and check in WITH_REMEDIES and not later)
        if later and not (finding and finding.flagged):
            warning = f"One more fault shows once the other remedies are applied. {later.warning}"
            remark = "it matters only once the other remedies are applied. Its warning has the estimates for that."
            finding = later._replace(warning=warning, remark=remark, estimate=(finding or Finding()).estimate)
        if finding is None:
            continue
        finding = finding._replace(flagged=False, remark=_EXPLAINED) if is_explained else finding
        results.records.append(_record(check, finding, is_explained=is_explained))
        if finding.flagged:
            warnings[check.name] = finding.warning
    results.warnings.extend(warnings[name] for name in dict.fromkeys([*applied, *warnings]))  # in the remedies' order
    for of_precision in OF_PRECISION:
        finding = _examine(of_precision, fits)
        if finding and finding.flagged:
            results.records.append(_record(of_precision, finding))
            results.warnings.append(finding.warning)
            suggested |= finding.remedy
    return results
