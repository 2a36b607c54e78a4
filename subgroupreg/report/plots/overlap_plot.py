"""The propensities by arm, in a panel for each arm whose chance is shown."""

from ..chart import Chart
from .chart_plot import draw_chart
from .figures import Axes, Figure, canvas, plt

# In inches.
WIDTH = 7.2
PANEL_HEIGHT = 2.6


def draw_overlap(charts: list[Chart], ax: Axes | None) -> Figure:
    """One given ``ax`` gets the last chart."""
    if ax is not None or len(charts) == 1:
        return draw_chart(charts[-1], canvas(ax, ""))
    size = (WIDTH, PANEL_HEIGHT * len(charts))
    figure, panels = plt.subplots(len(charts), figsize=size, layout="constrained")
    for chart, panel in zip(charts, panels, strict=True):
        draw_chart(chart, panel)
    return figure
