"""Booktabs tables. A summary is laid out as in the paper: a row a setting, and a group of columns an estimator."""

import re
import unicodedata

import pandas as pd
import xarray as xr

from harness.summary.frames import to_frame
from harness.summary.measures import title_of
from harness.tables.display import (
    ABSENT,
    Table,
    caption_of,
    decimals_by_row,
    fewest_text,
    key_columns,
    label,
    number,
    shown_name,
)
from harness.tables.formats import printable

_MOST_COLUMNS = 10
_MOST_ROWS = 40  # of results in one table, so that it fits a page


def greek_name(letter: str) -> str:
    """As LaTeX spells it."""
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


def text(value: str) -> str:
    return printable(value).translate(_ESCAPES)


def _figure(value: str) -> str:
    return "--" if value == ABSENT else re.sub(r"(?<!e)-(?=\d)", "$-$", text(value))


def _heading(name: str) -> str:
    """gamma3 as γ₃; any other name as it is."""
    match = re.fullmatch(r"([A-Za-z]+)(\d*)", name)
    if match and match[1] in _GREEK.values():
        return f"$\\{match[1]}{f'_{{{match[2]}}}' if match[2] else ''}$"
    return text(name)


def _float(caption: str, alignment: str, head: list[str], rows: list[list[str]]) -> str:
    lines = [r"\begin{table}", r"\centering", rf"\caption{{{text(caption)}}}", r"\small"]
    lines += [rf"\begin{{tabular}}{{{alignment}}}", r"\toprule", *head, r"\midrule"]
    lines += [" & ".join(row) + r" \\" if row else r"\addlinespace" for row in rows]
    return "\n".join([*lines, r"\bottomrule", r"\end{tabular}", r"\end{table}"])


def _document(tables: list[str]) -> str:
    return "% Needs \\usepackage{booktabs}\n" + "\n\n".join(tables)


def plain_table(table: Table) -> str:
    columns = [[(_figure if column.numeric else text)(cell) for cell in column.cells] for column in table.columns]
    rows = [list(row) for row in zip(*columns, strict=True)]
    head = " & ".join(_heading(c.title) for c in table.columns)
    alignment = "".join("r" if column.numeric else "l" for column in table.columns)
    pages = [rows[i : i + _MOST_ROWS] for i in range(0, len(rows), _MOST_ROWS)]
    return _document([_float(table.caption, alignment, [head + r" \\"], page) for page in pages])


def _caption(summary: xr.Dataset, frame: pd.DataFrame, places: dict[str, int]) -> str:
    """It has the counts and errors, for which the table has no room. `places` are those of each measure shown."""
    counts = " to ".join(f"{n:,}" for n in dict.fromkeys([frame["n"].min(), frame["n"].max()]))
    errors = ", ".join(f"{title_of(name)} {number(frame[f'{name}_mcse'].max(), places[name])}" for name in places)
    failed = frame["n_failed"].sum()
    sentences = [
        caption_of(summary).replace("Monte Carlo SE in brackets", f"{counts} replicates") + ".",
        f"Largest Monte Carlo SE: {errors}.",
        f"{failed:,} failed estimates are left out." if failed else "",
        *(fewest_text(frame, name, frame["n"]) for name in places),
    ]
    return " ".join(filter(None, sentences))


def summary_table(summary: xr.Dataset) -> str:
    frame = to_frame(summary)
    keys = key_columns(summary)
    measures = [name for name in summary.attrs["measures"] if frame[name].notna().any()] or summary.attrs["measures"]
    places = {name: decimals_by_row(frame, name) for name in measures}
    cells: dict[tuple[str, ...], dict[str, list[str]]] = {}
    for i, row in enumerate(frame.to_dict("records")):
        setting = tuple((text if isinstance(row[key], str) else _figure)(label(row[key])) for key in keys)
        figures = [_figure(number(row[name], places[name][i])) for name in measures]
        cells.setdefault(setting, {})[row["estimator"]] = figures
    caption = _caption(summary, frame, {name: min(each) for name, each in places.items()})
    estimators = list(dict.fromkeys(frame["estimator"]))
    width = len(measures)
    step = max(1, _MOST_COLUMNS // width)
    settings = list(cells)
    tables = []
    for chosen in (estimators[i : i + step] for i in range(0, len(estimators), step)):
        firsts = range(len(keys) + 1, len(keys) + 1 + width * len(chosen), width)
        spans = [""] * len(keys) + [rf"\multicolumn{{{width}}}{{c}}{{{text(name)}}}" for name in chosen]
        rules = " ".join(rf"\cmidrule(lr){{{first}-{first + width - 1}}}" for first in firsts)
        titles = [_heading(shown_name(key)) for key in keys] + [text(title_of(name)) for name in measures] * len(chosen)
        head = [" & ".join(spans) + r" \\", rules, " & ".join(titles) + r" \\"]
        for page in (settings[i : i + _MOST_ROWS] for i in range(0, len(settings), _MOST_ROWS)):
            rows: list[list[str]] = []
            for previous, setting in zip([None, *page], page, strict=False):
                same = len(keys) > 1 and previous is not None and previous[0] == setting[0]
                if len(keys) > 1 and previous and not same:
                    rows.append([])
                results = [cell for name in chosen for cell in cells[setting].get(name, ["--"] * width)]
                rows.append([*(("", *setting[1:]) if same else setting), *results])
            tables.append(_float(caption, "r" * (len(keys) + width * len(chosen)), head, rows))
    return _document(tables)
