"""Sort the levels of MICS's `melevel`, whose codes differ among countries, into the paper's two classes."""

import re
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from estimators.frames.codes import is_usual_code
from estimators.frames.labels import says_no_answer, shown
from estimators.frames.text import name_key
from estimators.frames.values import Values, as_codes, with_labels
from estimators.support.errors import InputError, listing
from estimators.support.messages import warn

BELOW = "below_secondary"
SECONDARY = "secondary_plus"
MISSING = "missing"

_WORDS = {
    BELOW: r"\bnone\b|\bno (formal )?(education|school)|never|illiterate|primar|primár|primaire|elementary|pre.?school"
    r"|pr[ée].?(scolaire|escolar)|\bec[ec]d?\b|early childhood|kindergarten|maternelle|inicial|aucun"
    r"|\bsans (instr|niveau)|ningun|nenhum|\bsin (educ|instr|escol)|non.?formal",
    SECONDARY: r"second|secund|higher|high school|sup[ée]rieur|superior|terti|terci|universit|coll[eè]ge|lyc[ée]e"
    r"|vocational|technical|\b(jss|jhs|sss|shs|tvet)\b",
}
#: Words that turn a level's name against its class, as in "less than secondary" and "above primary".
_CONTRARY = {
    SECONDARY: r"less than|below|up to|or less|or lower|or none|moins|menos|hasta|incomplet|<|\b(no|not|sans|sin|sem) ",
    BELOW: r"post|p[oó]s.|above|beyond|more|plus|m[aá]s|mais|\+|>",
}
_ABSENT = re.compile(
    r"not (living )?in (the )?household|pas dans le m[ée]nage|no (vive|est[aá]) en el hogar", re.IGNORECASE
)
_UNLABELLED = {0.0: BELOW, 1.0: BELOW, 2.0: SECONDARY, 3.0: SECONDARY, 9.0: MISSING}  # MICS6's standard codes


def _from_label(label: str) -> str | None:
    """None unless the label plainly names one class. "Basic" and "Primary or lower secondary" do not."""
    if says_no_answer(re.sub(r"\[\w\]", "", label)) or _ABSENT.search(label):
        return MISSING
    classes = [name for name, words in _WORDS.items() if re.search(words, label, re.IGNORECASE)]
    if len(classes) != 1 or re.search(_CONTRARY[classes[0]], label, re.IGNORECASE):
        return None
    return classes[0]


def education_classes(path: Path, column: Values, codes: Sequence[float], secondary: Sequence[str]) -> dict[float, str]:
    """The class of each code that occurs. `secondary` lists those for secondary or higher, by code or by label."""
    labels = {code: column.labels.get(code, "") for code in codes}
    read = {
        code: _from_label(label) if label else MISSING if code in (9, 99) else None for code, label in labels.items()
    }
    described = listing(
        (with_labels({code: label}) if label else shown(code) for code, label in labels.items()), most=20
    )
    if secondary:
        known = {name_key(label): code for code, label in column.labels.items()}
        chosen = [known.get(name_key(text), code) for text, code in zip(secondary, as_codes(secondary), strict=True)]
        if unknown := [code for code in chosen if code not in codes and code not in column.labels]:
            raise InputError(f"{path}: {column.name} has no code {shown(unknown[0])}. It has {described}.")
        absent = [code for code in codes if read[code] == MISSING or (not read[code] and is_usual_code(code))]
        return {code: SECONDARY if code in chosen else MISSING if code in absent else BELOW for code in codes}
    if not column.labels and set(codes) <= set(_UNLABELLED) and 0 in codes:
        warn(
            f"{column.name} has no labels, so 2 and 3 were taken as secondary or higher. "
            "If they are not, use the option secondary."
        )
        return {code: _UNLABELLED[code] for code in codes}
    if unclear := [code for code in codes if read[code] is None]:
        raise InputError(
            f"{path}: {column.name} has the codes {described}, and it is not plain whether {shown(unclear[0])} is "
            "secondary school or higher. List the codes that are with the option secondary."
        )
    return {code: str(read[code]) for code in codes}


def mapping_lines(column: Values, values: np.ndarray, classes: dict[float, str]) -> list[str]:
    return [
        f"{int(np.sum(values == code)):>9,}  {column.name} {shown(code)}"
        f"{f' ({column.labels[code]})' if code in column.labels else ''} is {name}"
        for code, name in classes.items()
    ]
