"""The `gcomp estimate` command that gives one estimator of a calibrated study on the real data."""

import shlex
from typing import Any

import pandas as pd

from estimators.spec import ESTIMATE_OPTIONS
from harness.calibration.candidates import CUSTOM, OF_GROUPS, OF_ONE_ESTIMATOR, Candidate
from harness.values import plain


def _joined(value: Any) -> str:
    if not isinstance(value, list):
        return str(value)
    return ",".join(f"`{item}`" if "," in str(item) else str(item) for item in value)


def _words(name: str, value: Any) -> list[str]:
    value = plain(name, value.tolist() if isinstance(value, pd.Index) else value)
    if value in ([], {}) or (name in ESTIMATE_OPTIONS and value == ESTIMATE_OPTIONS[name].default):
        return []
    texts = [f"{key}={_joined(item)}" for key, item in value.items()] if isinstance(value, dict) else [_joined(value)]
    return [word for text in texts for word in (f"--{name.replace('_', '-')}", text)]


def command_for(candidate: Candidate, file: str, given: dict[str, Any]) -> str:
    """`given` has the options as the user gave them to `calibrate`."""
    own = candidate.own
    lacks = {"estimator", *candidate.unused, *(set(OF_GROUPS) - set(own))}
    lacks |= set() if candidate.name == CUSTOM else set(OF_ONE_ESTIMATOR)
    options = {name: value for name, value in given.items() if name not in lacks}
    options |= {"adjust": own["adjust"]} if "adjust" in own else {}
    words = [word for name, value in options.items() for word in _words(name, value)]
    return shlex.join(["gcomp", "estimate", file, *words, "--estimator", candidate.preset])
