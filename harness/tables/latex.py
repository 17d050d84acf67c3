"""Write a `Table` as LaTeX, which needs no package but booktabs.

A table has one caption and one label. Long headings and keys are broken into lines. If it is wide, its print is made
smaller, and then the Monte Carlo errors go under their values. What still does not fit a page is continued in further
*parts*. Widths are estimated, in points.
"""

import itertools
import re
import textwrap
from typing import NamedTuple

from estimators.support.messages import inform, warn
from harness.tables.cells import ABSENT, Column, Span, Table, rows_in_groups, spans
from harness.tables.latex_text import escape, symbol

PREAMBLE = "% Needs \\usepackage{booktabs}"

_MOST_LINES = 43  # in one part, so that it fits a page
_HEADING_CHARACTERS = 14  # on one line, for each column that it spans
_KEY_CHARACTERS = 26
_NARROW_PAGE = 345  # the text's width in the class article
_WIDE_PAGE = 450  # that of a page with margins of an inch. On a narrow page, such a table runs into both margins.


class _Print(NamedTuple):
    """A size of print: its commands, the width of a digit, and the space between two columns."""

    commands: str
    digit: float
    gap: float


_SMALL = _Print(r"\small", 4.63, 12)
_SMALLER = _Print(r"\footnotesize\setlength{\tabcolsep}{4pt}", 4.25, 8)


def _lines(text: str, characters: int) -> list[str]:
    """Return a text broken between words into lines of about so many characters."""
    return textwrap.wrap(text, characters, break_long_words=False) if len(text) > characters + 4 else [text]


def _title_lines(column: Column) -> list[str]:
    return _lines(
        column.title, max([_HEADING_CHARACTERS, *map(len, column.cells)]) if column.numeric else _KEY_CHARACTERS
    )


def _cell_lines(column: Column, cell: str) -> list[str]:
    return [cell] if column.numeric else _lines(cell, _KEY_CHARACTERS)


def _span_lines(span: Span) -> list[str]:
    return _lines(span.text, (_HEADING_CHARACTERS - 4) * (span.stop - span.start) + 4)


def _text_width(text: str) -> float:
    """Return the width of a text, in digits."""
    return sum(0.65 if c in " .,()ijlt" else 1.5 if c == "-" or c.isupper() else 1 for c in text)


def _width(columns: list[Column], size: _Print) -> float:
    """Return the width of some columns, with any headings above them that are wider still."""
    widths = []
    for column in columns:
        lines = [*_title_lines(column), *(line for cell in set(column.cells) for line in _cell_lines(column, cell))]
        widths.append(size.digit * max(map(_text_width, lines)) + size.gap)
    for level in spans(columns):
        for span in level:
            needed = size.digit * max(map(_text_width, _span_lines(span))) + size.gap
            widths[span.stop - 1] += max(needed - sum(widths[span.start : span.stop]), 0)
    return sum(widths)


def _with_errors_below(table: Table) -> Table:
    """Return the table with two lines for each row. What a cell has in brackets goes to the second."""

    def lines(cell: str, *, is_result: bool) -> tuple[str, str]:
        match = re.fullmatch(r"(\S+) ([(\[].*)", cell) if is_result else None
        return (match[1], match[2]) if match else (cell, "")

    columns = [
        column._replace(
            cells=[line for cell in column.cells for line in lines(cell, is_result=column.numeric and i >= table.keys)]
        )
        for i, column in enumerate(table.columns)
    ]
    return table._replace(columns=columns)


def _blocks(table: Table) -> list[list[Column]]:
    """Split the columns into blocks that each fit a wide page, and each begin with the keys.

    Columns under one heading stay together if they can.
    """
    keys = table.columns[: table.keys]
    results = table.columns[table.keys :]
    levels = spans(results)
    blocks: list[list[Column]] = []
    for group in [results[span.start : span.stop] for span in levels[0]] if levels else [results]:
        for piece in [group] if _width(keys + group, _SMALLER) <= _WIDE_PAGE else [[each] for each in group]:
            if not blocks or _width(blocks[-1] + piece, _SMALLER) > _WIDE_PAGE:
                blocks.append(list(keys))
            blocks[-1] += piece
    return blocks


class Fitting(NamedTuple):
    """How a table is fitted to the page. Of two layouts of the same results, that with the lower `cost` is better."""

    blocks: list[list[Column]]
    lines_per_row: int
    pages: list[slice]  # of the rows

    @property
    def cost(self) -> tuple[int, int]:
        """The number of parts, and then that of the lines for each row."""
        return len(self.blocks) * len(self.pages), self.lines_per_row


