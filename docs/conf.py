"""Sphinx settings. Examples run and constants are read at each build, so neither can go stale."""

import contextlib
import io
import runpy
import warnings
from pathlib import Path

import matplotlib.pyplot as plt

import subgroupreg

project = "subgroupreg"
release = subgroupreg.__version__
extensions = ["sphinx.ext.autodoc", "sphinx.ext.napoleon", "matplotlib.sphinxext.plot_directive"]
exclude_patterns = ["_build", "_generated"]
autodoc_typehints = "none"
autodoc_member_order = "bysource"
napoleon_use_ivar = True
plot_include_source = True
plot_formats = [("png", 100)]
plot_html_show_formats = plot_html_show_source_link = False
html_show_copyright = False
html_theme_options = {"page_width": "1120px"}

HERE = Path(__file__).parent


def side_by_side(plots):
    figure, axes = plt.subplots(1, len(plots), figsize=(11, 4), layout="constrained")
    for plot, ax in zip(plots, axes, strict=True):
        plot(ax=ax)
    return figure


def generate(app):
    plt.switch_backend("Agg")
    folder = HERE / "_generated"
    folder.mkdir(exist_ok=True)
    for name, text in runpy.run_path(str(HERE / "constants.py"))["tables"]().items():
        (folder / f"{name}.txt").write_text(text)
    for name in ("protocol", "visits", "calcium", "opt", "nsw", "robust", "longitudinal"):
        with contextlib.redirect_stdout(io.StringIO()) as printed, warnings.catch_warnings():
            warnings.simplefilter("ignore", subgroupreg.SubgroupWarning)
            plots = runpy.run_path(str(HERE / "examples" / f"{name}.py"))["analyse"]()
        (folder / f"{name}.txt").write_text(printed.getvalue())
        figure = plots[0]() if len(plots) == 1 else side_by_side(plots)
        figure.savefig(folder / f"{name}.png")
        plt.close(figure)


def setup(app):
    app.connect("builder-inited", generate)
