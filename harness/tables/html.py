"""Write a `Table` as an HTML page that a word processor can open, or paste as a table.

Word processors keep few rules of a style sheet, so each cell has its own. Users' text is escaped, and is marked as text
for a spreadsheet.
"""

import re
from html import escape

from harness.tables.cells import ABSENT, Table, rows_in_groups, spans
from harness.tables.formats import printable

_RULE = "1pt solid black"
_THIN_RULE = "0.5pt solid black"


def _cell(tag: str, text: str, align: str, styles: list[str], width: int = 1) -> str:
    """Return a cell. One that is aligned to the right holds numbers, which get true minus signs and are not broken."""
    text = printable(text)
    if tag == "td" and align == "right":
        text = "–" if text == ABSENT else re.sub(r"(?<!e)-(?=\d)", "−", text).replace(" ", "\u00a0")
    else:
        styles = [*styles, r"mso-number-format: '\@'"]
    style = "; ".join(["padding: 1pt 6pt", f"text-align: {align}", *styles])
    span = f' colspan="{width}"' if width > 1 else ""
    return f'<{tag}{span} align="{align}" style="{style}">{escape(text)}</{tag}>'


def to_html(table: Table) -> str:
    """Return a page with the caption and the table, which has rules above, below and under its headings."""
    columns = table.columns
    aligns = ["right" if column.numeric else "left" for column in columns]
    head = []
    top = [f"border-top: {_RULE}"]
    under = [f"border-bottom: {_THIN_RULE}"]
    for level in spans(columns):
        head.append(
            [_cell("th", each.text, "center", top + under * bool(each.text), each.stop - each.start) for each in level]
        )
        top = []
    head.append([_cell("th", column.title, align, top + under) for column, align in zip(columns, aligns, strict=True)])
    rows = list(rows_in_groups(table))
    body = []
    for number, (cells, begins_group) in enumerate(rows, 1):
        styles = ["padding-top: 6pt"] * begins_group + [f"border-bottom: {_RULE}"] * (number == len(rows))
        body.append([_cell("td", cell, align, styles) for cell, align in zip(cells, aligns, strict=True)])
    lines = ["<!doctype html>", '<html lang="en">', '<head><meta charset="utf-8">']
    lines += [f"<title>{escape(printable(table.name))}</title></head>", "<body>"]
    lines += [f"<p>{escape(printable(table.caption))}</p>"] * bool(table.caption)
    lines.append('<table cellspacing="0" cellpadding="3" style="border-collapse: collapse; font-size: 10pt">')
    for tag, part in (("thead", head), ("tbody", body)):
        lines += [f"<{tag}>", *(f"<tr>{''.join(cells)}</tr>" for cells in part), f"</{tag}>"]
    page = "\n".join([*lines, "</table>", "</body>", "</html>"])
    return page.encode("ascii", "xmlcharrefreplace").decode()  # so that no shell's encoding can spoil it
