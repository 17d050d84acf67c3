"""Write the folder of a calibrated study, and the text of the scenario in it.

The folder holds the real rows, the fitted model and `study.yaml`. The files are drafted elsewhere and then moved, so a
new folder appears whole or not at all. The scenario is written line by line, since it has comments for the user who
will edit it. Users' own text, such as a column's name, is escaped so that it stays text in values and in comments.
"""

import json
import os
import re
import tempfile
import textwrap
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from estimators.spec import Analysis
from estimators.support.errors import InputError
from harness.calibration.candidates import Candidate
from harness.files.paths import refuse_url, retry_if_locked
from harness.tables.formats import printable
from scenarios.calibrated.model import CalibratedModel, CalibratedParameters

SCENARIO_FILE = "study.yaml"
_FILES = (CalibratedParameters.rows, CalibratedParameters.model, SCENARIO_FILE)
_WORDS_OF_YAML = ("true", "false", "null")  # these need quotes to be read as text
_ON_ANALYTIC_INTERVALS = (
    "Where bootstrap is 0 the interval is analytic, as each draw would need a logistic fit. gcomp estimate "
    "uses the bootstrap by default: to simulate that too, remove the 0, and allow some fifty times as long."
)


def check_folder(folder: Path, source: Path | None, *, overwrite: bool) -> None:
    """Raise an `InputError` unless the study can be written to this folder.

    It must be new or empty, unless `overwrite` is set. Even then, no file may replace a folder or the data's `source`.
    """
    refuse_url(folder)
    if os.path.lexists(folder) and not folder.is_dir():
        raise InputError(f"{folder} is a file. Name a new folder.")
    if folder.is_dir() and any(folder.iterdir()) and not overwrite:
        raise InputError(f"{folder} exists, and is left alone. Choose another folder, or set the option overwrite.")
    for path in (folder / name for name in _FILES):
        if path.is_dir() or (source and path.resolve() == source.resolve()):
            raise InputError(f"{path} is in the way, and is left alone. Choose another folder.")


def study_name(folder: Path) -> str:
    """Return the study's name, which is its folder's, made fit to be the name of a store."""
    name = "".join(c if c.isprintable() and c != "\\" else "_" for c in folder.resolve().name).lstrip(".")
    return name.encode()[:140].decode(errors="ignore") or "calibrated"


@contextmanager
def drafting(folder: Path) -> Iterator[Path]:
    """Yield a temporary folder to write the study's files in, and move them to `folder` if no error is raised.

    Any other files that are in `folder` stay. The rows are about people, so only their owner may read their file, and a
    new folder tells Git to ignore it.
    """
    nearest = next(path for path in (folder.absolute(), *folder.absolute().parents) if path.is_dir())
    with tempfile.TemporaryDirectory(prefix=".calibrating-", dir=nearest) as scratch:
        draft = Path(scratch, "study")
        draft.mkdir()
        yield draft
        (draft / CalibratedParameters.rows).chmod(0o600)
        if folder.is_dir():
            for name in _FILES:
                retry_if_locked((draft / name).replace, folder / name)
        else:
            (draft / ".gitignore").write_text(f"{CalibratedParameters.rows}\n", "utf-8")
            folder.parent.mkdir(parents=True, exist_ok=True)
            retry_if_locked(draft.rename, folder)


def _as_yaml(value: Any) -> str:
    """Return a value as YAML on one line. Text is quoted and escaped, unless it is a plain word."""
    if isinstance(value, dict):
        return "{" + ", ".join(f"{_as_yaml(key)}: {_as_yaml(item)}" for key, item in value.items()) + "}"
    if isinstance(value, list | tuple):
        return f"[{', '.join(map(_as_yaml, value))}]"
    if not isinstance(value, str):
        return json.dumps(value)
    if re.fullmatch(r"[A-Za-z][\w-]*", value) and value.lower() not in _WORDS_OF_YAML:
        return value
    escaped = value.replace("\\", "\\\\").replace('"', '\\"')
    return '"' + "".join(c if c.isprintable() else f"\\U{ord(c):08x}" for c in escaped) + '"'


def _comment_lines(text: str, indent: str = "") -> list[str]:
    """Wrap a text into the lines of a YAML comment."""
    return textwrap.wrap(printable(text), 116, initial_indent=f"{indent}# ", subsequent_indent=f"{indent}# ")


