"""A report as HTML that needs nothing from outside."""

from functools import cache

import jinja2

from .document import Document


@cache
def _template() -> jinja2.Template:
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("subgroupreg", "report"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    return environment.get_template("page.html")


def render(document: Document, whole: bool) -> str:
    """``whole`` makes it a page; otherwise it is a fragment for a notebook."""
    return _template().render(vars(document), about=document.about, whole=whole)