def fit_to_page(table: Table) -> Fitting:
    """Return the table's blocks of columns and its pages. Errors go below their values if that makes fewer blocks."""
    beside = _blocks(table)
    below = _blocks(_with_errors_below(table)) if len(beside) > 1 else beside
    blocks, lines = (below, 2) if len(below) < len(beside) else (beside, 1)
    heights = [
        max(len(_cell_lines(column, cell)) for column, cell in zip(table.columns, cells, strict=True))
        + (lines - 1)
        + 0.4 * begins_group
        for cells, begins_group in rows_in_groups(table)
    ]
    first_key = table.columns[0].cells
    pages: list[slice] = []
    start = 0
    while start < len(heights) or not pages:
        totals = itertools.accumulate(heights[start : start + _MOST_LINES])
        stop = start + max(sum(total <= _MOST_LINES for total in totals), 1)
        if stop < len(heights):  # end with a whole group of rows, if one ends in the second half
            ends = range(stop, (start + stop) // 2, -1)
            stop = next((end for end in ends if first_key[end] != first_key[end - 1]), stop)
        pages.append(slice(start, stop))
        start = stop
    return Fitting(blocks, lines, pages)


def _stacked(lines: list[str], alignment: str, position: str) -> str:
    """Return lines of LaTeX as one cell, which is aligned with its neighbours at its top ("t") or its bottom ("b")."""
    if len(lines) == 1:
        return lines[0]
    return rf"\begin{{tabular}}[{position}]{{@{{}}{alignment}@{{}}}}" + r" \\ ".join(lines) + r"\end{tabular}"


def _heading(text: str) -> str:
    """Return a heading or a caption, in which a parameter's name such as gamma3 is shown as γ₃."""
    return escape(re.sub(r"^\w+$|(?<![\w-])\w+(?= = )", lambda name: symbol(name[0]), text))


def _head(columns: list[Column]) -> list[str]:
    """Return the lines of the headings: those that span several columns, each with its rule, and then the titles."""
    lines = []
    for level in spans(columns):
        cells = []
        for span in level:
            width = span.stop - span.start
            text = _stacked(list(map(_heading, _span_lines(span))), "c", "b")
            cells += [rf"\multicolumn{{{width}}}{{c}}{{{text}}}"] if span.text else [""] * width
        rules = (rf"\cmidrule(lr){{{span.start + 1}-{span.stop}}}" for span in level if span.text)
        lines += [" & ".join(cells) + r" \\", " ".join(rules)]
    titles = (_stacked(list(map(_heading, _title_lines(each))), "r" if each.numeric else "l", "b") for each in columns)
    return [*lines, " & ".join(titles) + r" \\"]


def tabular(table: Table, lines_per_row: int = 1) -> list[str]:
    """Return the lines of a table's `tabular`, with the size of its print. It is centred even if it is too wide."""
    columns = table.columns
    size = _SMALL if _width(columns, _SMALL) <= _NARROW_PAGE else _SMALLER
    alignment = "".join("r" if column.numeric else "l" for column in columns)
    lines = [size.commands, rf"\makebox[\linewidth]{{\begin{{tabular}}{{{alignment}}}", r"\toprule"]
    lines += [*_head(columns), r"\midrule"]
    for cells, begins_group in rows_in_groups(table, lines_per_row):
        texts = [
            "--" if each.numeric and cell == ABSENT else _stacked(list(map(escape, _cell_lines(each, cell))), "l", "t")
            for each, cell in zip(columns, cells, strict=True)
        ]
        lines += [r"\addlinespace"] * begins_group + [" & ".join(texts) + r" \\"]
    return [*lines, r"\bottomrule", r"\end{tabular}}"]


def to_latex(table: Table) -> str:
    """Return a table as one floating table, or as several parts of one."""
    fitting = fit_to_page(table)
    label = "tab:" + (re.sub(r"[^A-Za-z0-9.]+", "-", table.name).strip("-") or "results")
    each = fitting.lines_per_row
    parts: list[str] = []
    if max(_width(block, _SMALLER) for block in fitting.blocks) > _WIDE_PAGE:
        warn("The table is wider than a page. Shorten its labels, or choose one value of some parameters with where.")
    if fitting.cost[0] > 1:
        inform(f"The table is continued in {fitting.cost[0]:,} parts, so that each fits a page.")
    for block in fitting.blocks:
        for page in fitting.pages:
            columns = [column._replace(cells=column.cells[each * page.start : each * page.stop]) for column in block]
            heading = [rf"\caption{{{_heading(table.caption)}}}", rf"\label{{{label}}}"]
            heading = [rf"\tablename~\ref{{{label}}} (continued)\par"] if parts else heading
            body = tabular(table._replace(columns=columns), each)
            lines = [r"\begin{table}[htbp]", r"\centering", *heading, r"\smallskip", *body, r"\end{table}"]
            parts.append("\n".join(lines))
    return "\n\n".join(parts)
