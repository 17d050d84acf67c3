"""Write docs/reference/api.md from the docstrings: python -m tests.reference"""

import inspect
import re
import textwrap

import estimators
import harness
from tests.tools import ROOT

PATH = ROOT / "docs/reference/api.md"

#: In the order of their examples, each of which may use what earlier ones made.
NAMES = [
    "run",
    "solve",
    "open_store",
    "summarize",
    "compare",
    "plot",
    "report",
    "describe",
    "archive",
    "verify",
    "replay",
    "export",
    "import_table",
    "read_table",
]
NAMES = [f"harness.{name}" for name in NAMES] + ["estimators.estimate", "estimators.Estimate", "harness.calibrate"]
NAMES += ["harness.InputError", "harness.RunError"]
IMPORTS = "from pathlib import Path\n\nimport numpy as np\nimport pandas as pd\n\nimport estimators\nimport harness"

HEAD = f"""\
<!-- Made from the docstrings by `python -m tests.reference`. -->
# Python reference

These are all the public names. `estimators.InputError` is `harness.InputError`. Commands have flags of the same names:
see `gcomp COMMAND --help`. An *extra* is a number that an estimator returns besides its estimate, SE and limits.

The examples follow one another, after these imports:

```python
{IMPORTS}
```
"""


def public(name):
    package, _, own = name.partition(".")
    return getattr({"harness": harness, "estimators": estimators}[package], own)


def sections(name):
    """The docstring's parts by their titles. The first has none."""
    first, *rest = re.split(r"(?m)^(\w+)\n-{3,}\n", inspect.getdoc(public(name)).replace("``", "`"))
    return {"": first.strip()} | {title: text.strip() for title, text in zip(rest[::2], rest[1::2], strict=True)}


def entries(text):
    """Each heading of a section, with what is indented under it."""
    return [(head, " ".join(body.split())) for head, body in re.findall(r"(?m)^(\S.*)((?:\n +.*)*)", text)]


def _cell(text):
    return text.replace("|", r"\|")


def _parameters(name, text, shown):
    """Those that an earlier function has in the same words are only named."""
    parameters = inspect.signature(public(name)).parameters
    rows, again = [], {}
    for head, meaning in entries(text):
        names = head.split(", ")
        spelt = ", ".join(f"`{each}`" for each in names)
        defaults = [parameters[each].default for each in names]
        default = (
            "required" if inspect.Parameter.empty in defaults else f"`{defaults[0]!r}`".replace("PosixPath", "Path")
        )
        if (first := shown.setdefault((head, meaning, default), name)) != name and default != "required":
            again.setdefault(first, []).append(spelt)
        else:
            rows.append(f"| {spelt} | {_cell(default)} | {_cell(meaning)} |")
    table = "\n".join(["| parameter | default | meaning |", "|---|---|---|", *rows])
    return [table, *(f"Also, as in `{first}`: {', '.join(names)}." for first, names in again.items())]


def _section(name, title, text, shown):
    if title == "Parameters":
        return _parameters(name, text, shown)
    if title == "Attributes":
        rows = [f"| `{head.replace(', ', '`, `')}` | {_cell(meaning)} |" for head, meaning in entries(text)]
        return ["\n".join(["| attribute | meaning |", "|---|---|", *rows])]
    if title == "Examples":
        return [f"```pycon\n{part}\n```" if part.startswith(">>>") else part for part in text.split("\n\n")]
    if title:
        return [f"{title} `{head}`{f': {meaning}' if meaning else '.'}" for head, meaning in entries(text)]
    return text.split("\n\n")


def page():
    blocks, shown = [HEAD.rstrip()], {}
    for name in NAMES:
        blocks.append(f"## {name}")
        for title, text in sections(name).items():
            blocks += _section(name, title, text, shown)
    return "\n\n".join(block if block[0] in "|`<#" else textwrap.fill(block, 120) for block in blocks) + "\n"


if __name__ == "__main__":
    PATH.write_text(page())
