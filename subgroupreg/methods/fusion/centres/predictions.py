"""What a fusion of centres implies for the fitted rows, and for new ones."""

from dataclasses import replace
from functools import cached_property
from typing import NoReturn

import numpy as np
import pandas as pd

from ...._codes import first_rows
from ...._notes import listing
from ...._options import choice
from ....design.columns.table import Column, Data, Table
from ....design.encoder import NewRows
from ....engines.fusion.centres.mixture import CentreFit, CentreMixture
from ....engines.mixture.data import standardise_membership
from ....errors import DataError, OptionError
from ...base.offsets import offsets_of
from ..results import FusionResults
from .scale import CentreScale


class CentrePredictions(FusionResults):
    @cached_property
    def _scale(self) -> CentreScale:
        return CentreScale(self._design)

    @cached_property
    def _fit(self) -> CentreFit:
        """On the standard scale, with the labels free."""
        estimate = self._estimate
        scale = self._scale
        layout = self._layout
        centres = scale.centres(estimate.params[layout.nuisance])
        to_user = np.delete(scale.to_user(self.k), layout.nuisance, axis=0)
        theta = np.linalg.solve(to_user, np.delete(estimate.params, layout.nuisance))
        pooled = CentreMixture.of_one_kind(centres, scale.membership)
        ridge = estimate.mixing.ridge if estimate.mixing else 0.0
        return CentreFit(replace(pooled, k=self.k, ridge=ridge), theta, estimate.converged)

    @cached_property
    def _evaluated(self) -> tuple[np.ndarray, np.ndarray]:
        at = self._fit.mixture.kinds(self._fit.theta)
        return at.probabilities.posterior, at.logliks

    @property
    def _likeliest(self) -> np.ndarray:
        """Each centre's label or, without one, its likeliest subgroup."""
        labels = self._estimate.labels
        return np.where(labels < 0, self._evaluated[0].argmax(axis=1), labels)

    @cached_property
    def _fitted(self) -> np.ndarray:
        linear = self._fit.linear(self._likeliest)
        family = self._fit.mixture.centres.with_baseline(linear)[0]
        return family.mean(linear, np.ones(len(family.positive)).tolist())

    @property
    def resid(self) -> pd.Series:
        """The outcome less ``fittedvalues``; for survival, the martingale residual."""
        design = self._design
        if not self._family.is_censored:
            return design.outcome - self.fittedvalues
        linear = self._fit.linear(self._likeliest)
        family, outcome = self._fit.mixture.centres.with_baseline(linear)
        score = family.working(outcome, linear, design.row_weights, None).score
        return pd.Series(score, design.index, name=design.outcome_name)

    def predict(
        self, data: Data = None, which: str = "mean", *, offset: Column = None
    ) -> pd.Series | pd.DataFrame:
        """Predict for new rows, or for the fitted ones.

        Parameters
        ----------
        data : DataFrame, optional
            Rows with a missing value come back as NaN.
        which : {"mean", "effect", "membership", "posterior"}
            "mean" is for centres that were fitted, since it needs their baseline. For
            survival it is the restricted mean of the fitted rows. "effect" is the log ratio of
            the centre's subgroup or, in a new centre, its average over the subgroups.
            "posterior" classifies any centre from its rows here, with their outcomes.
        offset : str, number or array, optional
            For new rows; by default the column that the fit used.
        """
        choice("which", which, ("mean", "effect", "membership", "posterior"))
        if which in ("effect", "membership"):
            return super().predict(data, which)
        if data is None:
            fitted = self._design.encode(None, [])
            if which == "mean":
                return self._spread(fitted, self._fitted, self._design.outcome_name)
            return self._spread(fitted, self._evaluated[0][self._design.subject], self._groups)
        return (
            self._new_means(data, offset) if which == "mean" else self._new_posterior(data, offset)
        )

    def _rows_and_labels(
        self, data: Data, parts: list[str]
    ) -> tuple[NewRows, np.ndarray, np.ndarray]:
        new, subject, own = super()._rows_and_labels(data, parts)
        if data is None:
            return new, subject, own
        # The encoder still makes the columns that the centres' baselines took the place of.
        design = self._design
        names = design.encoder.names("shared")
        if design.stratification:
            at = design.strata_columns.start
            names[at:at] = design.stratification.columns
        kept = [names.index(name) for name in design.shared_names]
        every = [*kept, *range(len(names), len(names) + len(design.varying_names))]
        places = {"shared": kept, "effect": every}
        matrices = {n: m[..., places[n]] if n in places else m for n, m in new.parts.items()}
        return replace(new, parts=matrices), subject, own

    def _new_rows(
        self, data: Data, parts: list[str], offset: Column
    ) -> tuple[NewRows, pd.Series, np.ndarray, np.ndarray]:
        """With their centres, their columns on the standard scale, and their offsets."""
        name = str(self._design.subject_index.name)
        if not Table(data).offers(name):
            raise DataError(f"Each {name!r} has its own baseline, so these rows need that column.")
        new = self._rows_and_labels(data, ["shared", "varying", *parts])[0]
        columns = self._scale.columns(np.column_stack([new.parts["shared"], new.parts["varying"]]))
        return new, new.labels[name], columns, offsets_of(self._design, data, offset, new)

    def _new_means(self, data: Data, offset: Column) -> pd.Series:
        subjects = self._design.subjects
        assert subjects is not None
        if self._family.is_censored:
            raise OptionError(
                f"Each {subjects.ids.name!r} has its own baseline hazard, so which='mean' is only "
                "for the fitted rows. Leave the data out, or use which='effect'."
            )
        new, ids, columns, offsets = self._new_rows(data, [], offset)
        centre = subjects.positions(ids)
        if (centre < 0).any():
            raise DataError(
                f"The fit has no baseline for {subjects.ids.name!r} "
                f"{listing(ids[centre < 0].unique())}. Use which='effect' or 'posterior' there."
            )
        mixture = self._fit.mixture
        coefs = mixture.layout.effects(self._fit.theta)[self._likeliest]
        shared = self._fit.theta[: mixture.layout.p]
        levels = mixture.centres.levels(mixture.centres.linear(shared, coefs))
        rows = replace(mixture.centres, columns=columns, offset=offsets, centre=centre)
        means = self._family.mean(rows.linear(shared, coefs) + levels[centre], [])
        return self._spread(new, means, self._design.outcome_name)

    def _new_posterior(self, data: Data, offset: Column) -> pd.DataFrame:
        new, ids, columns, offsets = self._new_rows(data, ["outcome", "membership"], offset)
        if not len(new.rows):
            return self._spread(new, np.empty((0, self.k)), self._groups)
        mixture = self._fit.mixture
        centre = pd.factorize(ids)[0]
        centres = replace(
            mixture.centres, outcome=new.outcome, columns=columns, offset=offsets, centre=centre
        )
        member_map = standardise_membership(self._scale.membership)[1]
        members = new.parts["membership"][first_rows(centre)] @ member_map
        at = replace(mixture, centres=centres, members=members).kinds(self._fit.theta)
        return self._spread(new, at.probabilities.posterior[centre], self._groups)

    def get_prediction(self, data: Data = None, **options: object) -> NoReturn:
        """Refuse: the centres' baselines are eliminated, and have no errors."""
        raise OptionError(
            "A fusion of centres estimates no errors for their baselines, so it has no "
            "get_prediction. subgroup_effects() has the effects' intervals."
        )
