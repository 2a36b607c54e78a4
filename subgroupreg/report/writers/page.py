"""A report as HTML that needs nothing from outside."""

from functools import cache

import jinja2
import numpy as np

from ..book import Book
from ..chart import Chart, Series
from ..document import Document


def _points(chart: Chart, x: np.ndarray, y: np.ndarray) -> str:
    """In a square of 100, whose origin is at the top."""
    places = zip(map(chart.x_axis.place, x), map(chart.y_axis.place, y), strict=True)
    return " ".join(f"{across:g},{100 - up:.4g}" for across, up in places)


def _line(series: Series, chart: Chart) -> str:
    if chart.kind != "steps":
        return _points(chart, series.x, series.y)
    return _points(chart, np.repeat(series.x, 2)[1:], np.repeat(series.y, 2)[:-1])


def _band(series: Series, chart: Chart) -> str:
    assert series.limits is not None
    lower, upper = series.limits
    return _points(chart, np.r_[series.x, series.x[::-1]], np.r_[lower, upper[::-1]])


@cache
def _environment() -> jinja2.Environment:
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("subgroupreg", "report/templates"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters |= {"line": _line, "band": _band, "kind": lambda item: type(item).__name__}
    environment.tests["known"] = lambda value: not np.isnan(value)
    return environment


def render(document: Document, whole: bool) -> str:
    """``whole`` makes it a page; otherwise it is a fragment for a notebook."""
    return _environment().get_template("page.html").render(vars(document), whole=whole)


def render_book(book: Book) -> str:
    return _environment().get_template("book.html").render(book=book)