def _parameter_lines(model: CalibratedModel) -> list[str]:
    """Return the lines of the scenario's `parameters`, each with a comment that explains it."""
    roles = model.roles
    effect = "the average effect" if model.family == "gaussian" else "the average log odds ratio within a cluster"
    fitted = "as fitted without the weights" if model.evidence["weighted"] else "as fitted"
    size = "their mean size; rows are drawn from each cluster's own, and sizes keep their proportions"
    clusters = {f"n_clusters: {model.n_clusters}": "fewer are drawn from yours, and more repeat them"}
    whole = model.evidence.get("whole_clusters")
    if whole:
        interval = "{:.3f} to {:.3f}".format(*model.evidence["icc_limits"])
        lines = {
            f"effect: [0, {_to_four_digits(model.outcome.effect)}]": f"{effect}: none, and {fitted}",
            **clusters,
            f"cluster_size: {whole['cluster_size']}": size,
            f"share_treated: {_to_four_digits(whole['share_treated'])}": "of the clusters",
            f"icc: {_to_four_digits(whole['icc'])}": f"given the covariates; its 95% interval is {interval}",
            "centring: population": "the truth is the effect in all clusters like yours",
        }
    else:
        lines = {
            f"effect: {_to_four_digits(model.outcome.effect)}": f"{effect}, {fitted}",
            "confounding: [1, 2]": f"multiplies what the clusters' unmeasured context does to {roles['outcome']}",
            "modification: [1, 2]": "multiplies how much the effect varies among clusters; both are as fitted at 1",
            **clusters,
            f"# cluster_size: {round(model.n / model.n_clusters)}": size,
            "# share_treated: 0.5": "of the rows, on average",
            "centring: sample": "each data set has just that effect; to plan a study of new clusters, use population",
        }
    return [f"  {line:<23} # {printable(comment)}" for line, comment in lines.items()]


def _to_four_digits(value: float) -> str:
    return _as_yaml(float(f"{value:.4g}"))


def _estimator_lines(candidates: list[Candidate]) -> list[str]:
    """Return the lines of the scenario's `estimators`. A candidate that is left out gets a comment that says why."""
    lines = []
    for candidate in candidates:
        if candidate.why_left_out:
            lines += _comment_lines(f"{candidate.name} is left out: {candidate.why_left_out}", "  ")
            continue
        preset = {} if candidate.name == candidate.preset else {"preset": candidate.preset}
        options = preset | candidate.own_options
        line = f"  {candidate.name}:"
        if options:
            line += f" {_as_yaml(options)}"
        if candidate.unsupported:
            line += f"  # it cannot honour {', '.join(candidate.unsupported)}"
        lines.append(line)
    return lines


def scenario_text(
    name: str,
    model: CalibratedModel,
    shared: dict[str, Any],
    candidates: list[Candidate],
    replicates: int,
    analysis: Analysis,
) -> str:
    """Return the text of `study.yaml`. `shared` has the options of all the estimators."""
    roles = model.roles
    about = f"{roles['treatment']} and {roles['outcome']} in {model.n:,} rows and {model.n_clusters:,} clusters"
    description = printable(f"Which estimator suits data like those of {about}?")
    files = f"[{CalibratedParameters.rows}, {CalibratedParameters.model}]"
    has_analytic_intervals = any(each.own_options.get("bootstrap") == 0 for each in candidates)
    lines = [
        *_comment_lines(
            f"A simulation calibrated to {about}. Each data set keeps their covariates, clusters and weights, and "
            "draws the treatment and the outcome from the models in model.json. Edit anything here, and give a list "
            "to try several values."
        ),
        f"name: {_as_yaml(name)}",
        f"description: {_as_yaml(description)}",
        "process: calibrated",
        f"files: {files}  # the first holds people's covariates: guard it as the data",
        "",
        "parameters:",
        *_parameter_lines(model),
        "",
        "estimator_defaults:",
        *(f"  {option}: {_as_yaml(value)}" for option, value in shared.items()),
        "",
        *(_comment_lines(_ON_ANALYTIC_INTERVALS) if has_analytic_intervals else []),
        "estimators:",
        *_estimator_lines(candidates),
        "",
        "measures: [bias, rmse, coverage, rejection]  # rejection is the power",
        f"level: {analysis.level}",
        f"replicates: {replicates}",
        f"seed: {analysis.seed}",
    ]
    return "\n".join(lines) + "\n"
