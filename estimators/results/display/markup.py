"""Show the sections of a result as HTML, for notebooks and reports. All text is escaped.

A table has a rule above and below, and one under its headings, as in a journal. Its rules and its alignment are set on
the cells themselves, which is what a word processor keeps when the table is pasted into it.
"""

from html import escape

import pandas as pd

from estimators.results.display.section import Section

_RULE = "1px solid #333"


def _table_as_html(table: pd.DataFrame, worded: tuple[str, ...]) -> str:
    """Return a table whose first column and `worded` columns align on the left."""
    sides = ["left" if not place or title in worded else "right" for place, title in enumerate(table.columns)]

    def row(tag: str, cells: list[str], rules: str) -> str:
        pairs = zip(cells, sides, strict=True)
        written = (f'<{tag} style="text-align:{side}{rules}">{escape(text)}</{tag}>' for text, side in pairs)
        return f"<tr>{''.join(written)}</tr>"

    *upper, last = table.to_numpy().tolist()
    head = row("th", list(table.columns), f";border-top:{_RULE};border-bottom:{_RULE}")
    body = "\n".join([*(row("td", cells, "") for cells in upper), row("td", last, f";border-bottom:{_RULE}")])
    return f'<table style="border-collapse:collapse">\n<thead>{head}</thead>\n<tbody>\n{body}\n</tbody></table>'


def section_as_html(section: Section, heading: str) -> str:
    """Return one section. `heading` is the tag for its title."""
    parts = [f'<{heading} id="{section.name}">{escape(section.title)}</{heading}>'] if section.title else []
    if section.entries:
        items = (f"<li><strong>{escape(name)}:</strong> {escape(text)}</li>" for name, text in section.entries.items())
        parts.append(f"<ul>{''.join(items)}</ul>")
    if section.table is not None:
        parts.append(f'<div class="wide">{_table_as_html(section.table, section.worded)}</div>')
        parts += [f'<p class="note">{escape(line)}</p>' for line in section.lines]
    elif len(section.lines) == 1:
        parts.append(f"<p>{escape(section.lines[0])}</p>")
    elif section.lines:
        parts.append(f"<ul>{''.join(f'<li>{escape(line)}</li>' for line in section.lines)}</ul>")
    if section.command:
        parts.append(f'<pre class="command">{escape(section.command)}</pre>')
    return "\n".join(parts)
