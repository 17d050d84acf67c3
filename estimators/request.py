"""Check the keywords of `estimate`, and make the method that they name."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from estimators.methods.base import Method, make_method, preset_options, presets
from estimators.spec import ESTIMATE_OPTIONS, Analysis, Roles, Spec, split_options
from estimators.support.errors import OptionError
from estimators.support.options import build, changed_options, options_of


class Request(NamedTuple):
    """The checked options of one analysis, as `check_request` returns them."""

    method: Method
    roles: Roles
    analysis: Analysis
    name: str  # of the estimator, as the result gives it
    pooled: bool  # whether the estimator analyses all clusters as one group
    groups: dict[str, Any]  # the option `groups`, if given, which a pooled estimator leaves to those compared with it
    warnings: list[str]  # about the options themselves
    options: Mapping[str, Any]  # the keywords from which it was made

    def undoing(self, *names: str) -> dict[str, Any]:
        """Return the keywords that put those of these options that the user changed back to their defaults."""
        defaults = {name: ESTIMATE_OPTIONS[name].default for name in names}
        return {name: default for name, default in defaults.items() if self.options.get(name) not in (None, default)}

    def drawing_clusters(self) -> dict[str, Any]:
        """Return the keywords that make the bootstrap draw whole clusters. Strata that hold PSUs may split those."""
        return self.undoing("psu", "strata")

    def switching_to(self, estimator: str) -> dict[str, Any]:
        """Return the keywords that change to a preset, and undo the options that would override it or not suit it."""
        own = ("groups", "group_column") if preset_options(estimator)["groups"] == 1 else ()
        se = ("se",) if self.method.spec.se in ("model", "cr2") else ()
        return {"estimator": estimator} | self.undoing("model", "model_options", "context", "engine", *own, *se)


def check_request(options: Mapping[str, Any]) -> Request:
    """Check the options of `estimate`, in which None stands for the default, and make the method that they name.

    Raise an `OptionError` for any that cannot be honoured. A pooled estimator stays pooled, even if groups are given.
    """
    given: dict[str, Any] = {
        name: list(value) if isinstance(value, pd.Index | np.ndarray) else value
        for name, value in {"bootstrap": ESTIMATE_OPTIONS["bootstrap"].default, **options}.items()
        if value is not None
    }
    # On real data, these three have other defaults than in a simulation, as has the bootstrap.
    given.setdefault("checks", ESTIMATE_OPTIONS["checks"].default)
    given.setdefault("interval", ESTIMATE_OPTIONS["interval"].default)
    given.setdefault("sparse_groups", "keep" if {"groups", "group_column"} & set(given) else "merge")
    estimator = given.pop("estimator", Analysis.estimator)
    preset = preset_options(estimator)
    switches = {name: bool(given.pop(name, False)) for name in ("compare", "diagnostics")}
    if isinstance(given.get("define"), Mapping):
        given["define"] = [f"`{name}` = {expression}" for name, expression in given["define"].items()]
    of_analysis = {name: given.pop(name) for name in options_of(Analysis) if name in given}
    analysis = build(Analysis, {"estimator": estimator} | switches | of_analysis)
    _check_pooling(analysis, given)
    if analysis.plausible_values:
        given["outcome"] = analysis.plausible_values[0]  # which stands for them all

    if "groups" in given and "group_column" in given:
        raise OptionError("groups", "give either groups or a group column, not both.")
    spec, _ = split_options(preset, given)
    groups = {"groups": spec.groups} if "groups" in given else {}
    pooled = preset["groups"] == 1
    warnings = []
    if pooled:
        has_groups = given.pop("groups", 1) != 1 or "group_column" in given
        if has_groups and not analysis.compare:
            given.pop("group_column", None)
            warnings.append(
                f"{estimator} pools all clusters, so the groups were not used. For groups, use wg_lm or wg_rem."
            )

    if "model" in given and "approach" not in preset:  # the preset's name would suggest the model that was replaced
        estimator = "pooled" if pooled else "within groups"
    spec, roles = split_options(preset, given)
    method = make_method(spec)
    method.check_roles(roles)
    return Request(
        method, roles, analysis, name=estimator, pooled=pooled, groups=groups, warnings=warnings, options=options
    )


def _check_pooling(analysis: Analysis, given: Mapping[str, Any]) -> None:
    """Raise an `OptionError` for options that do not go with imputations or plausible values."""
    values = analysis.plausible_values
    if values and "outcome" in given:
        raise OptionError("outcome", "plausible values stand in place of the outcome. Leave out the option outcome.")
    if values and (len(values) < 2 or len(set(values)) < len(values)):
        raise OptionError(
            "plausible_values", "plausible values must be two or more columns. Name each of them once, in full."
        )
    if (values or analysis.imputation) and given["bootstrap"] and given["interval"] in ("percentile", "bca"):
        raise OptionError(
            "interval", f"Rubin's rules give no {given['interval']} interval. Leave the option interval at 'auto'."
        )


def request_of(spec: Spec, roles: Roles) -> Request:
    """Return the request for an estimator of a scenario, with a scenario's defaults and not those for real data."""
    is_pooled = spec.groups == 1 and not roles.group_column
    alike = {name: each for name, each in presets().items() if each.get("approach", Spec.approach) == spec.approach}
    estimator = min(alike, key=lambda name: (alike[name]["groups"] == 1) != is_pooled)
    options = {name: getattr(spec, name) for name in options_of(Spec) if name != "approach"} | changed_options(roles)
    if roles.group_column:
        del options["groups"]
    return check_request(options | {"estimator": estimator})
