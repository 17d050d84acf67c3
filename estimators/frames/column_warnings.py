"""Warn of values that were read as data, but may be codes for missing or slips of spelling.

`columns.ColumnReader` calls these functions as it reads each column. They change no value, and warn through the
column's own `warn`.
"""

import re
from collections.abc import Mapping

import numpy as np

from estimators.frames import dates, labels
from estimators.frames.labels import Code
from estimators.frames.missing_codes import is_usual_code, undeclared_codes
from estimators.frames.spelling import near_spellings, spelling_warning
from estimators.frames.text import ALSO_NAMES
from estimators.frames.values import ColumnValues, list_with_labels
from estimators.support.arrays import Floats
from estimators.support.errors import listing

_CODE_AMONG_WORDS = r"\.[a-z]|-[1-9]|-?9\d*[6-9]"  # such as Stata's .a, -1 or 98
_LONGEST_SCALE = 12  # the widest range of values that is taken for a rating scale


def warn_of_numbers(column: ColumnValues, values: Floats) -> None:
    """Warn of values in a column of numbers that may not be amounts: likely codes for missing, and labelled codes."""
    odd = warn_of_codes(column, values)
    labelled = column.labelled
    if not labelled:
        return
    told = {*labelled.suspect, *column.kept, *odd}  # those that need no second warning
    named = {code: label for code, label in labelled.named.items() if code not in told}
    if not labelled.categorical:  # the ends of a scale and a top code such as "95+" are plainly numbers
        named = {code: label for code, label in named.items() if _is_special(code, labelled.named, values)}
    if named:
        column.warn(f"{column.name}: the labelled codes {list_with_labels(named)} were used as numbers.")


def warn_of_codes(column: ColumnValues, values: Floats, use: str = "a number") -> list[Code]:
    """Warn of values that look like codes for missing although nothing says so, and return them.

    `use` says how they were used: as "a number" or as "a category". A category with a label needs no warning.
    """
    told = {*column.kept, *(column.labelled.suspect if column.labelled else ())}
    if use != "a number":
        told |= set(column.labels)
    if column.is_dates:
        found = dates.lone_dates(values)
    elif column.is_time:  # durations
        found = []
    else:
        found = undeclared_codes(values)
    codes: list[Code] = [code for code in found if code not in told]
    if codes:
        named = [
            list_with_labels({code: column.labels[code]}) if code in column.labels else column.show_code(code)
            for code in codes
        ]
        column.warn(
            f"{column.name}: {listing(named)} looks like a code for missing, but was used as {use}. "
            f"If it is one, {column.advice('missing', codes)}."
            + (" If it stands for an amount, such as none, recode it." if set(codes) & set(column.labels) else "")
        )
    return codes


def warn_of_words(column: ColumnValues, words: list[str], levels: list[str], rows: list[int]) -> None:
    """Warn of what may have been misread in a column of text with no labels.

    That is: two levels that are spelt almost alike, NA read as missing among other pairs of capitals, and levels that
    may mean missing. `words` is all the column's distinct texts, and `levels` is those that became categories,
    with so many `rows` each.
    """
    if column.is_numeric or column.labels:
        return
    alike = near_spellings(levels, rows)
    if alike:
        column.warn(spelling_warning(column.name, alike))
    are_initials = len(levels) > 2 and all(re.fullmatch("[A-Z]{2}", level) for level in levels)
    if are_initials and "NA" in words and "NA" not in levels:
        column.warn(f"{column.name}: NA was read as missing. If it is data, {column.advice('keep', ['NA'])}.")
    unanswered = [
        level for level in levels if level in ALSO_NAMES or (labels.says_no_answer(level) and not are_initials)
    ]
    # A number such as 98 stands out only if no other level ends in a digit.
    if not any(level[-1].isdigit() for level in levels if not re.fullmatch(_CODE_AMONG_WORDS, level)):
        unanswered += [level for level in levels if re.fullmatch(_CODE_AMONG_WORDS, level)]
    if len(levels) <= 2:
        return
    suspect = [word for word in unanswered if word.casefold() not in column.kept]
    if suspect:
        column.warn(
            f"{column.name}: {listing(suspect)} was kept as data. If it means missing, "
            f"{column.advice('missing', suspect)}."
        )


