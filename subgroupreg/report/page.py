"""An analysis as HTML that needs nothing from outside."""

from functools import cache

import jinja2


@cache
def _template() -> jinja2.Template:
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("subgroupreg", "report"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    return environment.get_template("analysis.html")


def render(**content: object) -> str:
    """``whole`` makes it a page; otherwise it is a fragment for a notebook."""
    return _template().render(content)
