"""Each subject's own coefficients in a mixture, given its outcome."""

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from ..._codes import means
from ..._options import interval_level
from ...engines.mixture.forecast import own_values
from ...engines.mixture.individual import NormalMixtures, personal_departures
from ...engines.mixture.patients import symmetric
from ...errors import OptionError
from .predictions import MixturePredictions
from .visits import read_visits

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


class MixtureIndividuals(MixturePredictions):
    def _personal(self, contrast: np.ndarray, arm: int | None, step: float = 1.0) -> NormalMixtures:
        """``contrast`` is subjects x regressors. It moves the column of ``arm`` by ``step``."""
        design = self._design
        layout = self._layout
        params = self._estimate.params
        resid = None
        if layout.variance == "random" and arm is not None:
            resid = design.outcome[:, None] - self._linear(vars(design), design.row_offsets)
        centres, variances = np.empty((2, len(contrast), self.k))
        used = contrast.any(axis=0)
        for g in range(self.k):
            own = np.r_[: layout.p, layout.p + g * layout.q + np.arange(layout.q)]
            centres[:, g] = contrast @ params[own]
            cov = self._cov[np.ix_(own[used], own[used])]
            variances[:, g] = np.einsum("ia,ab,ib->i", contrast[:, used], cov, contrast[:, used])
            if resid is not None and (spread := params[layout.effect_variance][g]) > 0:
                mean, variance = personal_departures(
                    resid[:, g],
                    design.treatment,
                    design.random,
                    design.subject,
                    (params[layout.scale][0], spread),
                    symmetric(params[layout.covariance], layout.random),
                )
                centres[:, g] += step * mean[:, arm]
                # The subgroup's error counts as far as the subject is shrunk to the subgroup.
                variances[:, g] *= (variance[:, arm] / spread) ** 2
                variances[:, g] += step**2 * variance[:, arm]
        return NormalMixtures(design.by_subject(self._estimate.posterior), centres, variances)

    def _of_term(self, term: str) -> NormalMixtures:
        design = self._design
        column = design.varying_names.index(term)
        contrast = np.zeros((len(design.subject_index), self._layout.p + self._layout.q))
        contrast[:, self._layout.p + column] = 1
        if design.has_classes and term in design.random_names and self._family.has_normal_errors:
            count = len(contrast)
            random = np.tile(1.0 * (np.array(design.random_names) == term), (count, 1))
            visits = read_visits(design, None, None)[1]
            return own_values(
                self._predictor(), self._cov, visits, contrast, random, np.arange(count), False
            )
        arms = np.flatnonzero((design.treatment == design.varying[:, [column]]).all(axis=0))
        return self._personal(contrast, int(arms[0]) if len(arms) else None)

    @property
    def individual_params(self) -> pd.DataFrame:
        """A row per subject: the expected value of its own varying coefficients, given its outcome.

        They are the subgroups' coefficients, weighted by the posterior. Under
        ``variance="random"`` the treatment's also holds the subject's own departure from them.
        Under ``treatment=False``, a Gaussian outcome's hold the subject's random effects.
        """
        columns = {term: self._of_term(term).mean for term in self._design.varying_names}
        return pd.DataFrame(columns, self._design.subject_index)

    def individual_effects(self, term: str | None = None, alpha: float = 0.05) -> pd.DataFrame:
        """Return each subject's own effect given its outcome, with a prediction interval.

        The interval allows for doubt about the subgroup, for the spread of effects within it,
        and for the error of the subgroup's effect. It takes the membership model and the
        variances as known. A control's outcome says little or nothing of its effect.

        Parameters
        ----------
        term : str, optional
            A column of ``individual_params``. By default the whole treatment effect at the
            subject's own covariates, averaged over its visits.
        alpha : float

        Returns
        -------
        DataFrame
            A row per subject, with ``effect``, ``std_err``, ``lower`` and ``upper``.

        Examples
        --------
        >>> own = res.individual_effects()
        >>> bool(((own["lower"] <= own["effect"]) & (own["effect"] <= own["upper"])).mean() > 0.9)
        True
        """
        design = self._design
        alpha = interval_level(alpha)
        if term is not None:
            own = self._of_term(self._term(term))
        elif design.has_classes:
            raise OptionError(f"With treatment=False, name one of {design.varying_names} as term=.")
        elif len(design.contrast_names) > 1:
            raise OptionError(f"With several arms, name one of {design.varying_names} as term=.")
        else:
            # Two arms may be coded as doses, such as 0 and 50. A dose's effect is per unit.
            step = 1.0 if design.arm is None else float(np.ptp(design.treatment))
            own = self._personal(means(design.subject, design.effect[:, 0]), 0, step)
        lower, upper = own.limits(alpha)
        columns = {"effect": own.mean, "std_err": own.sd, "lower": lower, "upper": upper}
        return pd.DataFrame(columns, design.subject_index)

    def plot_individual(
        self, term: str | None = None, *, alpha: float = 0.05, ax: "Axes | None" = None
    ) -> "Figure":
        """Draw ``individual_effects`` in order, for the subjects whose outcome bears on them."""
        from ...report.plots import figures

        design = self._design
        if term is None and (design.has_classes or len(design.contrast_names) > 1):
            term = self._term(None)
        table = self.individual_effects(term, alpha)
        table[design.noun] = design.by_subject(self._estimate.posterior).argmax(axis=1) + 1
        shown = self._problem.informed
        if term is not None:
            column = design.varying[:, design.varying_names.index(term)]
            shown = np.bincount(design.subject, column != 0) > 0
        who = "Subjects" if shown.all() or design.has_classes else "Treated subjects"
        what = f"log {self._family.ratio}" if self._family.ratio else "effect"
        what = "coefficient" if design.has_classes else what
        cause = design.label(term or design.treatment_name or "Intercept")
        label = f"Own {what} of {cause} on {design.label(design.outcome_name)}"
        return figures.personal(
            table[shown], who, label, 1 - alpha, figures.canvas(ax, self._plot_title)
        )
