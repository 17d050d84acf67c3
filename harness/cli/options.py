"""Options that several commands share, and the parsing of lists."""

import re
import shutil
from collections.abc import Callable
from pathlib import Path
from typing import Annotated, Any, Literal

import typer

from estimators.errors import InputError

Commands = dict[str, Callable[..., None]]

Store = Annotated[Path, typer.Argument(metavar="STORE", help="A .zarr store made by 'run' or 'import'.")]
Scenario = Annotated[str, typer.Argument(metavar="SCENARIO", help="A YAML file, or a name from 'gcomp list'.")]
Truth = Annotated[
    Literal["population", "analysed"], typer.Option(help="The effect in the population, or among the rows used.")
]
Level = Annotated[float | None, typer.Option(help="Confidence level, such as 0.9. Default: the scenario's.")]
Where = Annotated[
    list[str] | None, typer.Option(metavar="NAME=VALUE,...", help="Keep these values of a parameter. May be repeated.")
]
Estimators = Annotated[
    list[str] | None, typer.Option("--estimators", "--estimator", metavar="NAME,...", help="Keep these estimators.")
]
TableFormat = Annotated[
    Literal["table", "csv", "markdown", "latex"], typer.Option("--format", help="How to print the table.")
]
Encoding = Annotated[str | None, typer.Option(help="A text file's encoding, such as cp1251. Default: detected.")]
Decimal = Annotated[
    Literal["point", "comma"] | None, typer.Option(help="The decimal mark in a text file. Default: detected.")
]
Sheet = Annotated[str | None, typer.Option(help="The sheet of an Excel file.")]


def column_option(text: str) -> Any:
    return typer.Option(metavar="COL", help=text)


def split(texts: list[str] | str | None) -> list[str]:
    """Items from repeated options and comma-separated lists. Commas in brackets or backticks do not split."""
    pieces = [texts] if isinstance(texts, str) else texts or []
    items = (item.strip() for text in pieces for item in re.findall(r"(?:`[^`]*`|\[[^\]]*\]|[^,])+", text))
    return [item[1:-1] if re.fullmatch("`[^`]*`", item) else item for item in items if item]


def assignments(texts: list[str] | None, option: str) -> dict[str, list[str]]:
    """{name: values} from NAME=VALUE,VALUE or NAME=VALUE,NAME=VALUE."""
    found: dict[str, list[str]] = {}
    for text in texts or []:
        name = ""
        for item in split(text):
            if match := re.fullmatch(r"([^=]+)=(.*)", item):
                name, item = match[1].strip(), "".join(split(match[2]))
            if not name:
                raise InputError(f"{option} {text}: write it as NAME=VALUE, or NAME=VALUE,VALUE.")
            found.setdefault(name, []).append(item)
    return found


def terminal_size() -> tuple[int, int]:
    """Columns and lines. Output that is not going to a terminal may be wide."""
    size = shutil.get_terminal_size((120, 50))
    return size.columns, size.lines
