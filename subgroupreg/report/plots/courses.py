"""Each latent class's mean course, drawn over its subjects' own."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure

from .figures import LINES, colour_of, draw_band, finish, marker_of, plain, thinned

# More subjects' lines than this only blacken the plot.
MOST_SUBJECTS = 400
# The lines are so faint that about this many, one over another, make a solid colour.
LINES_TO_SOLID = 40


@dataclass(frozen=True)
class ClassCourse:
    number: int
    share: float
    times: np.ndarray
    mean: np.ndarray
    lower: np.ndarray
    upper: np.ndarray


def class_courses(
    courses: list[ClassCourse],
    visits: pd.DataFrame,
    names: list[object] | None,
    labels: tuple[str, str],
    ax: Axes,
) -> Figure:
    """``visits`` has each row's ``subject``, ``label``, ``time`` and ``outcome``, in order of time.

    Times that are not numbers come as places among their ``names``.
    """
    subjects = np.unique(visits["subject"])
    are_repeated = len(subjects) < len(visits)
    shown = subjects[
        thinned(len(subjects), MOST_SUBJECTS) if are_repeated else thinned(len(visits))
    ]
    opacity = float(np.clip(LINES_TO_SOLID / len(shown), 0.12, 0.5)) if are_repeated else 0.5
    for g, own in visits[visits["subject"].isin(shown)].groupby("label"):
        is_alone = ~own["subject"].duplicated(keep=False)
        lines = [
            rows[["time", "outcome"]].to_numpy() for _, rows in own[~is_alone].groupby("subject")
        ]
        ax.add_collection(LineCollection(lines, colors=colour_of(g), linewidths=0.7, alpha=opacity))
        points = own[is_alone]
        ax.scatter(
            points["time"], points["outcome"], 12, colour_of(g), marker=marker_of(g), alpha=opacity
        )
    for course in courses:
        g = course.number
        ax.plot(
            course.times, course.mean, color=colour_of(g), linestyle=LINES[(g - 1) % len(LINES)],
            linewidth=2.5, label=f"class {g} ({course.share:.0%})", zorder=3,
        )  # fmt: skip
        draw_band(ax, course.times, course.lower, course.upper, g, opacity=0.25)
    if names is not None:
        ax.set_xticks(range(len(names)), [plain(name) for name in names])
    ax.autoscale_view()
    return finish(ax, *labels)