def warn_of_identifiers(column: ColumnValues) -> None:
    """Warn of numeric identifiers that look like codes for missing, such as -1 or 9999.

    Real identifiers have gaps too, so a code counts only if it is negative, or over twice as large as all the others.
    """
    _, texts = column.texts()
    numbers = [code for code, text in zip(column.codes, texts, strict=True) if text]
    if any(isinstance(code, str) for code in numbers):
        return
    is_code = np.array([code < 0 or (code > 90 and is_usual_code(code)) for code in map(float, numbers)], bool)
    codes, others = (np.array(numbers, float)[chosen] for chosen in (is_code, ~is_code))
    if len(others) > 2 * len(codes):
        far = codes[(codes > 2 * others.max()) | (codes < 0)].tolist()
        odd = sorted(code for code in far if code not in {*column.kept, *column.labels})
        if odd:
            column.warn(
                f"{column.name}: {listing(map(labels.show_code, odd))} looks like a code for missing, but was used as "
                f"an identifier. If it is one, {column.advice('missing', odd)}."
            )


def warn_of_rounding(column: ColumnValues) -> None:
    """Warn of long identifiers that seem to have lost their last digits, so that different ones have become equal.

    A spreadsheet saves 12 digits or more as 4.10012E+11, and keeps at most 15. Single precision, which is Stata's
    default, keeps about seven. R writes a round number as 1e+05, which has lost nothing.
    """
    _, texts = column.texts()
    texts = texts[texts != ""]
    in_notation = texts[texts.str.fullmatch(r"\d([.,]\d{1,5})?[Ee]\+\d+")]
    long = texts[texts.str.fullmatch(r"[1-9]\d{7,}")]
    digits = long.str.rstrip("0").str.len()
    numbers = np.array([float(text) for text in long])
    if 2 * len(in_notation) > len(texts) or in_notation.str.contains(r"E\+(?:1[1-9]|[2-9]\d)").any():
        example, cause = in_notation.iloc[0], "a spreadsheet"
    elif len(long) >= 5 and (((numbers >= 1e11) & (digits <= 6)).all() or ((numbers >= 1e15) & (digits <= 15)).all()):
        example, cause = long.iloc[0], "a spreadsheet"
    elif _exceed_single_precision(column, numbers):
        example, cause = long.iloc[-1], "storage in single precision"
    else:
        return
    column.warn(
        f"{column.name}: identifiers such as {example} seem to have been rounded by {cause}, so different ones may "
        "have become one. Get the column again from its source, with all its digits, as text."
    )


def _exceed_single_precision(column: ColumnValues, numbers: Floats) -> bool:
    """Return whether some of a column's whole numbers are too long for the single precision that they were held in.

    The column's type may show that precision. Otherwise all the numbers must fit it, which exact ones would do by
    chance less than once in a million times. Round numbers fit it by design.
    """
    if not (numbers > 2**24).any():
        return False
    if str(column.column.dtype).lower() == "float32" or column.name in column.frame.attrs.get("single_precision", ()):
        return True
    with np.errstate(over="ignore"):
        singles = numbers.astype(np.float32)
    return bool((singles == numbers).all() and (numbers % 10).any() and np.log2(np.spacing(singles)).sum() >= 20)


def _is_special(code: Code, named: Mapping[Code, str], values: Floats) -> bool:
    """Return whether a labelled value in a column of numbers may be a code rather than an amount.

    It is an amount if its label repeats it, as "95+" does, or if it is a point on a short rating scale or the end of a
    run of whole numbers. It may be a code if it is one of a few labelled negative values, or if it comes just after the
    labelled end of a scale.
    """
    if isinstance(code, str) or labels.show_code(code) in labels.without_its_code(named[code]):
        return False
    below_zero = values < 0
    if below_zero.any() and -np.nanmin(values) < np.nanmax(values) and set(values[below_zero]) <= set(named):
        if code < 0:
            return True
        values = values[~below_zero]
    is_past_the_end = code == np.nanmax(values) and code - 1 in named and code - 2 not in named and len(named) > 2
    is_on_a_scale = np.any(np.abs(values - code) == 1) and np.nanmax(values) - np.nanmin(values) <= _LONGEST_SCALE
    is_an_end = np.any(np.abs(values - code) == 1) and code in (np.nanmin(values), np.nanmax(values))
    return bool(is_past_the_end) or not (is_on_a_scale or (is_an_end and code >= 0 and not is_usual_code(code)))
