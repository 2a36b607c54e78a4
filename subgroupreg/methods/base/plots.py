"""The plots that the results of every method offer."""

from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from scipy import stats

from ..._notes import listing
from ..._options import choice
from ...design.design import Design
from ...errors import OptionError
from ...families.base import Family
from ...regression.contrasts import Contrasts
from ...regression.covariance import Errors, Units
from ...regression.fit import least_squares
from .family import family_of
from .inference.estimates import Estimates
from .notes import arms_title

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


class Plots(Estimates):
    _design: Design
    # Whether subgroups belong to single terms, and not to the treatment as a whole.
    _effects_by_term = False

    # What the results supply.

    def _row_labels(self, term: str | None) -> pd.Series:
        """Each row's subgroup."""
        raise NotImplementedError

    def _effects(self, alpha: float) -> pd.DataFrame:
        """The forest plot's rows: ``subgroup``, ``term``, ``share`` and the usual columns."""
        raise NotImplementedError

    @property
    def _criterion_column(self) -> str:
        raise NotImplementedError

    @property
    def supported(self) -> bool | None:
        raise NotImplementedError

    @property
    def fittedvalues(self) -> pd.Series:
        raise NotImplementedError

    @property
    def resid(self) -> pd.Series:
        raise NotImplementedError

    @cached_property
    def _family(self) -> Family:
        return family_of(self._design)

    def _require_treatment(self, asked: str, instead: str) -> None:
        if self._design.has_classes:
            raise OptionError(
                f"{asked} needs a treatment, and this fit has treatment=False. Use {instead}."
            )

    @property
    def _plot_title(self) -> str:
        caution = "The data do not support these subgroups" * (self.supported is False)
        return "\n".join(line for line in (arms_title(self._design), caution) if line)

    def plot_effects(self, *, alpha: float = 0.05, ax: "Axes | None" = None) -> "Figure":
        """Draw a forest plot of the subgroups' effects beside the overall effect."""
        from ...report.plots import figures

        self._require_treatment("plot_effects", "plot_course")
        design = self._design
        table = self._effects(alpha)
        cause = design.treatment_name and design.label(design.treatment_name)
        if self._effects_by_term:
            cause = listing(table["term"].unique()).replace("'", "")
        what = f"Effect of {cause} on" if cause else "Intercept of"
        what = (
            f"{self._family.ratio.capitalize()} of {cause} for"
            if self._family.ratio and cause
            else what
        )
        outcome = design.label(design.outcome_name)
        label = f"{what} {outcome}, with {100 - 100 * alpha:g}% interval"
        return figures.effects(
            table,
            self._overall(alpha),
            label,
            bool(self._family.ratio),
            figures.canvas(ax, self._plot_title),
        )

    def _overall(self, alpha: float) -> pd.DataFrame:
        """Without subgroups: the varying terms' coefficients, or each arm's mean effect."""
        design = self._design
        shared = self._estimate.params[: len(design.shared_names)] != 0
        kept = np.append(shared, np.ones(design.varying.shape[1], bool))
        names = design.contrast_names
        contrasts = design.effect.mean(axis=0)[:, kept]
        if self._effects_by_term:
            names = design.varying_names
            contrasts = np.eye(kept.sum())[shared.sum() :]
        fit = least_squares(design.outcome, design.regressors[:, kept], np.ones(design.nobs))
        found = Contrasts.of(fit, contrasts, Errors.CLUSTERS, Units(design.cluster))
        effects = found.values
        half_width = stats.norm.isf(alpha / 2) * found.std_err
        return pd.DataFrame(
            {"estimate": effects, "lower": effects - half_width, "upper": effects + half_width},
            names,
        )

    def _variable(self, name: str, allowed: list[str]) -> pd.Series:
        columns = self._design.encoder.columns
        allowed = [each for each in allowed if columns[each].ndim == 1]
        if name not in allowed:
            raise OptionError(
                f"{name!r} is not among the variables here: {listing(allowed, 20) or 'none'}."
            )
        return columns[name].rename(self._design.label(name))

    def plot_subgroups(
        self, x: str, y: str, *, term: str | None = None, ax: "Axes | None" = None
    ) -> "Figure":
        """Draw the subjects by subgroup on two of the formula's variables."""
        from ...report.plots import figures

        names = list(self._design.encoder.columns)
        return figures.subgroups(
            self._variable(x, names),
            self._variable(y, names),
            self._row_labels(term).rename(self._design.noun),
            figures.canvas(ax, self._plot_title),
        )

    def plot_selection(self, *, ax: "Axes | None" = None) -> "Figure":
        """Draw the criterion against the number of subgroups."""
        from ...report.plots import figures

        table = self._estimate.selection.copy()
        name = self._criterion_column
        if f"equal_{name}" in table:
            table[name] = np.fmin(table[name], table[f"equal_{name}"])
        return figures.selection(
            table,
            name,
            self._design.outcome_name,
            self._design.nouns,
            figures.canvas(ax, self._plot_title),
        )

    def plot_residuals(self, kind: str = "qq", *, ax: "Axes | None" = None) -> "Figure":
        """Draw a normal quantile plot ("qq"), or residuals against the fit ("fitted").

        A mixture's residuals are first put on the normal scale through its fitted
        distribution, so that they are standard normal if the model holds.
        """
        from ...report.plots import figures

        choice("kind", kind, ("qq", "fitted"))
        return figures.residuals(
            self._standard_resid,
            self.fittedvalues,
            self._row_labels(None).rename(self._design.noun),
            kind,
            figures.canvas(ax, self._plot_title),
        )

    @property
    def _standard_resid(self) -> np.ndarray:
        resid = self.resid.to_numpy()
        return resid / (resid.std() or 1)
