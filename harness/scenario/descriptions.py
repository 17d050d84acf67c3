"""Gather what a study's code says of itself, so that `gcomp describe` can quote it from the store alone.

That is the docstring of each of the user's functions, and words on each built-in process and estimator. They are the
store's attribute `descriptions`, whose keys are a role and a name, such as "estimator welch".
"""

from collections.abc import Mapping, Sequence

from estimators.methods.base import Method
from estimators.spec import GROUPINGS, Roles
from harness.store.design import StudyDesign
from harness.usercode.base import UserFunction
from harness.values import object_key
from scenarios.base import BUILT_IN_DIGEST, built_in_processes

MOST_CHARACTERS = 5_000  # of one docstring


def facts_of(method: Method, roles: Roles) -> list[str]:
    """Return a line on each part of a built-in estimator, such as its model, its groups and its interval."""
    spec = method.spec
    facts = {"approach": method.name.replace("-weighting", " weighting"), **method.describe(weighted=roles.weighted)}
    if roles.group_column:
        facts["groups"] = f"given by {roles.group_column}"
    elif spec.groups == 1:
        facts["groups"] = "none, as clusters are pooled"
    else:
        count = "a number that is chosen from the data" if spec.groups == "auto" else f"up to {spec.groups}"
        facts["groups"] = f"{count}, formed by {GROUPINGS[spec.grouping]} on the clusters' treatment prevalences"
    if spec.overlap:
        facts["trimming"] = "clusters are kept if their prevalence is between {:g} and {:g}".format(*spec.overlap)
    facts["estimand"] = f"the average effect{' among the treated' * spec.treated_only}"
    kind = method.standard_error(weighted=roles.weighted)
    if spec.bootstrap:
        how = {"auto": "t, with the SE", "percentile": "percentile,", "bca": "BCa,"}[spec.interval]
        facts["interval"] = f"{how} from {spec.bootstrap:,} bootstrap draws"
    else:
        facts["interval"] = f"Wald, with a {kind} SE" if kind else "none"
    return [f"{heading.capitalize()}: {text}." for heading, text in facts.items()]


def describe_code(
    design: StudyDesign, functions: Sequence[UserFunction], facts: Mapping[str, list[str]]
) -> dict[str, str]:
    """Return the descriptions, given the user's `functions` and the `facts` of each built-in estimator, by its label.

    The variants of a built-in estimator are described by the facts that they share.
    """
    known = {object_key(each.name, each.digest): each.docstring for each in functions}
    known |= {object_key(name, BUILT_IN_DIGEST): each.description for name, each in built_in_processes().items()}
    keys = {"process": object_key(design.process, design.process_digest)}
    keys["prepare"] = object_key(design.prepare or "", design.prepare_digest or "")
    for name, meanings in (design.choices or {}).items():
        keys |= {f"choice {name}={label}": key for label, key in meanings.items()}
    for name, reference in (design.own_measures or {}).items():
        namesakes = [each for each in functions if each.name == reference]
        keys[f"measure {name}"] = object_key(reference, namesakes[0].digest)
    shared: dict[str, list[str]] = {}
    for entry in design.estimators:
        keys[f"score {entry.name}"] = object_key(entry.score or "", entry.score_digest or "")
        if entry.function:
            keys[f"estimator {entry.name}"] = object_key(entry.function, entry.digest)
        else:
            own = facts[entry.label]
            shared[entry.name] = [line for line in shared.get(entry.name, own) if line in own]
    texts = {role: known.get(key, "") for role, key in keys.items()}
    texts |= {f"estimator {name}": " ".join(lines) for name, lines in shared.items()}
    return {role: text[:MOST_CHARACTERS] + " …" * (len(text) > MOST_CHARACTERS) for role, text in texts.items() if text}
