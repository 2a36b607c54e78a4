"""Classes without a treatment: their means, their courses and their order."""

from collections.abc import Mapping
from functools import partial
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from ..._codes import first_rows, is_constant
from ...design.design import Design
from ...engines.mixture.classes import clearest_order
from ...engines.mixture.layout import spread_over_subgroups
from ...engines.mixture.predictor import STEP, Predictor
from ...errors import OptionError
from ...report.summary import Facts
from ..base.inference.prediction import Prediction
from .predictions import MixturePredictions

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

# A course is drawn through at most so many times.
MOST_TIMES = 25
# A column is a function of time if it turns at most so often along it, as a cubic or a knot does.
MOST_TURNS = 2


class MixtureClasses(MixturePredictions):
    @property
    def _ordering(self) -> np.ndarray:
        if not self._design.has_classes:
            return super()._ordering
        assert self._estimate.cov is not None
        return clearest_order(self._layout, self._estimate.params, self._estimate.cov)

    def _class_facts(self) -> Facts:
        design = self._design
        if not design.has_classes or self.k == 1:
            return []
        subjects = design.by_subject(design.row_weights).sum()
        return [("Relative entropy", float(1 - self.entropy / (subjects * np.log(self.k))))]

    def class_means(
        self, alpha: float = 0.05, *, at: Mapping[str, object] | None = None
    ) -> pd.DataFrame:
        """Return each class's mean outcome with its interval, for a fit with ``treatment=False``.

        The mean is over the class's members, weighted by their posterior probabilities, whom
        the standard error takes as fixed. A count's is per unit of exposure, and a survival
        time's is the restricted mean.

        Parameters
        ----------
        alpha : float
        at : dict, optional
            Values of variables at which to give the means, such as ``{"month": [2, 8]}``. Each
            adds a level to the index. Without it, each subject's own visits are averaged.

        Returns
        -------
        DataFrame
            A row per class, with ``share``, ``mean``, ``std_err``, ``lower`` and ``upper``.

        Examples
        --------
        >>> blues = sgr.datasets.load_btheb()
        >>> fit = sgr.fit("bdi ~ 0 | 1 + month", blues, groups="id", treatment=False, k=2)
        >>> fit.class_means(at={"month": [2, 8]}).index.tolist()
        [(1, 2), (1, 8), (2, 2), (2, 8)]
        """
        if not self._design.has_classes:
            raise OptionError("class_means needs treatment=False. Use subgroup_effects.")
        means_at = partial(self._class_means, alpha)
        return self._at_each(at, means_at) if at else means_at({})

    def _class_means(self, alpha: float, values: dict[str, object]) -> pd.DataFrame:
        design = self._design
        columns = design.at(values, ["untreated"])["untreated"] if values else design.regressors
        means, errors = self._member_means(columns)
        lower, upper = (
            Prediction(means, errors, self._groups, self._family, self._df).conf_int(alpha).T
        )
        table = {"mean": means, "std_err": errors, "lower": lower, "upper": upper}
        return pd.DataFrame({"share": self._shares, **table}, self._groups)

    def _member_means(self, columns: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Each subgroup's mean outcome and its error, had its members these regressors."""
        layout = self._layout
        predictor = self._predictor()
        weights = self._member_weights / self._member_weights.sum(axis=0)
        offsets = self._design.row_offsets[:, None] * (not self._family.per_exposure)
        linear = offsets + layout.linear(predictor.params, *np.hsplit(columns, [layout.p]))
        slopes = (predictor.mean(linear + STEP) - predictor.mean(linear - STEP)) / (2 * STEP)
        gradient = spread_over_subgroups(layout, ((weights * slopes).T @ columns)[:, None])[:, 0]
        for at, slope in predictor.nuisance_slopes(partial(Predictor.mean, linear=linear)):
            gradient[:, at] = (weights * slope).sum(axis=0)
        return (weights * predictor.mean(linear)).sum(axis=0), self._delta_error(gradient)

    def _plot_classes(
        self, time: str, times: np.ndarray, alpha: float, ax: "Axes | None"
    ) -> "Figure":
        """``times`` are the distinct ones, in order."""
        from ...report.plots import figures
        from ...report.plots.courses import ClassCourse, class_courses

        design = self._design
        columns = design.encoder.columns
        place = pd.Index(times).get_indexer(np.asarray(columns[time]))
        is_number = times.dtype.kind in "iuf"
        axis = times.astype(float) if is_number else np.arange(len(times))
        # The observed times that are nearest to an even grid, since any term has a value there.
        drawn = np.unique(np.searchsorted(axis, np.linspace(axis[0], axis[-1], MOST_TIMES)))
        names = [time, *_functions_of_time(design, time, place)]
        tables = [
            self._class_means(alpha, {name: columns[name].iloc[row] for name in names})
            for row in first_rows(place)[drawn if is_number else slice(None)]
        ]
        grid = axis[drawn] if is_number else axis
        curves = np.array([table[["mean", "lower", "upper"]] for table in tables]).T
        labels = self._row_labels(None).to_numpy()
        courses = []
        for g, share in enumerate(self._shares):
            # Beyond its members' times a class's curve is an extrapolation.
            own = axis[place][labels == g + 1] if (labels == g + 1).any() else axis
            span = slice(
                np.searchsorted(grid, own.min(), "right") - 1, np.searchsorted(grid, own.max()) + 1
            )
            courses.append(ClassCourse(g + 1, share, grid[span], *curves[:, g, span]))
        offsets = design.row_offsets * self._family.per_exposure
        visits = pd.DataFrame(
            {
                "subject": design.subject,
                "label": labels,
                "time": axis[place],
                "outcome": self._family.plain(design.outcome, offsets),
            }
        )
        if self._family.has_binary_events:
            # Lines between 0 and 1 show nothing, so each class has its shares as points.
            visits["time"] = grid[np.abs(axis[:, None] - grid).argmin(axis=1)][place]
            visits = visits.groupby(["label", "time"], as_index=False)["outcome"].mean()
            visits["subject"] = visits.index
        outcome = design.label(design.outcome_name)
        label = f"{outcome}, and class means with {100 - 100 * alpha:g}% intervals"
        return class_courses(
            courses, visits.sort_values("time"), None if is_number else list(times),
            (design.label(time), label), figures.canvas(ax, self._plot_title),
        )  # fmt: skip


def _functions_of_time(design: Design, time: str, place: np.ndarray) -> list[str]:
    """The other columns that the time fixes, such as its square. ``place`` ranks the times."""
    found = []
    for name in design.encoder.variables("shared", "varying"):
        values = design.encoder.columns[name]
        if name == time or values.ndim > 1 or not is_constant(place, pd.factorize(values)[0]):
            continue
        # Where times are seldom shared, any column is constant within them.
        codes = pd.factorize(values, sort=values.dtype.kind in "biuf")[0]
        steps = np.sign(np.diff(codes[first_rows(place)]))
        turns = np.count_nonzero(np.diff(steps[steps != 0]))
        if turns <= MOST_TURNS or 2 * (place.max() + 1) <= len(place):
            found.append(name)
    return found
