"""A mixture's predictions and effects, on the coefficients' scale and on the outcome's."""

from collections.abc import Callable, Mapping
from functools import partial
from itertools import product

import numpy as np
import pandas as pd
from scipy.special import logsumexp, softmax

from ..._options import choice, interval_level
from ...design.columns.table import Column, Data
from ...design.encoder import NewRows
from ...engines.mixture.forecast import linked_course, normal_course
from ...engines.mixture.layout import expected_effects, mean_gradient
from ...engines.mixture.patients import patient_posterior
from ...engines.mixture.predictor import Predictor
from ...errors import OptionError
from ...families.censored import EVENT, event_of
from ..base.family import family_of
from ..base.offsets import offsets_of
from ..base.subgroups import SubgroupResults
from .estimate import MixtureEstimate
from .problem import MixtureProblem
from .visits import new_subjects, read_visits

_NEEDS = {
    "mean": ["shared", "varying", "membership"],
    "effect": ["effect", "membership"],
    "difference": ["effect", "untreated", "membership"],
    "membership": ["membership"],
    "posterior": ["outcome", "shared", "varying", "membership", "treatment"],
}
COURSE_COLUMNS = ["mean", "std_err", "lower", "upper"]


class MixturePredictions(SubgroupResults):
    _estimate: MixtureEstimate
    _problem: MixtureProblem

    def _predictor(
        self, horizon: float | None = None, stratum: np.ndarray | None = None
    ) -> Predictor:
        family = family_of(self._design, horizon, stratum)
        return Predictor(family, self._layout, self._estimate.params)

    def _linear(self, parts: Mapping[str, np.ndarray], offset: np.ndarray) -> np.ndarray:
        return offset[:, None] + self._layout.linear(
            self._estimate.params, parts["shared"], parts["varying"]
        )

    def _prior(self, parts: Mapping[str, np.ndarray]) -> np.ndarray:
        return self._layout.prior(self._estimate.params, parts["membership"])

    @property
    def _fitted(self) -> np.ndarray:
        return self.predict().to_numpy()

    @property
    def resid(self) -> pd.Series:
        """The outcome less ``fittedvalues``; for survival, the martingale residual."""
        design = self._design
        family = self._family
        if not family.is_censored:
            return family.plain(design.outcome, np.zeros(design.nobs)) - self.fittedvalues
        censored = design.outcome.copy()
        censored[:, EVENT] = 0
        linear = self._linear(vars(design), design.row_offsets)
        survival = family.log_density(censored, linear, self._predictor().nuisance())
        expected = -logsumexp(survival, axis=1, b=self._prior(vars(design)))
        return pd.Series(
            event_of(design.outcome) - expected, design.index, name=design.outcome_name
        )

    @property
    def _standard_resid(self) -> np.ndarray:
        design = self._design
        if design.subjects:
            return super()._standard_resid
        linear = self._linear(vars(design), design.row_offsets)
        nuisance = self._predictor().nuisance(design.treatment)
        return self._family.normal_scores(
            design.outcome, linear, nuisance, self._prior(vars(design))
        )

    def predict(
        self,
        data: Data = None,
        which: str = "mean",
        *,
        alpha: float | None = None,
        offset: Column = None,
        horizon: float | None = None,
    ) -> pd.Series | pd.DataFrame:
        """Predict for new patients, or for the fitted ones.

        Parameters
        ----------
        data : DataFrame, optional
            Rows with a missing value come back as NaN.
        which : {"mean", "effect", "difference", "membership", "posterior", "course"}
            The expected outcome; the expected treatment effect from baseline covariates
            alone, on the coefficients' scale or on the outcome's; the prior probabilities
            of the subgroups; or those given the outcome. With ``groups`` these use all of a
            patient's rows, and each complete row gets them. "course", with ``groups``, is the
            expected outcome given the subject's own outcomes in ``data``. Leave the outcome
            missing in the rows of the visits to come.
        alpha : float, optional
            With "effect" or "difference", also give delta-method confidence intervals at
            this level. They cover the expected effect, not the patient's own. With "course",
            give the prediction interval of a new Gaussian measurement.
        offset : str, number or array, optional
            For new rows; by default the column that the fit used. A difference in rates
            is per unit of exposure, and needs none.
        horizon : float, optional
            For survival, whose "mean" is the restricted mean up to this time.

        Returns
        -------
        Series or DataFrame
            With the index of ``data``. Several arms give a column each.

        Examples
        --------
        >>> patient = {"age": [0.0], "bDCA": [0.0], "bPB": [-1.0]}
        >>> list(res.predict(patient, "effect", alpha=0.05))
        ['effect', 'std_err', 'lower', 'upper']
        """
        choice("which", which, (*_NEEDS, "course"))
        if which in ("effect", "difference"):
            self._require_treatment(f"which={which!r}", "'mean', 'posterior' or 'course'")
        elif alpha is not None and which != "course":
            raise OptionError(
                "Intervals (alpha=) are offered for which='effect', 'difference' and 'course'."
            )
        design = self._design
        if which == "course":
            return self._course(data, offset, alpha)
        if which == "posterior" and design.subjects:
            return self._patient_posterior(data, offset)
        linked = which == "difference" and not self._family.has_identity_link
        new = design.encode(
            data, _NEEDS["effect" if which == "difference" and not linked else which]
        )
        prior = self._prior(new.parts)
        predictor = self._predictor(horizon, new.parts.get("stratum"))
        if which == "membership":
            return self._spread(new, prior, self._groups)
        if which in ("effect", "difference"):
            per_unit = not linked or self._family.per_exposure
            offsets = np.zeros(len(new.rows)) if per_unit else offsets_of(design, data, offset, new)
            return self._expected(new, which, predictor if linked else None, offsets, alpha)
        linear = self._linear(new.parts, offsets_of(design, data, offset, new))
        if which == "mean":
            return self._spread(
                new, (prior * predictor.mean(linear)).sum(axis=1), design.outcome_name
            )
        density = self._family.log_density(
            new.outcome, linear, predictor.nuisance(new.parts["treatment"])
        )
        logits = new.parts["membership"] @ self._layout.logits(self._estimate.params).T
        return self._spread(new, softmax(logits + density, axis=1), self._groups)

    def _patient_posterior(self, data: Data, offset: Column) -> pd.DataFrame:
        """Each row gets its patient's."""
        design = self._design
        if data is None:
            return pd.DataFrame(self._estimate.posterior, design.index, self._groups, copy=True)
        new, patient = new_subjects(design, data, [*_NEEDS["posterior"], "random"])
        if not len(new.rows):
            return self._spread(new, np.empty((0, self.k)), self._groups)
        posterior = patient_posterior(
            self._family, self._layout, self._estimate.params, new.parts,
            offsets_of(design, data, offset, new), patient,
        )  # fmt: skip
        return self._spread(new, posterior[patient], self._groups)

    def _course(self, data: Data, offset: Column, alpha: float | None) -> pd.Series | pd.DataFrame:
        design = self._design
        if not design.subjects:
            raise OptionError("which='course' follows a subject's visits, so it needs groups=.")
        if alpha is not None and not self._family.has_normal_errors:
            raise OptionError("which='course' has intervals (alpha=) for a Gaussian outcome alone.")
        new, visits = read_visits(design, data, offset)
        columns = design.outcome_name if alpha is None else pd.Index(COURSE_COLUMNS)
        if not len(new.rows):
            return self._spread(new, np.empty((0, *np.shape(columns))), columns)
        if not self._family.has_normal_errors:
            return self._spread(new, linked_course(self._predictor(), visits), columns)
        course = normal_course(self._predictor(), self._cov, visits)
        if alpha is None:
            return self._spread(new, course.mean, columns)
        table = np.column_stack([course.mean, course.sd, *course.limits(interval_level(alpha))])
        return self._spread(new, table, columns)

    @property
    def _member_weights(self) -> np.ndarray:
        """Rows x subgroups, such that a patient counts once however many visits there are."""
        design = self._design
        visits = np.bincount(design.subject)[design.subject]
        return self._weights * (design.row_weights / visits)[:, None]

    def _expected(
        self,
        new: NewRows,
        name: str,
        linked: Predictor | None,
        offsets: np.ndarray,
        alpha: float | None,
    ) -> pd.Series | pd.DataFrame:
        layout = self._layout
        effect = new.parts["effect"]
        membership = new.parts["membership"]
        prior, values = expected_effects(layout, self._estimate.params, effect, membership)
        given = (new.parts.get("untreated", effect), effect, offsets)
        if linked:
            values = linked.differences(*given)
        mean = np.einsum("ik,ick->ic", prior, values)
        names = self._design.contrast_names
        if alpha is None:
            return self._spread(new, mean, name if len(names) == 1 else self._effect_columns)

        slopes = linked.difference_slopes(*given) if linked else effect[:, :, None]
        gradient = mean_gradient(layout, prior, values, slopes, membership)
        for at, slope in linked.nuisance_slopes(lambda p: p.differences(*given)) if linked else ():
            gradient[..., at] = np.einsum("ik,ick->ic", prior, slope)
        error = self._delta_error(gradient)
        half_width = self._critical(alpha) * error
        table = np.stack([mean, error, mean - half_width, mean + half_width], axis=2)
        columns = pd.Index([name, "std_err", "lower", "upper"])
        if len(names) > 1:
            columns = pd.MultiIndex.from_product([names, columns])
        return self._spread(new, table.reshape(len(mean), len(columns)), columns)

    def subgroup_effects(
        self,
        alpha: float = 0.05,
        *,
        horizon: float | None = None,
        at: Mapping[str, object] | None = None,
        interval: str | None = None,
    ) -> pd.DataFrame:
        """Return each subgroup's average treatment effect, with its interval.

        The average is over the subgroup's members, weighted by their posterior
        probabilities, whom the standard error takes as fixed.

        Parameters
        ----------
        alpha : float
        horizon : float, optional
            For survival, the end of the restricted mean.
        at : dict, optional
            Values of variables at which to give the effects, such as ``{"month": [2, 8]}``.
            Each adds a level to the index. Without it, effects average over the visits.
        interval : str, optional
            As for ``conf_int``.

        Returns
        -------
        DataFrame
            A row per subgroup (and arm, if there are several), with ``share``,
            ``effect``, ``std_err``, ``z``, ``pvalue``, ``lower`` and ``upper``. With a link
            the effect is a log ratio, and there are also ``ratio`` and ``difference`` (in
            risk, rate, mean category or restricted mean survival), each with ``_lower``
            and ``_upper``.

        Examples
        --------
        >>> res.subgroup_effects()["effect"].gt(0).tolist()
        [False, True]
        """
        self._require_treatment("subgroup_effects", "subgroup_params or class_means")
        design = self._design
        if not at:
            needed = [] if self._family.has_identity_link else ["untreated"]
            parts = design.encode(None, needed).parts | {"effect": design.effect}
            weights = self._weights * design.row_weights[:, None]
            return self._both_scales(alpha, interval, horizon, parts, weights)

        def effects_at(values: dict[str, object]) -> pd.DataFrame:
            parts = design.at(values, ["untreated", "effect"])
            return self._both_scales(alpha, interval, horizon, parts, self._member_weights)

        return self._at_each(at, effects_at)

    def _at_each(
        self, at: Mapping[str, object], table_at: Callable[[dict[str, object]], pd.DataFrame]
    ) -> pd.DataFrame:
        """A table by subgroup at each combination of the values, which join its index."""
        if not isinstance(at, Mapping):
            raise OptionError('at= takes a dict from variables to values, as {"month": [2, 8]}.')
        for name in at:
            self._variable(name, self._design.encoder.baseline_variables)
        tables = {
            values: table_at(dict(zip(at, values, strict=True)))
            for values in product(*(pd.Series(each).tolist() for each in at.values()))
        }
        table = pd.concat(tables, names=list(at))
        table = table.reorder_levels([*table.index.names[len(at) :], *at])
        return table.iloc[np.argsort(table.index.get_level_values(0), kind="stable")]

    def _both_scales(
        self,
        alpha: float,
        interval: str | None,
        horizon: float | None,
        parts: dict[str, np.ndarray],
        weights: np.ndarray,
    ) -> pd.DataFrame:
        design = self._design
        layout = self._layout
        predictor = self._predictor(horizon, design.strata)
        table = self._mean_effects(alpha, interval, parts["effect"], weights)
        if self._family.has_identity_link or not design.treatment_name:
            return table
        for end, column in (("", "effect"), ("_lower", "lower"), ("_upper", "upper")):
            with np.errstate(over="ignore"):
                table[f"ratio{end}"] = np.exp(table[column])
        offsets = design.row_offsets * (not self._family.per_exposure)
        given = parts["untreated"], parts["effect"], offsets
        means, gradient = predictor.subgroup_differences(*given, weights)
        means = means.ravel()
        gradient = gradient.reshape(-1, layout.size)
        error = self._delta_error(gradient)
        critical = self._critical(alpha)
        limits = np.array([means - critical * error, means + critical * error])

        def difference(row: int, theta: np.ndarray) -> float:
            moved = Predictor(predictor.family, layout, self._problem.data.params(layout, theta))
            subgroup, arm = divmod(row, len(design.contrast_names))
            with np.errstate(all="ignore"):
                each = moved.differences(*given)[:, arm, subgroup]
                return float(np.average(each, weights=weights[:, subgroup]))

        if self._interval(interval) == "profile" and (profiles := self._profiler):
            for row in np.flatnonzero(error > 0).tolist():
                limits[:, row] = profiles.curved_limits(
                    partial(difference, row), gradient[row], error[row], critical
                )
        most = 1 if self._family.is_probability else np.inf
        table["difference"] = means
        table["difference_lower"], table["difference_upper"] = limits.clip(-most, most)
        return table
