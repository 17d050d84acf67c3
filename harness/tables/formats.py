"""Set out a `Table` as text, for the terminal or as Markdown.

Names and labels come from users, so they are cleaned or escaped: neither a terminal nor Markdown acts on them.
"""

import re
import textwrap

from rich.cells import cell_len

from harness.tables.cells import Column, Table

_GAP = "  "  # between columns in the terminal


def printable(text: str) -> str:
    """Return the text with a space in place of each control character, which a terminal would act on."""
    return "".join(c if c.isprintable() else " " for c in text)


def _padded_lines(column: Column) -> list[str]:
    """Return a column's title, a rule and its cells, all padded to the same width on the screen."""
    texts = [printable(text) for text in (column.title, *column.cells)]
    width = max(map(cell_len, texts))
    fills = [" " * (width - cell_len(text)) for text in texts]
    lines = [fill + text if column.numeric else text + fill for text, fill in zip(texts, fills, strict=True)]
    return [lines[0], "-" * width, *lines[1:]]


def to_terminal(table: Table, width: int) -> str:
    """Return the caption and the table in aligned columns, for a terminal that is `width` characters wide.

    Columns that do not fit go into further blocks below, each of which repeats the keys. No column is cut.
    """
    padded = [_padded_lines(column) for column in table.columns]
    keys = padded[: table.keys]
    blocks = list[list[list[str]]]()
    for column in padded[table.keys :]:
        # All the lines of a column are equally wide, so the first will do to measure it.
        if not blocks or cell_len(_GAP.join(lines[0] for lines in [*blocks[-1], column])) > width:
            blocks.append(list(keys))
        blocks[-1].append(column)
    texts = ["\n".join(_GAP.join(row).rstrip() for row in zip(*block, strict=True)) for block in blocks]
    return "\n".join([*textwrap.wrap(printable(table.caption), width), "\n\n".join(texts)])


def _escape_markdown(text: str) -> str:
    """Escape the characters that Markdown acts on. An underscore inside a word is harmless, and is left alone."""
    return re.sub(r"([\\`*\[\]<>|$&~]|(?<![^\W_])_|_(?![^\W_]))", r"\\\1", printable(text))


def to_markdown(table: Table) -> str:
    """Return the table as Markdown, with its caption below it."""
    columns = []
    for column in table.columns:
        title = _escape_markdown(column.title).ljust(3)  # so that the rule under it is at least three wide
        cells = column.cells if column.numeric else [_escape_markdown(cell) for cell in column.cells]
        head, rule, *body = _padded_lines(Column(title, cells, numeric=column.numeric))
        columns.append([head, rule[:-1] + ":" if column.numeric else rule, *body])
    rows = "\n".join(f"| {' | '.join(row)} |" for row in zip(*columns, strict=True))
    return f"{rows}\n\n{_escape_markdown(table.caption)}".rstrip()
