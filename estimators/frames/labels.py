"""Decide from the value labels of an SPSS, Stata or SAS column which values are missing, and if it is categorical.

A value label is the text attached to a stored code, such as "Don't know" for 98. One rule serves for every role and
storage type. A value is missing only if its label says that there is no answer, its code stands apart from the real
values, and at least two values remain. Any other value with such a label stays in the data. It may then be marked as
*suspect*, so that the user is warned of it.
"""

import re
from collections.abc import Collection, Mapping
from typing import NamedTuple, TypeAlias

import numpy as np

from estimators.frames.missing_codes import digits, is_usual_code, undeclared_codes

#: A stored value: a number wherever it is one, however it is stored, and otherwise its text in lower case.
Code: TypeAlias = float | str

#: Ways to say that there is no answer, in English, French, Spanish, Portuguese and German.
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
_ONE_PHRASE = rf"(({_PHRASES})( (values?|data|cases?))?|{_ABBREVIATIONS})"
#: A label that is made of such phrases alone, such as "DK/Missing".
_SAYS_NO_ANSWER = re.compile(rf"[-\d. =:]*\W*{_ONE_PHRASE}((\W+| or | ou ){_ONE_PHRASE})*\W*", re.IGNORECASE)
#: A label that holds such a phrase, perhaps among other words.
_MENTIONS_NO_ANSWER = re.compile(rf"\b({_PHRASES}|dk|nsp)\b", re.IGNORECASE)
#: Phrases that can also be real values, as "no response" to a drug is.
_ALSO_AN_OUTCOME = re.compile(r"\W*(no response|non.?response|not present)\W*", re.IGNORECASE)
#: The code at the start of a label such as "[-2] Does not apply".
_OWN_CODE = re.compile(r"^(\[-?\d+\]|\(-?\d+\)|-?\d+ ?[.=:)]) ?(?=[^\W\d])")
#: Two or three capitals that are no word for yes or no, such as the code of a country.
_INITIALS = re.compile(r"(?!(YES|NO|OUI|NON|SI|SIM|NAO|JA)$)[A-Z]{2,3}")


class LabelReading(NamedTuple):
    """What a column's labels say about the values that occur in it. Each mapping is from a code to its label."""

    missing: dict[Code, str]  # codes that stand for no value
    suspect: dict[Code, str]  # codes that may stand for no value, but are kept as data
    named: dict[Code, str]  # all the labelled codes that are not missing, the suspect ones among them
    categorical: bool  # whether most of the distinct values that are not missing have labels


def show_code(code: Code) -> str:
    """Write a code as a user would type it."""
    return code if isinstance(code, str) else digits(code)


def without_its_code(label: str) -> str:
    """Remove the code from the start of a label, which some surveys write as "[-2] No reply" or "1. Yes"."""
    return _OWN_CODE.sub("", label)


def says_no_answer(label: str) -> bool:
    """Return whether a label says that there is no answer and nothing else, as "Don't know" does."""
    return bool(_SAYS_NO_ANSWER.fullmatch(without_its_code(label)))


def interpret(present: Collection[Code], labels: Mapping[Code, str], kept: Collection[Code]) -> LabelReading:
    """Sort a column's labelled values into missing, suspect and real ones.

    `present` is the distinct values that occur in the column. The codes in `kept` are data by the user's choice,
    whatever their labels say.
    """
    named = {code: labels[code] for code in present if code in labels}
    answers = [label for label in labels.values() if not says_no_answer(label)]
    are_initials = sum(bool(_INITIALS.fullmatch(label)) for label in answers) > max(2, len(answers) / 2)
    candidates = {
        code: label
        for code, label in named.items()
        if (says_no_answer(label) or _MENTIONS_NO_ANSWER.search(label))
        and code not in kept
        and not (are_initials and _INITIALS.fullmatch(label))  # DK among countries
    }
    real = [code for code in present if code not in candidates]
    bounds = _range_of(real, named)
    mostly_named = len(named) - len(candidates) > len(real) / 2
    missing = {
        code: label
        for code, label in candidates.items()
        if _stands_apart(code, label, bounds, mostly_named=mostly_named)
    }
    if len(present) - len(missing) < 2:
        missing = {}
    suspect = {
        code: label
        for code, label in candidates.items()
        if code not in missing and len(present) > 2 and (says_no_answer(label) or not mostly_named or _is_usual(code))
    }
    others = {code: label for code, label in named.items() if code not in missing}
    return LabelReading(
        missing=missing, suspect=suspect, named=others, categorical=len(others) > len(present) - len(named)
    )


def _is_usual(code: Code) -> bool:
    return not isinstance(code, str) and is_usual_code(code)


def _range_of(real: list[Code], named: Mapping[Code, str]) -> tuple[float, float] | None:
    """Return the lowest and highest of the real values that are numbers, or None if none is a number.

    Values that look like codes themselves, as 96 for "Other" does, are left out unless nothing else remains.
    """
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
    """Return whether a code whose label suggests "no answer" is distinct enough to be read as missing.

    `bounds` is the range of the real values, and `mostly_named` is whether most of those have labels. The less plain
    the label is, the more clearly the code must lie outside that range.
    """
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
    if _ALSO_AN_OUTCOME.fullmatch(label):
        return is_code and gap > 1
    return is_code or gap > max(high - low, 1) or (says_missing and not mostly_named)
