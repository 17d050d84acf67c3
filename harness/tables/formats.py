"""Tables as text for the terminal and Markdown. Users' text stays text in each."""

import re
import textwrap

from rich.cells import cell_len

from harness.tables.display import Column, Table

_GAP = "  "


def printable(text: str) -> str:
    """Text without the control characters that a terminal would act on."""
    return "".join(c if c.isprintable() else " " for c in text)


def _padded(column: Column) -> list[str]:
    texts = [printable(text) for text in (column.title, *column.cells)]
    width = max(map(cell_len, texts))
    fills = [" " * (width - cell_len(text)) for text in texts]
    lines = [fill + text if column.numeric else text + fill for text, fill in zip(texts, fills, strict=True)]
    return [lines[0], "-" * width, *lines[1:]]


def terminal(table: Table, width: int) -> str:
    """Aligned columns. Those that do not fit go into further blocks, under the same keys; none is cut."""
    padded = [_padded(column) for column in table.columns]
    keys = padded[: table.keys]
    blocks = list[list[list[str]]]()
    for column in padded[table.keys :]:
        if not blocks or cell_len(_GAP.join(other[0] for other in [*blocks[-1], column])) > width:
            blocks.append(list(keys))
        blocks[-1].append(column)
    texts = ["\n".join(_GAP.join(row).rstrip() for row in zip(*block, strict=True)) for block in blocks]
    return "\n".join([*textwrap.wrap(printable(table.caption), width), "\n\n".join(texts)])


def _markdown_text(text: str) -> str:
    return re.sub(r"([\\`*\[\]<>|$&~]|(?<![^\W_])_|_(?![^\W_]))", r"\\\1", printable(text))


def markdown(table: Table) -> str:
    columns = []
    for title, cells, numeric in table.columns:
        head, rule, *rest = _padded(
            Column(_markdown_text(title).ljust(3), cells if numeric else [_markdown_text(c) for c in cells], numeric)
        )
        columns.append([head, rule[:-1] + ":" if numeric else rule, *rest])
    rows = "\n".join(f"| {' | '.join(row)} |" for row in zip(*columns, strict=True))
    return f"{rows}\n\n{_markdown_text(table.caption)}".rstrip()
