"""Write the stub from which editors learn the keywords of `estimate`: python -m tests.estimators.stub"""

from typing import Any, Literal, get_args, get_origin

from estimators.spec import ESTIMATE_OPTIONS
from estimators.support.options import alternatives
from tests.tools import ROOT

PATH = ROOT / "estimators/__init__.pyi"
HEAD = """\
# Made from spec.py by `python -m tests.estimators.stub`, since editors do not run code.
from collections.abc import Callable, Mapping, Sequence
from typing import Any, Literal

import pandas as pd

from estimators.results.result import Estimate as Estimate
from estimators.support.errors import InputError as InputError

__all__ = ["Estimate", "InputError", "estimate"]

def estimate(
    frame: pd.DataFrame,
    *,
"""


def spelt(kind):
    """A type as a caller may give it: a list will do for a tuple."""
    if get_origin(kind) is tuple:
        return f"Sequence[{spelt(alternatives(get_args(kind)[0])[0])}]"
    if get_origin(kind) is dict:
        return "Mapping[str, Any]"
    if get_origin(kind) is Literal:
        return f"Literal{list(get_args(kind))}"
    return "Any" if kind is Any else getattr(kind, "__supertype__", kind).__name__


def stub():
    lines = []
    for option in ESTIMATE_OPTIONS.values():
        kinds = [spelt(kind) for kind in alternatives(option.annotation) if kind is not type(None)]
        kinds += ["Mapping[str, str]"] * (option.name == "define")
        ending = "" if option.default is ... else f" | None = {option.default!r}"
        lines.append(f"    {option.name}: {' | '.join(kinds)}{ending},\n".replace("'", '"'))
    return HEAD + "".join(lines) + "    progress: Callable[[int, int], None] | None = None,\n) -> Estimate: ...\n"


if __name__ == "__main__":
    PATH.write_text(stub())
