"""Write tables as LaTeX, for the booktabs package.

A summary is laid out as in the paper, with a row for each setting and a group of columns for each estimator. Any other
`Table` keeps its columns. A table that is too long for a page, or a summary that is too wide, is split into several.
"""

import re
import unicodedata
from typing import TypeVar

import pandas as pd
import xarray as xr

from harness.summary.catalogue import companion, title_of
from harness.summary.frames import to_frame
from harness.tables.cells import ABSENT, Table, format_label, format_number, shown_name
from harness.tables.formats import printable
from harness.tables.summaries import caption_of, decimals_by_row, denominator_text, key_columns

T = TypeVar("T")

_MOST_COLUMNS = 10  # of results in one table, unless a single estimator has more
_MOST_ROWS = 40  # of results in one table, so that it fits a page


def greek_name(letter: str) -> str:
    """Return the name of a Greek letter as LaTeX spells it, such as gamma or Lambda."""
    name = unicodedata.name(letter).split()[-1].replace("LAMDA", "LAMBDA")
    return name.capitalize() if letter.isupper() else name.lower()


_GREEK = {letter: greek_name(letter) for letter in "αβγδεζηθικλμνξπρστυφχψωΓΔΘΛΞΠΣΦΨΩ"}
_ESCAPES = str.maketrans(
    {c: f"\\{c}" for c in "&%$#_{}"}
    | {c: f"{{{c}}}" for c in "[]*"}  # these could be read as arguments of the line break before them
    | {"\\": r"\textbackslash{}", "~": r"\textasciitilde{}", "^": r"\textasciicircum{}"}
    | {"<": r"\textless{}", ">": r"\textgreater{}", "|": r"\textbar{}"}
    | {letter: f"$\\{name}$" for letter, name in _GREEK.items()}
)


def _escape(value: str) -> str:
    """Return text that LaTeX prints as it stands, with Greek letters as mathematics."""
    return printable(value).translate(_ESCAPES)


def _number_cell(value: str) -> str:
    """Return a formatted number with true minus signs, or a dash if it is absent."""
    return "--" if value == ABSENT else re.sub(r"(?<!e)-(?=\d)", "$-$", _escape(value))


def _heading(name: str) -> str:
    """Return a column's heading: a name such as gamma3 as γ₃, and any other as it is."""
    match = re.fullmatch(r"([A-Za-z]+)(\d*)", name)
    if match and match[1] in _GREEK.values():
        letter, digits = match.groups()
        subscript = f"_{{{digits}}}" if digits else ""
        return f"$\\{letter}{subscript}$"
    return _escape(name)


def _table_environment(caption: str, alignment: str, head: list[str], rows: list[list[str]]) -> str:
    """Return one floating table from lines and cells that are already LaTeX. An empty row gives a little space."""
    lines = [r"\begin{table}", r"\centering", rf"\caption{{{_escape(caption)}}}", r"\small"]
    lines += [rf"\begin{{tabular}}{{{alignment}}}", r"\toprule", *head, r"\midrule"]
    lines += [" & ".join(row) + r" \\" if row else r"\addlinespace" for row in rows]
    return "\n".join([*lines, r"\bottomrule", r"\end{tabular}", r"\end{table}"])


def _split(items: list[T], most: int) -> list[list[T]]:
    """Split the items into consecutive lists of at most `most`."""
    return [items[i : i + most] for i in range(0, len(items), most)]


def _join_tables(tables: list[str]) -> str:
    return "% Needs \\usepackage{booktabs}\n" + "\n\n".join(tables)


def table_to_latex(table: Table) -> str:
    """Return a `Table` as LaTeX, split into several if it is long."""
    columns = [
        [_number_cell(cell) if column.numeric else _escape(cell) for cell in column.cells] for column in table.columns
    ]
    rows = [list(row) for row in zip(*columns, strict=True)]
    head = " & ".join(_heading(c.title) for c in table.columns)
    alignment = "".join("r" if column.numeric else "l" for column in table.columns)
    pages = _split(rows, _MOST_ROWS)
    return _join_tables([_table_environment(table.caption, alignment, [head + r" \\"], page) for page in pages])


