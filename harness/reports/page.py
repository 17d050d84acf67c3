"""Fill a template. All text is escaped, and figures are embedded, so a page asks for nothing outside itself."""

import base64
from typing import Any, NamedTuple

from jinja2 import Environment, PackageLoader, StrictUndefined
from matplotlib.figure import Figure

from harness.figures.style import png


class Picture(NamedTuple):
    data: str
    width: int
    title: str
    caption: str


def picture(figure: Figure, caption: str = "") -> Picture:
    title = " ".join(figure.get_suptitle().replace(r"\$", "$").split())
    return Picture(base64.b64encode(png(figure)).decode(), round(96 * figure.get_figwidth()), title, caption)


def render(template: str, **values: Any) -> str:
    environment = Environment(
        loader=PackageLoader("harness.reports"), autoescape=True, undefined=StrictUndefined, trim_blocks=True
    )
    return environment.get_template(template).render(**values)
