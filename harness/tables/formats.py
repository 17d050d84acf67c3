"""Set out a `Table` as text, for the terminal or as Markdown.

Names and labels come from users, so they are cleaned or escaped: neither a terminal nor Markdown acts on them.
"""

import re
import textwrap

from rich.cells import cell_len

from harness.tables.cells import Column, Table, spans

_GAP = "  "  # between columns in the terminal


def printable(text: str) -> str:
    """Return the text with a space in place of each control character, which a terminal would act on."""
    return "".join(c if c.isprintable() else " " for c in text)


def _padded(text: str, width: int, *, right: bool) -> str:
    """Return text with as many spaces as make it so wide on the screen."""
    fill = " " * (width - cell_len(text))
    return fill + text if right else text + fill


def _padded_lines(column: Column, least: int = 0) -> list[str]:
    """Return a column's title, a rule and its cells, all padded to the same width on the screen."""
    texts = [printable(text) for text in (column.title, *column.cells)]
    width = max(least, *map(cell_len, texts))
    lines = [_padded(text, width, right=column.numeric) for text in texts]
    return [lines[0], "-" * width, *lines[1:]]


def _widths(columns: list[Column], own: list[int]) -> list[int]:
    """Return the columns' widths, which are their `own` unless a heading above them needs more."""
    widths = list(own)
    for level in reversed(spans(columns)):
        for span in level:
            room = sum(widths[span.start : span.stop]) + len(_GAP) * (span.stop - span.start - 1)
            widths[span.stop - 1] += max(cell_len(printable(span.text)) - room, 0)
    return widths


def _block_text(columns: list[Column], own: list[int]) -> str:
    """Return some columns side by side. A heading above them is centred in a rule over those that it spans."""
    widths = _widths(columns, own)
    lines = []
    for level in spans(columns):
        headings = []
        for span in level:
            text = printable(span.text)
            spare = sum(widths[span.start : span.stop]) + len(_GAP) * (span.stop - span.start - 1) - cell_len(text)
            left, right = spare // 2, spare - spare // 2
            is_ruled = text and left > 1
            headings.append(
                f"{'-' * (left - 1)} {text} {'-' * (right - 1)}" if is_ruled else " " * left + text + " " * right
            )
        lines.append(headings)
    lines += map(list, zip(*map(_padded_lines, columns, widths), strict=True))
    return "\n".join(_GAP.join(line).rstrip() for line in lines)


def to_terminal(table: Table, width: int) -> str:
    """Return the caption and the table in aligned columns, for a terminal that is `width` characters wide.

    Columns that do not fit go into further blocks below, each of which repeats the keys. No column is cut.
    """
    own = [cell_len(_padded_lines(column)[0]) for column in table.columns]

    def chosen(places: list[int]) -> tuple[list[Column], list[int]]:
        return [table.columns[place] for place in places], [own[place] for place in places]

    blocks: list[list[int]] = []
    for place in range(table.keys, len(own)):
        if not blocks or sum(_widths(*chosen([*blocks[-1], place]))) + len(_GAP) * len(blocks[-1]) > width:
            blocks.append(list(range(table.keys)))
        blocks[-1].append(place)
    texts = [_block_text(*chosen(block)) for block in blocks]
    return "\n".join([*textwrap.wrap(printable(table.caption), width), "\n\n".join(texts)])


def escape_markdown(text: str) -> str:
    """Escape the characters that Markdown acts on. An underscore inside a word is harmless, and is left alone."""
    return re.sub(r"([\\`*\[<>|$&~^@]|\](?=[(\[{])|(?<![^\W_])_|_(?![^\W_]))", r"\\\1", printable(text))


def markdown_paragraph(escaped: str) -> str:
    """Return escaped text as a paragraph, whose start cannot be taken for that of a heading or a list."""
    return re.sub(r"^(\d+(?=[.)] ))?(?(1)|(?=[-+#=:]))", r"\1\\", escaped.strip())


def to_markdown(table: Table) -> str:
    """Return the table as Markdown, with its caption below it. A heading of several columns joins each title."""
    columns = []
    for column in table.columns:
        title = escape_markdown(": ".join(filter(None, [*column.above, column.title])))
        cells = column.cells if column.numeric else [escape_markdown(cell) for cell in column.cells]
        head, rule, *body = _padded_lines(Column(title, cells, numeric=column.numeric), least=3)
        columns.append([head, rule[:-1] + ":" if column.numeric else rule, *body])
    rows = "\n".join(f"| {' | '.join(row)} |" for row in zip(*columns, strict=True))
    return f"{rows}\n\n{markdown_paragraph(escape_markdown(table.caption))}".rstrip()
