"""Sort the levels of a mother's education into the paper's two classes: below secondary, and secondary or higher.

`gcomp mics` needs this for the column `melevel` of a Multiple Indicator Cluster Survey (MICS). Its codes differ among
countries, so their labels decide. Where a label could belong to either class, the user must list the codes.
"""

import re
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from estimators.frames.labels import says_no_answer, show_code
from estimators.frames.missing_codes import is_usual_code
from estimators.frames.text import name_key
from estimators.frames.values import ColumnValues, as_codes, list_with_labels
from estimators.support.errors import InputError, listing
from estimators.support.messages import warn

BELOW = "below_secondary"
SECONDARY = "secondary_plus"
MISSING = "missing"

#: Patterns for the words that put a label in each class, in English, French, Spanish and Portuguese.
_CLASS_WORDS = {
    BELOW: r"\bnone\b|\bno (formal )?(education|school)|never|illiterate|primar|primár|primaire|elementary|pre.?school"
    r"|pr[ée].?(scolaire|escolar)|\bec[ec]d?\b|early childhood|kindergarten|maternelle|inicial|aucun"
    r"|\bsans (instr|niveau)|ningun|nenhum|\bsin (educ|instr|escol)|non.?formal",
    SECONDARY: r"second|secund|higher|high school|sup[ée]rieur|superior|terti|terci|universit|coll[eè]ge|lyc[ée]e"
    r"|vocational|technical|\b(jss|jhs|sss|shs|tvet)\b",
}
#: Words that turn a level's name against its class, as in "less than secondary" and "above primary".
_CONTRARY_WORDS = {
    SECONDARY: r"less than|below|up to|or less|or lower|or none|moins|menos|hasta|incomplet|<|\b(no|not|sans|sin|sem) ",
    BELOW: r"post|p[oó]s.|above|beyond|more|plus|m[aá]s|mais|\+|>",
}
_MOTHER_ABSENT = re.compile(
    r"not (living )?in (the )?household|pas dans le m[ée]nage|no (vive|est[aá]) en el hogar", re.IGNORECASE
)
_STANDARD_CODES = {0.0: BELOW, 1.0: BELOW, 2.0: SECONDARY, 3.0: SECONDARY, 9.0: MISSING}  # of MICS6


def _class_from_label(label: str) -> str | None:
    """Return the class that a label plainly names, or MISSING if it means no answer or an absent mother.

    Return None for any other, such as "Basic" or "Primary or lower secondary".
    """
    if says_no_answer(re.sub(r"\[\w\]", "", label)) or _MOTHER_ABSENT.search(label):
        return MISSING
    classes = [name for name, words in _CLASS_WORDS.items() if re.search(words, label, re.IGNORECASE)]
    if len(classes) != 1 or re.search(_CONTRARY_WORDS[classes[0]], label, re.IGNORECASE):
        return None
    return classes[0]


def _apparent_class(code: float, label: str) -> str | None:
    """Return the class that a code appears to have, or None if it is unclear. An unlabelled 9 or 99 is missing."""
    if label:
        return _class_from_label(label)
    return MISSING if code in (9, 99) else None


def education_classes(
    path: Path, column: ColumnValues, codes: Sequence[float], secondary: Sequence[str]
) -> dict[float, str]:
    """Return the class (BELOW, SECONDARY or MISSING) of each of the codes that occur in the column.

    `secondary` is the user's list of the levels that are secondary or higher, by code or by label. If it is empty the
    labels decide, and a column without any is read by MICS6's standard codes, with a warning. Raise an `InputError` if
    a listed level is unknown, or if a level's class is unclear.
    """
    labels = {code: column.labels.get(code, "") for code in codes}
    apparent = {code: _apparent_class(code, label) for code, label in labels.items()}
    described = listing(
        (list_with_labels({code: label}) if label else show_code(code) for code, label in labels.items()), most=20
    )
    if secondary:
        known = {name_key(label): code for code, label in column.labels.items()}
        chosen = [known.get(name_key(text), code) for text, code in zip(secondary, as_codes(secondary), strict=True)]
        unknown = [code for code in chosen if code not in codes and code not in column.labels]
        if unknown:
            raise InputError(f"{path}: {column.name} has no code {show_code(unknown[0])}. It has {described}.")
        absent = [code for code in codes if apparent[code] == MISSING or (not apparent[code] and is_usual_code(code))]
        return {code: SECONDARY if code in chosen else MISSING if code in absent else BELOW for code in codes}
    if not column.labels and set(codes) <= set(_STANDARD_CODES) and 0 in codes:
        warn(
            f"{column.name} has no labels, so 2 and 3 were taken as secondary or higher. "
            "If they are not, use the option secondary."
        )
        return {code: _STANDARD_CODES[code] for code in codes}
    unclear = [code for code in codes if apparent[code] is None]
    if unclear:
        raise InputError(
            f"{path}: {column.name} has the codes {described}, and it is not plain whether {show_code(unclear[0])} is "
            "secondary school or higher. List the codes that are with the option secondary."
        )
    return {code: str(apparent[code]) for code in codes}


def mapping_lines(column: ColumnValues, values: np.ndarray, classes: dict[float, str]) -> list[str]:
    """Return a line for each code, which tells the user its number of rows, its label and its class."""
    lines = []
    for code, name in classes.items():
        count = int(np.sum(values == code))
        label = f" ({column.labels[code]})" if code in column.labels else ""
        lines.append(f"{count:>9,}  {column.name} {show_code(code)}{label} is {name}")
    return lines
