"""Fill a template. All text is escaped, and figures are embedded, so a page asks for nothing outside itself."""

import base64
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

from jinja2 import Environment, PackageLoader, StrictUndefined
from matplotlib.figure import Figure

from harness.figures.rendering import render_all


class Picture(NamedTuple):
    data: str
    width: int
    title: str
    caption: str


def pictures(makers: Sequence[Callable[[], Figure]], captions: Sequence[str] = ()) -> list[Picture]:
    return [
        Picture(
            base64.b64encode(png).decode(), round(96 * inches), " ".join(title.replace(r"\$", "$").split()), caption
        )
        for (png, inches, title), caption in zip(render_all(makers), captions or [""] * len(makers), strict=True)
    ]


def render(template: str, **values: Any) -> str:
    environment = Environment(
        loader=PackageLoader("harness.reports"), autoescape=True, undefined=StrictUndefined, trim_blocks=True
    )
    return environment.get_template(template).render(**values)
