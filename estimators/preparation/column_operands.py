"""Evaluate an expression on the columns of a data set, which are read as they are for any other role.

So declared and labelled codes for missing are missing here too. A labelled column can be compared with its codes or
with its labels, and a column of dates with text such as "2020-12-31". Quoted text ignores letter case, as categories
do. Text that a column never has is a mistake, where R would find no rows without a word.
"""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from estimators.expressions.evaluation import Expression
from estimators.expressions.operands import Operand
from estimators.frames import dates
from estimators.frames.column_warnings import warn_of_codes
from estimators.frames.columns import ColumnReader, is_meant_as_numbers
from estimators.frames.labels import without_its_code
from estimators.frames.missing_codes import undeclared_codes
from estimators.frames.text import is_missing_word, name_key
from estimators.frames.values import ColumnValues, as_codes
from estimators.support.arrays import Floats
from estimators.support.errors import InputError, suggest

_TRUTH = {"true": 1.0, "false": 0.0}
_MOST_EXACT = 2**53  # longer identifiers stay text, as floats would round them


def evaluate(expression: Expression, reader: ColumnReader, *, as_condition: bool = False) -> Operand:
    """Return the expression's value in each of the reader's rows. Any warnings are added to the reader's."""
    header = reader.frame.columns
    keys = set(map(name_key, header))
    known = [*map(str, header), *(name for name in expression.names() if name_key(name) in keys)]
    columns = {
        name: reader.find(name, expression.source.option) for name in expression.names(dict.fromkeys(known[::-1]))
    }
    operands = {name: read_operand(reader, column) for name, column in columns.items()}

    def result_with(changed: Mapping[str, Operand]) -> Operand:
        result = expression.in_rows(operands | dict(changed), len(reader.frame), as_condition=as_condition).operand
        return Operand(np.nan_to_num(result.values)) if as_condition else result

    evaluated = expression.in_rows(operands, len(reader.frame), as_condition=as_condition)
    reader.warnings += evaluated.warnings
    # A number that looks like a code for missing needs no warning if the expression names it, shows it as a category,
    # or already treats it as missing.
    for name, operand in operands.items():
        codes = [] if operand.is_text or operand.missing.all() else undeclared_codes(operand.values)
        if set(codes) - expression.constants() - {code for code in codes if f"{code:g}" in evaluated.operand.levels}:
            without = operand._replace(values=np.where(np.isin(operand.values, codes), np.nan, operand.values))
            if not pd.Series(result_with({name: without}).values).equals(pd.Series(result_with({}).values)):
                warn_of_codes(reader.values(columns[name]), operand.values)
    return evaluated.operand


def read_operand(reader: ColumnReader, name: Any) -> Operand:
    """Read a column as numbers if it holds any that are meant as such, and otherwise as text."""
    column = reader.values(name)
    why_text = ""
    if column.is_numeric or column.is_dates or is_meant_as_numbers(column):
        try:
            numbers = column.numbers()
            if column.is_numeric or not (np.abs(numbers) > _MOST_EXACT).any():
                return _of_numbers(column, numbers)
        except InputError as error:  # a mixture of words and numbers can still be compared with text
            why_text = str(error)
    read = reader.categories(name)
    keys = [name_key(level) for level in read.levels]
    if keys and set(keys) <= set(_TRUTH):
        return _of_numbers(column, np.array([*(_TRUTH[key] for key in keys), np.nan])[read.codes])
    # A level can be named by its stored text too, if that has a label.
    by_key = {str(code): label for code, label in column.labels.items()} | dict(zip(keys, read.levels, strict=True))

    def meaning(text: str) -> list[str]:
        if name_key(text) not in by_key:
            raise _never_has(column, text, read.levels)
        return [by_key[name_key(text)]]

    texts = np.array([*read.levels, None], object)[read.codes]
    return Operand(texts, levels=tuple(read.levels), meaning=meaning, why_text=why_text)


def _of_numbers(column: ColumnValues, numbers: Floats) -> Operand:
    """Return a column of numbers with its labels. Quoted text stands for a label's codes, a date, or a number."""
    missing = column.labelled.missing if column.labelled else {}
    labels = {code: text for code, text in column.labels.items() if not (isinstance(code, str) or code in missing)}
    if not labels and isinstance(column.column.dtype, pd.CategoricalDtype):
        labels = {code: column.show_code(code) for code in np.unique(numbers[~np.isnan(numbers)]).tolist()}

    def meaning(text: str) -> list[float]:
        key = name_key(text)
        named = [code for code, label in labels.items() if key in (name_key(label), name_key(without_its_code(label)))]
        if named:
            return named
        (code,) = dates.parse_days([text]).tolist() if column.is_dates else as_codes([_TRUTH.get(key, text)])
        if isinstance(code, str) or math.isnan(code):
            raise _never_has(column, text, list(labels.values()))
        return [code]

    return Operand(numbers, labels, meaning=meaning)


def _never_has(column: ColumnValues, text: str, known: list[str]) -> LookupError:
    """Return the error for quoted text that is none of a column's `known` values."""
    missing = column.labelled.missing.values() if column.labelled else ()
    if is_missing_word(text) or name_key(text) in map(name_key, missing):
        return LookupError(f"in {column.name}, {text!r} is read as missing. Use missing(), or the option keep.")
    if column.is_dates:
        return LookupError(f"{column.name} holds dates. Write one as '2020-12-31'.")
    if not known:
        return LookupError(f"{column.name} has no text and no labels. Compare it with a number.")
    return LookupError(f"{column.name} never has the value {text!r}. {suggest(text, known)}")
