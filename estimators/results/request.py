"""The checked options of one analysis."""

from typing import Any, NamedTuple

from estimators.methods.base import Method
from estimators.spec import Analysis, Roles


class Request(NamedTuple):
    method: Method
    roles: Roles
    analysis: Analysis
    name: str  # of the estimator, as the result gives it
    pooled: bool
    groups: dict[str, Any]  # the option `groups`, if it was given, which a pooled estimator leaves to those beside it
    warnings: list[str]
