"""The text of a calibrated study's scenario. Users' text stays text in its values and its comments."""

import json
import re
import textwrap
from typing import Any

from estimators.spec import Analysis
from harness.calibration.candidates import Candidate
from harness.tables.formats import printable
from scenarios.calibrated.model import Model, Parameters

_WORDS_OF_YAML = ("true", "false", "null")


def _value(value: Any) -> str:
    if isinstance(value, dict):
        return "{" + ", ".join(f"{_value(key)}: {_value(item)}" for key, item in value.items()) + "}"
    if isinstance(value, list | tuple):
        return f"[{', '.join(map(_value, value))}]"
    if not isinstance(value, str):
        return json.dumps(value)
    if re.fullmatch(r"[A-Za-z][\w-]*", value) and value.lower() not in _WORDS_OF_YAML:
        return value
    escaped = value.replace("\\", "\\\\").replace('"', '\\"')
    return '"' + "".join(c if c.isprintable() else f"\\U{ord(c):08x}" for c in escaped) + '"'


def _comment(text: str, indent: str = "") -> list[str]:
    return textwrap.wrap(printable(text), 116, initial_indent=f"{indent}# ", subsequent_indent=f"{indent}# ")


def _parameters(model: Model) -> list[str]:
    roles = model.roles
    effect = "the average effect" if model.family == "gaussian" else "the average log odds ratio within a cluster"
    fitted = "as fitted without the weights" if model.evidence["weighted"] else "as fitted"
    lines = {
        f"effect: {_value(float(f'{model.outcome.effect:.4g}'))}": f"{effect}, {fitted}",
        "confounding: [1, 2]": f"multiplies what the clusters' unmeasured context does to {roles['outcome']}",
        "modification: [1, 2]": "multiplies how much the effect varies among clusters",
        f"n_clusters: {model.n_clusters}": "fewer are drawn from yours, and more repeat them",
        "centring: sample": "each data set has just that effect; to plan a study of new clusters, use population",
    }
    return [f"  {line:<24}# {printable(comment)}" for line, comment in lines.items()]


def _estimators(candidates: list[Candidate]) -> list[str]:
    lines = []
    for name, preset, own, unused, _, left_out in candidates:
        options = ({} if name == preset else {"preset": preset}) | own
        if left_out:
            lines += _comment(f"{name} is left out: {left_out}", "  ")
        else:
            remark = f"  # it cannot honour {', '.join(unused)}" if unused else ""
            lines.append(f"  {name}:{f' {_value(options)}' if options else ''}{remark}")
    return lines


def scenario_text(
    name: str, model: Model, shared: dict[str, Any], candidates: list[Candidate], replicates: int, analysis: Analysis
) -> str:
    """`shared` has the options of all the estimators."""
    roles = model.roles
    about = f"{roles['treatment']} and {roles['outcome']} in {model.n:,} rows and {model.n_clusters:,} clusters"
    lines = [
        *_comment(
            f"A simulation calibrated to {about}. Each data set keeps their covariates, clusters and weights, and "
            "draws the treatment and the outcome from the models in model.json. Edit anything here, and give a list "
            "to try several values."
        ),
        f"name: {_value(name)}",
        f"description: {_value(printable(f'Which estimator suits data like those of {about}?'))}",
        "process: calibrated",
        f"files: [{Parameters.rows}, {Parameters.model}]  # the first holds people's covariates: guard it as the data",
        "",
        "parameters:  # confounding and modification are as fitted at 1",
        *_parameters(model),
        "",
        "estimator_defaults:",
        *(f"  {option}: {_value(value)}" for option, value in shared.items()),
        "",
        *_comment(
            "Where bootstrap is 0 the interval is analytic, as each draw would need a logistic fit. gcomp estimate "
            "uses the bootstrap by default: to simulate that too, remove the 0, and allow some fifty times as long."
        )
        * any(each.own.get("bootstrap") == 0 for each in candidates),
        "estimators:",
        *_estimators(candidates),
        "",
        "measures: [bias, rmse, coverage, rejection]  # rejection is the power",
        f"level: {analysis.level}",
        f"replicates: {replicates}",
        f"seed: {analysis.seed}",
    ]
    return "\n".join(lines) + "\n"
