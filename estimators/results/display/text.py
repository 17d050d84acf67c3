"""Show a result as plain text, for the terminal."""

import textwrap
from collections.abc import Sequence

import pandas as pd

from estimators.results.display.headline import headline
from estimators.results.display.section import Section
from estimators.results.fields import EstimateFields


def _table_lines(table: pd.DataFrame, worded: tuple[str, ...]) -> list[str]:
    """Return a table as indented lines of text. The `worded` columns align on the left, and the others on the right."""
    columns = []
    for title, *cells in zip(table.columns, *table.to_numpy(), strict=True):
        width = max(map(len, [title, *cells]))
        columns.append([text.ljust(width) if title in worded else text.rjust(width) for text in (title, *cells)])
    return [f"  {'  '.join(row)}".rstrip() for row in zip(*columns, strict=True)]


def as_text(result: EstimateFields, sections: Sequence[Section], width: int) -> str:
    """Return the headline and these sections as text, with a space in place of any character that cannot be printed.

    Lines of prose are wrapped to `width`.
    """
    blocks = [list(headline(result))]
    for section in sections:
        block = [section.title] if section.title else []
        if section.table is not None:
            block += _table_lines(section.table, section.worded)
        for line in [*(f"{name}: {text}" for name, text in section.entries.items()), *section.lines]:
            block += textwrap.wrap(line, width, initial_indent="  ", subsequent_indent="    ", break_on_hyphens=False)
        if section.command:
            block.append(f"  {section.command}")
        blocks.append(block)
    text = "\n\n".join("\n".join(line.replace("\n", " ") for line in block) for block in blocks)
    return "".join(c if c.isprintable() or c == "\n" else " " for c in text)
