"""What the value labels of an SPSS, Stata or SAS column say about it: one rule for every role and storage type.

A value is missing only if its label says that there is no answer, its code stands apart from the real values, and
at least two values remain. A label that says so on any other code leaves the value in, as a doubt.
"""

import re
from collections.abc import Collection, Mapping
from typing import NamedTuple, TypeAlias

import numpy as np

from estimators.frames.codes import digits, is_usual_code, undeclared_codes

#: A code as a number wherever it is one, however it is stored, and else as text in lower case.
Code: TypeAlias = float | str

_PHRASES = (
    r"missing|do(n.?t|es.?n.?t|es not| not) (know|remember)|refus(ed|al|e to answer)|no (response|answer|information)"
    r"|non.?response|unknown|inconsistent|flagged|implausible|inapplicable|skipped|declined to answer"
    r"|prefer not to (say|answer)|out of (plausible )?(range|limits)|cannot be determined"
    r"|not (stated|measured|weighed|recorded|reported|asked|answered|known|sure|applicable|available|ascertained"
    r"|present|in universe|(a )?de ?jure( resident)?)"
    r"|manquante?|ne sait pas|non.r[ée]ponse|sans r[ée]ponse|non d[ée]clar[ée]|no sabe|no responde|omitido|ignorado"
    r"|sin informaci[oó]n|sem informa[çc][ãa]o|n[ãa]o (sabe|respondeu)|em falta|wei(ß|ss) nicht|keine angabe"
)
_ABBREVIATIONS = r"dk|n/?a|n/?r|ns|nsp|niu|ref|iap"
_ONE = rf"(({_PHRASES})( (values?|data|cases?))?|{_ABBREVIATIONS})"
_PLAIN = re.compile(rf"[-\d. =:]*\W*{_ONE}((\W+| or | ou ){_ONE})*\W*", re.IGNORECASE)
_SOUNDS = re.compile(rf"\b({_PHRASES}|dk|nsp)\b", re.IGNORECASE)
_ALSO_A_FINDING = re.compile(r"\W*(no response|non.?response|not present)\W*", re.IGNORECASE)
_OWN_CODE = re.compile(r"^(\[-?\d+\]|\(-?\d+\)|-?\d+ ?[.=:)]) ?(?=[^\W\d])")
_INITIALS = re.compile(r"(?!(YES|NO|OUI|NON|SI|SIM|NAO|JA)$)[A-Z]{2,3}")


class Labelled(NamedTuple):
    missing: dict[Code, str]  # codes that stand for no value
    doubtful: dict[Code, str]  # that may, but were kept
    named: dict[Code, str]  # the labels of the other values that occur
    categorical: bool


def shown(code: Code) -> str:
    return code if isinstance(code, str) else digits(code)


def without_its_code(label: str) -> str:
    """Some surveys write labels as "[-2] Does not apply" or "1. Yes"."""
    return _OWN_CODE.sub("", label)


def says_no_answer(label: str) -> bool:
    return bool(_PLAIN.fullmatch(without_its_code(label)))


def interpret(present: Collection[Code], labels: Mapping[Code, str], kept: Collection[Code]) -> Labelled:
    """For a column with these different values. It is categorical if most of its real values have labels."""
    named = {code: labels[code] for code in present if code in labels}
    answers = [label for label in labels.values() if not says_no_answer(label)]
    are_initials = sum(bool(_INITIALS.fullmatch(label)) for label in answers) > max(2, len(answers) / 2)
    suspects = {
        code: label
        for code, label in named.items()
        if (says_no_answer(label) or _SOUNDS.search(label))
        and code not in kept
        and not (are_initials and _INITIALS.fullmatch(label))  # DK among countries
    }
    real = [code for code in present if code not in suspects]
    bounds = _range_of(real, named)
    mostly_named = len(named) - len(suspects) > len(real) / 2
    missing = {
        code: label for code, label in suspects.items() if _stands_apart(code, label, bounds, mostly_named=mostly_named)
    }
    if len(present) - len(missing) < 2:
        missing = {}
    doubtful = {
        code: label
        for code, label in suspects.items()
        if code not in missing and len(present) > 2 and (says_no_answer(label) or not mostly_named or _is_usual(code))
    }
    others = {code: label for code, label in named.items() if code not in missing}
    return Labelled(missing, doubtful, others, categorical=len(others) > len(present) - len(named))


def _is_usual(code: Code) -> bool:
    return not isinstance(code, str) and is_usual_code(code)


def _range_of(real: list[Code], named: Mapping[Code, str]) -> tuple[float, float] | None:
    """Of the real numbers, less those that look like codes themselves, as 96 for "Other" does."""
    numbers = np.array([code for code in real if not isinstance(code, str)], float)
    if not len(numbers):
        return None
    odd = {
        *undeclared_codes(numbers),
        *(code for code in numbers if code in named and code > 9 and is_usual_code(code)),
    }
    core = [code for code in numbers.tolist() if code not in odd] or numbers.tolist()
    return min(core), max(core)


def _stands_apart(code: Code, label: str, bounds: tuple[float, float] | None, *, mostly_named: bool) -> bool:
    says_missing = says_no_answer(label) and "missing" in label.casefold()
    if bounds is None:  # the real values are words
        return says_no_answer(label) and (says_missing or _is_usual(code))
    if isinstance(code, str):
        return says_no_answer(label)
    low, high = bounds
    gap = max(low - code, code - high)
    if gap <= 0:
        return False
    is_code = is_usual_code(code) or code < 0 <= low
    if not says_no_answer(label):  # such as "Height out of plausible limits", but not "Cancer of unknown primary"
        return is_code and gap > 1 and abs(code) > 90 and not mostly_named
    if _ALSO_A_FINDING.fullmatch(label):
        return is_code and gap > 1
    return is_code or gap > max(high - low, 1) or (says_missing and not mostly_named)
