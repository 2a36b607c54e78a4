"""A mixture's subgroups and arms over time."""

from typing import TYPE_CHECKING

import numpy as np

from ...design.guesses.order import visit_order
from ...design.treatment.control import has_chosen_order
from ...errors import OptionError
from ...families.censored import time_of
from ...families.competing import aalen_johansen
from ...families.survival import kaplan_meier
from .classes import MOST_TIMES, MixtureClasses

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


class MixtureCurves(MixtureClasses):
    def plot_survival(self, *, ax: "Axes | None" = None) -> "Figure":
        """Draw Kaplan-Meier curves by subgroup and arm, with the numbers at risk.

        Patients are assigned by their baseline covariates alone. Assigning them by their
        outcome would draw a difference out of nothing. Under competing risks the curves are
        cumulative incidences (Aalen and Johansen), without bands.
        """
        from ...report.plots import figures

        design = self._design
        if not self._family.is_censored or (arm := design.arm) is None:
            raise OptionError("plot_survival needs the outcome Surv(time, event), and arms.")
        labels = self._prior(vars(design)).argmax(axis=1) + 1
        curves = []
        is_incidence = self._family.is_probability
        estimator = aalen_johansen if is_incidence else kaplan_meier
        for g, a in np.unique(np.column_stack([labels, arm]), axis=0):
            rows = (labels == g) & (arm == a)
            times, survival = estimator(design.outcome[rows], design.row_weights[rows])
            curves.append(
                figures.SurvivalCurve(
                    g, a, design.arm_names[a], times, survival, time_of(design.outcome)[rows]
                )
            )
        empty = sorted(set(self._groups) - set(labels))
        ax = figures.canvas(ax, self._plot_title, (9, 4.4 + 0.17 * len(curves)))
        return figures.survival(curves, design.label(design.outcome_name), empty, ax, is_incidence)

    def plot_course(
        self, time: str | None = None, *, alpha: float = 0.05, ax: "Axes | None" = None
    ) -> "Figure":
        """Draw the fitted mean outcome over ``time``, by subgroup and arm, with its interval.

        Each curve averages over the subgroup's members, so dropout does not bend it. Under
        ``treatment=False`` the curves lie over the outcomes of up to 400 subjects, each in the
        colour of its likeliest class, and ``time`` is by default the first varying variable.
        """
        from ...report.plots import figures

        design = self._design
        if self._family.is_censored or not (design.arm_names or design.has_classes):
            raise OptionError(
                "plot_course needs arms or treatment=False, and an outcome that is measured at "
                "visits."
            )
        if time is None and design.has_classes:
            time = next(iter(design.encoder.variables("varying", "shared")), None)
        if time is None:
            raise OptionError("plot_course needs the name of the column of times.")
        visits = self._variable(time, design.encoder.baseline_variables)
        times = visits.sort_values().unique()
        if visits.dtype.kind == "O" and not has_chosen_order(visits):
            times = np.array(visit_order(list(times)), object)
        times = np.asarray(times)
        if design.has_classes:
            return self._plot_classes(time, times, alpha, ax)
        times = times[figures.thinned(len(times), MOST_TIMES)]
        # Times x arms x subgroups.
        means, errors = np.stack([self._arm_means(time, value) for value in times], axis=1)
        half_width = self._critical(alpha) * errors
        curves = [
            figures.SurvivalCurve(g + 1, a, name, times, means[:, a, g], half_width[:, a, g])
            for g in range(self.k)
            for a, name in enumerate(design.arm_names)
        ]
        label = f"Mean {design.label(design.outcome_name)}, with {100 - 100 * alpha:g}% interval"
        return figures.course(
            curves, design.label(time), label, figures.canvas(ax, self._plot_title)
        )

    def _arm_means(self, time: str, value: object) -> np.ndarray:
        """The means and then their errors, as arms x subgroups."""
        parts = self._design.at({time: value}, ["untreated", "effect"])
        effects = (0, *parts["effect"].swapaxes(0, 1))
        found = [self._member_means(parts["untreated"] + effect) for effect in effects]
        return np.swapaxes(found, 0, 1)
