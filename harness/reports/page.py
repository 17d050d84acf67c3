"""Render an HTML page from one of the Jinja templates in `templates/`.

All text is escaped, and figures are embedded, so a page asks for nothing outside itself.
"""

from typing import Any

from jinja2 import Environment, PackageLoader, StrictUndefined


def render(template: str, **values: Any) -> str:
    """Return the named template filled with these values. Using a value that was not given is an error."""
    environment = Environment(
        loader=PackageLoader("harness.reports"), autoescape=True, undefined=StrictUndefined, trim_blocks=True
    )
    return environment.get_template(template).render(**values)