def _caption(summary: xr.Dataset, frame: pd.DataFrame, places: dict[str, int]) -> str:
    """Return a summary's caption, with the counts and Monte Carlo errors for which its table has no room.

    `places` maps each measure that is shown to its decimal places.
    """
    counts = " to ".join(f"{n:,}" for n in dict.fromkeys([frame["n"].min(), frame["n"].max()]))
    errors = ", ".join(
        f"{title_of(name)} {format_number(frame[companion(frame, name, 'mcse')].max(), places[name])}"
        for name in places
    )
    failed = frame["n_failed"].sum()
    sentences = [
        caption_of(summary).replace("Monte Carlo SE in brackets", f"{counts} replicates") + ".",
        f"Largest Monte Carlo SE: {errors}.",
        f"{failed:,} failed estimates are left out." if failed else "",
        *(denominator_text(frame, name, frame["n"]) for name in places),
    ]
    return " ".join(filter(None, sentences))


def _grouped_header(keys: list[str], estimators: list[str], measures: list[str]) -> list[str]:
    """Return the lines of a header in which each estimator's name spans the columns of its measures."""
    width = len(measures)
    first_columns = range(len(keys) + 1, len(keys) + 1 + width * len(estimators), width)
    spans = [""] * len(keys) + [rf"\multicolumn{{{width}}}{{c}}{{{_escape(name)}}}" for name in estimators]
    rules = " ".join(rf"\cmidrule(lr){{{first}-{first + width - 1}}}" for first in first_columns)
    titles = [_heading(shown_name(key)) for key in keys]
    titles += [_escape(title_of(name)) for name in measures] * len(estimators)
    return [" & ".join(spans) + r" \\", rules, " & ".join(titles) + r" \\"]


def _grouped_rows(results: dict[tuple[str, ...], list[str]]) -> list[list[str]]:
    """Return a row for each setting, of its keys' cells and then its results'.

    With several keys, consecutive rows that share the first form a group. It shows that key once, and is set apart
    from the group before by an empty row.
    """
    rows: list[list[str]] = []
    previous = None
    for setting, cells in results.items():
        keys = list(setting)
        if len(keys) > 1 and previous is not None:
            if previous[0] == keys[0]:
                keys[0] = ""
            else:
                rows.append([])
        rows.append([*keys, *cells])
        previous = setting
    return rows


def summary_to_latex(summary: xr.Dataset) -> str:
    """Return a summary as LaTeX, with a row for each setting and a group of columns for each estimator.

    A measure that is absent everywhere is left out, unless all of them are.
    """
    frame = to_frame(summary)
    keys = key_columns(summary)
    measures = [name for name in summary.attrs["measures"] if frame[name].notna().any()] or summary.attrs["measures"]
    places = {name: decimals_by_row(frame, name) for name in measures}
    cells: dict[tuple[str, ...], dict[str, list[str]]] = {}  # by the cells of a setting's keys, and then by estimator
    for i, row in enumerate(frame.to_dict("records")):
        setting = tuple(
            (_escape if isinstance(row[key], str) else _number_cell)(format_label(row[key])) for key in keys
        )
        numbers = [_number_cell(format_number(row[name], places[name][i])) for name in measures]
        cells.setdefault(setting, {})[row["estimator"]] = numbers
    caption = _caption(summary, frame, {name: min(each) for name, each in places.items()})
    estimators = list(dict.fromkeys(frame["estimator"]))
    not_run = ["--"] * len(measures)
    tables = []
    for chosen in _split(estimators, max(1, _MOST_COLUMNS // len(measures))):
        head = _grouped_header(keys, chosen, measures)
        alignment = "r" * (len(keys) + len(measures) * len(chosen))
        for page in _split(list(cells), _MOST_ROWS):
            results = {
                setting: [cell for name in chosen for cell in cells[setting].get(name, not_run)] for setting in page
            }
            tables.append(_table_environment(caption, alignment, head, _grouped_rows(results)))
    return _join_tables(tables)
