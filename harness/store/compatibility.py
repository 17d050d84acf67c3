"""Every special case that keeps the stores and scenarios of earlier releases working.

Releases 1.0 and 1.1 stored some results that were later corrected. Release 1.0 also recorded less about its stores, and
had its modules in other places. docs/reference/upgrading.md tells users what to do about the corrections.
"""

from collections.abc import Callable, Collection, Iterable, Mapping
from typing import Any, NamedTuple

import numpy as np

from estimators.support.arrays import Bools
from estimators.support.errors import listing
from harness.store.design import EstimatorRecord, StudyDesign

# What release 1.0 wrote for its one built-in process. These are facts about old stores, and never change.
_ITS_PROCESS = "unmeasured-context"
_ITS_DIGEST = "built-in 1"
_ALL_TREATED_ROWS = 3  # the revision from which an effect among the treated has its population truth over all of them

#: The digest of a user's callable includes the module of each of our public names that it uses. So a module that moves
#: keeps, in digests, the name that it had when it was first released.
RELEASED_MODULE_NAMES = {
    "estimators.api": "estimators.analysis",
    "estimators.results.result": "estimators.result",
    "estimators.support.errors": "estimators.errors",
    "harness.calibration.calibrate": "harness.survey.calibration.calibrate",
    "harness.files.read": "harness.data.read",
    "harness.store.dataset": "harness.store.read",
    "harness.tables.summarize": "harness.summary.summarize",
    "harness.tables.export": "harness.data.replicates",
    "harness.tables.importing": "harness.data.replicates",
}


def as_first_pickled(pickled: bytes) -> bytes:
    """Return a pickle as release 1.0 made it, for its digest, where it refers to a global random generator.

    A pickle records the length of each name, so this works only while the two names are equally long.
    """
    return pickled.replace(b"harness.usercode.seeds", b"harness.worker.streams")


def is_users_own_name(name: str, options: Collection[str]) -> bool:
    """Return whether an estimator with a preset's name and these options is one that a user of 1.0 named so."""
    return name == "slopes" and "model" in options and "preset" not in options


def lacks_digest_of_model(stored: EstimatorRecord, current: EstimatorRecord) -> bool:
    """Return whether the two use the same class as their model, of which release 1.0 took no digest.

    The code cannot then be compared, and the check by recomputing alone decides.
    """
    same_model = current.options.get("model") == stored.options.get("model")
    return stored.digest == _ITS_DIGEST and current.digest != _ITS_DIGEST and same_model


def needs_own_att_mark(process_digest: str, estimators: Iterable[EstimatorRecord]) -> bool:
    """Return whether a new store must say that its effects among the treated have their own truth.

    Without that mark it could not be told from a store of release 1.0, which gave them a user's overall effect.
    """
    return process_digest != _ITS_DIGEST and any(entry.built_in_option("estimand") == "att" for entry in estimators)


def _judged_against_the_ate(design: StudyDesign) -> list[str]:
    """Return the labels of the estimators of the ATT to which release 1.0 gave a user's ATE as their truth."""
    if design.own_att or not needs_own_att_mark(design.process_digest, design.estimators):
        return []
    return [entry.label for entry in design.estimators if entry.built_in_option("estimand") == "att"]


def revision_of(of_method: int, options: Mapping[str, Any], process_digest: str) -> int:
    """Return the revision to record for a built-in estimator: its method's, or a later one if its truth was corrected.

    Up to release 1.1, the effect among the treated in a user's process left out the rows that the estimator dropped.
    """
    is_corrected = process_digest != _ITS_DIGEST and options.get("estimand") == "att"
    return max(of_method, _ALL_TREATED_ROWS) if is_corrected else of_method


def ignoring_dropped_rows(design: StudyDesign) -> list[str]:
    """Return the labels of the estimators of the ATT whose population truth left out any rows that were dropped."""
    return [
        entry.label
        for entry in design.estimators
        if design.own_att and entry.built_in_option("estimand") == "att" and entry.revision < _ALL_TREATED_ROWS
    ]


def tells_of_dropped_rows(messages: Any) -> Bools:
    """Return which of some stored messages say that a built-in estimator dropped rows."""
    return np.array([" rows were dropped: " in text for text in np.ravel(messages).tolist()]).reshape(
        np.shape(messages)
    )


def _uncorrected_for_size(design: StudyDesign) -> list[str]:
    """Return the labels of the `context` estimators whose results depend on 1.0's neglect of the clusters' sizes."""
    varied = design.swept | (design.cases or {})
    size_cv = varied.get("size_cv") or [(design.defaults | design.fixed).get("size_cv")]
    if design.process == _ITS_PROCESS and not any(size_cv):
        return []
    return [entry.label for entry in design.estimators if entry.revision == 1 and _weights_clusters_alike(entry)]


def _weights_clusters_alike(entry: EstimatorRecord) -> bool:
    """Return whether this is the estimator `context` with the weights of a meta-analysis."""
    option = entry.built_in_option
    is_linear_mixed = option("model") == "random-intercept" and option("family") is None
    return bool(option("context")) and is_linear_mixed and option("se") != "model"


def warnings_of_old_results(design: StudyDesign, labels: Collection[str], *, uses_population_truth: bool) -> list[str]:
    """Return what a summary of these estimators must say of results that were stored before a correction."""
    warnings = []
    wrong_truth = [label for label in _judged_against_the_ate(design) if label in labels]
    if wrong_truth and uses_population_truth:
        warnings.append(
            f"{listing(wrong_truth)}: this effect among the treated was stored with the process's overall effect as "
            "its truth. If the two differ, recompute it with --redo."
        )
    uncorrected = [label for label in _uncorrected_for_size(design) if label in labels]
    if uncorrected:
        warnings.append(
            f"{listing(uncorrected)}: these results of release 1.0 are biased if the effect varies with cluster size. "
            "Recompute them with --redo."
        )
    return warnings


class Outdated(NamedTuple):
    """An estimator whose stored results would not mix with corrected ones, with the reason and the remedy."""

    name: str
    reason: str
    remedy: str


def outdated_truths(old: StudyDesign, kept: Iterable[int], has_analysed_truth: Callable[[], Bools]) -> list[Outdated]:
    """Return those of the kept estimators of the ATT that would be given another truth now.

    A stored truth among the analysed rows shows that the process gives individual effects, from which the ATT is now
    computed. `has_analysed_truth` says which of the store's estimators have one.
    """
    suspect = _judged_against_the_ate(old)
    indices = [index for index in kept if old.estimators[index].label in suspect]
    if not indices:
        return []
    has_truth = has_analysed_truth()
    names = [old.estimators[index].name for index in indices if has_truth[index]]
    reason = "estimates the effect among the treated, but was held against the overall effect"
    return [Outdated(name, f"{name} {reason}", f"Recompute it with --redo {name}") for name in names]


def outdated_treated_rows(old: StudyDesign, kept: Iterable[int], dropped_rows: Callable[[], Bools]) -> list[Outdated]:
    """Return those of the kept estimators of the ATT whose population truth left out the rows that they dropped.

    `dropped_rows` says which of the store's estimators dropped any, in a process that gives individual effects.
    """
    suspect = [index for index in kept if old.estimators[index].label in ignoring_dropped_rows(old)]
    if not suspect:
        return []
    has_dropped = dropped_rows()
    return [
        Outdated(
            entry.name,
            f"the population truth of {entry.label} is now the effect among all the treated, where the stored one "
            "leaves out the rows that were dropped",
            f"Recompute it with --redo {entry.name}, or if the process states att itself, pass --accept-code-change",
        )
        for entry in (old.estimators[index] for index in suspect if has_dropped[index])
    ]


def outdated_estimates(old: StudyDesign, kept: Iterable[int]) -> list[Outdated]:
    """Return those of the kept `context` estimators that lack the correction for cluster size.

    Recomputing a few replicates would not do, as it might miss the settings in which the clusters' sizes differ.
    """
    uncorrected = _uncorrected_for_size(old)
    return [
        Outdated(
            entry.name,
            f"{entry.label} now allows for an effect that varies with cluster size, which changes its results where "
            "the sizes differ",
            f"Recompute it with --redo {entry.name}, or if all clusters have one size, pass --accept-code-change",
        )
        for entry in (old.estimators[index] for index in kept)
        if entry.label in uncorrected
    ]


def outdated_joins(old: StudyDesign, kept: Iterable[int], has_joined_groups: Callable[[], Bools]) -> list[Outdated]:
    """Return those of the kept estimators whose joined groups were fitted as in release 1.1.

    Recomputing a few replicates would not do, as it might miss those in which groups were joined. `has_joined_groups`
    says which of the store's estimators have any.
    """
    suspect = [index for index in kept if _fits_joined_groups_as_in_1_1(old.estimators[index], old.process_digest)]
    if not suspect:
        return []
    has_joined = has_joined_groups()
    return [
        Outdated(
            entry.name,
            f"{entry.label} has been corrected where groups are joined, as they were in some stored replicates",
            f"Recompute it with --redo {entry.name}, or to mix the two, pass --accept-code-change",
        )
        for entry in (old.estimators[index] for index in suspect if has_joined[index])
    ]


def _fits_joined_groups_as_in_1_1(entry: EstimatorRecord, process_digest: str) -> bool:
    """Return whether this is a logistic random-intercept model, or `wg_aipw` where whole clusters may be treated."""
    option = entry.built_in_option
    if entry.revision > 1 or option("model") != "random-intercept" or option("context") or not option("sparse_groups"):
        return False
    return option("family") == "binomial" or (bool(option("approach")) and process_digest != _ITS_DIGEST)
