"""Risk differences and ratios by standardisation, and Mantel and Haenszel's estimates."""

from functools import cached_property

import numpy as np
from scipy import optimize, stats
from scipy.special import expit

from ...engines.sandwich import sandwich
from ...trial.arm_outcomes import arm_counts, fewest_units
from ..common import TrialRegression
from ..contrasts import Contrasts, EffectEstimate, t_quantile
from ..covariance import Errors, df_of_two_arms
from ..fit import Regression, regress
from ..subgroup import SubgroupModel
from .two_by_two import EventScale, RiskScale, TwoByTwo

# Below this p-value, the strata were not randomised in one ratio.
UNEQUAL_ALLOCATION = 1e-3
# The common effect is first sought among so many values.
GRID_POINTS = 101


class EventModel(SubgroupModel):
    """Wald's limits or, where a cell is empty, the score test's."""

    def __init__(self, regression: TrialRegression, scale: EventScale) -> None:
        super().__init__(regression)
        self.scale = scale

    @property
    def has_score_limits(self) -> bool:
        """Whether every row has them."""
        return False

    def effect(self, rows: np.ndarray) -> EffectEstimate:
        is_compared = fewest_units(self.trial, rows) >= self.needed_units
        if not is_compared.any():
            return EffectEstimate.unknown(len(is_compared))
        found = self.contrasts(rows).estimate(self.regression.alpha).only(is_compared)
        for arm in np.flatnonzero(is_compared).tolist():
            table = TwoByTwo.of(self.trial, rows, arm)
            lacks_error = table.has_empty_cell or table.is_pure or not found.std_err[arm] > 0
            if lacks_error:
                found = found.only(np.arange(len(is_compared)) != arm)
            if (lacks_error or self.has_score_limits) and self.scale.says_something(table):
                found.effect[arm] = self.scale.finite_estimate(table)
                df = self._score_df(rows)[arm]
                critical = self._inflation(rows) * float(t_quantile(df, self.regression.alpha))
                found.lower[arm], found.upper[arm] = self.scale.score_limits(table, critical)
        # Wald's limits for a difference in risks can pass -1 or 1.
        for limits in (found.lower, found.upper):
            np.clip(limits, -self.scale.end, self.scale.end, out=limits)
        return found

    def _score_df(self, rows: np.ndarray) -> np.ndarray:
        fewest = fewest_units(self.trial, rows)
        if not self.trial.needs_sandwich:
            return np.full(len(fewest), np.inf)
        return df_of_two_arms(fewest, self.regression.units(rows))

    def _inflation(self, rows: np.ndarray) -> float:
        """The root of these rows' design effect: Kish's for weights, times that of the clusters."""
        weights = self.trial.weights[rows]
        own = np.bincount(self.trial.cluster[rows], weights)
        pairs = own @ own - weights @ weights
        squares = weights @ weights + self._correlation * pairs
        return float(np.sqrt(len(weights) * squares) / weights.sum())

    @cached_property
    def _correlation(self) -> float:
        """Between the outcomes of one cluster's rows, in the whole trial."""
        trial = self.trial
        sizes = np.bincount(trial.cluster)
        resid = trial.outcome - trial.outcome.mean()
        products = np.sum(np.bincount(trial.cluster, resid) ** 2) - resid @ resid
        return float(np.clip(products / max(sizes @ (sizes - 1), 1) / resid.var(), 0, 1))

    def score_test_of_levels(self, levels: list[np.ndarray], arm: int) -> float:
        """That all have one effect: the least sum of their squared scores, as chi-square."""
        scale = self.scale
        tables = [(TwoByTwo.of(self.trial, rows, arm), self._inflation(rows)) for rows in levels]
        tables = [each for each in tables if scale.says_something(each[0])]
        if len(tables) < 2:
            return np.nan

        def chi(effect: float) -> float:
            return sum((scale.z(table, effect) / inflation) ** 2 for table, inflation in tables)

        grid = np.linspace(-scale.reach, scale.reach, GRID_POINTS)
        values = list(map(chi, grid))
        best = int(np.argmin(values))
        if np.isinf(scale.end) and best in (0, GRID_POINTS - 1):
            # An arm without any event has the same infinite ratio in every level.
            return np.nan
        bounds = grid[max(best - 1, 0)], grid[min(best + 1, GRID_POINTS - 1)]
        least = optimize.minimize_scalar(chi, bounds=bounds, options={"xatol": 1e-9}).fun
        return float(stats.chi2.sf(min(least, values[best]), len(tables) - 1))


class MantelHaenszelModel(EventModel):
    def contrasts(self, rows: np.ndarray) -> Contrasts:
        tables = (TwoByTwo.of(self.trial, rows, arm) for arm in range(len(self.trial.contrasts)))
        found = [self.scale.mantel_haenszel(t) if len(t.n) else (np.nan, np.nan) for t in tables]
        values, variances = np.array(found).T
        return Contrasts.separate(values, variances, np.inf)


class StandardisedModel(EventModel):
    """A logistic model's mean risks, had everyone in the subgroup had each arm."""

    scale: RiskScale

    @property
    def has_score_limits(self) -> bool:
        return self.trial.is_unadjusted and not self.trial.needs_sandwich

    @cached_property
    def has_sandwich(self) -> bool:
        """The variance of Ye et al. takes independent patients, who all had the same chances."""
        trial = self.trial
        if trial.needs_sandwich or not trial.stratum.any():
            return trial.needs_sandwich
        counts = np.zeros((trial.stratum.max() + 1, trial.arm.max() + 1))
        np.add.at(counts, (trial.stratum, trial.arm), 1)
        return bool(stats.chi2_contingency(counts)[1] < UNEQUAL_ALLOCATION)

    def contrasts(self, rows: np.ndarray) -> Contrasts:
        if self.has_score_limits:
            # In one stratum, those estimates and variances are the plain binomial ones.
            return MantelHaenszelModel(self.regression, self.scale).contrasts(rows)
        trial = self.trial
        arms = trial.treatment.shape[1]
        values, variances, df = np.full((3, arms), np.nan)
        if not np.ptp(trial.outcome[rows]):
            return Contrasts.separate(values, variances, df)
        fit = self._fit(rows)
        settings = np.eye(arms + 1)[:, 1:]
        untreated = fit.linear - fit.columns[:, :arms] @ fit.coefs[:arms]
        predicted = expit(untreated[:, None] + settings @ fit.coefs[:arms])
        risks = np.average(predicted, 0, fit.weights).clip(1e-100)
        # Arms x risks: the derivatives of the effects.
        slopes = (settings.T - np.eye(arms + 1)[0]) * self.scale.slopes(risks)
        if self.has_sandwich:
            variances, df = self._sandwich(fit, rows, predicted, slopes)
        else:
            cov = _ye_covariance(fit.outcome, trial.arm[rows], predicted)
            variances = np.einsum("ab,bc,ac->a", slopes, cov, slopes)
            df[:] = np.inf
        is_known = fit.is_determined(np.eye(len(fit.coefs))[:arms]) & ~fit.diverged[:arms]
        is_known &= arm_counts(trial, rows)[1:] > 1
        levels = self.scale.transformed(risks)
        return Contrasts.separate(np.where(is_known, levels[1:] - levels[0], np.nan), variances, df)

    def _fit(self, rows: np.ndarray) -> Regression:
        """The strata have columns, since the risks' derivatives take in their levels."""
        trial = self.trial
        strata = self.regression.shares_treated[rows]
        if trial.separate_strata and not trial.has_sparse_strata(rows):
            strata = trial.stratum[rows, None] == np.unique(trial.stratum[rows])
        columns = [trial.treatment[rows], np.ones(rows.sum()), trial.adjusted_for[rows], strata]
        return regress(
            trial.family,
            trial.outcome[rows],
            np.column_stack(columns),
            trial.offset[rows],
            trial.weights[rows],
            exact=True,
        )

    def _sandwich(
        self, fit: Regression, rows: np.ndarray, predicted: np.ndarray, slopes: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """CR2 for the coefficients, by the delta method, plus the variance of the case mix."""
        arms = len(slopes)
        shares = fit.weights / fit.weights.sum()
        steepness = shares[:, None] * predicted * (1 - predicted)
        gradients = steepness.T @ fit.columns
        gradients[:, :arms] = np.eye(arms + 1)[:, 1:] * steepness.sum(axis=0)[:, None]
        units = self.regression.units(rows)
        found = Contrasts.of(fit, slopes @ gradients, Errors.CLUSTERS, units)
        departures = (predicted - shares @ predicted) @ slopes.T
        case_mix = sandwich(shares[:, None] * departures, units.cluster)
        return np.diag(found.cov + case_mix), np.asarray(found.df)


def _ye_covariance(outcome: np.ndarray, arm: np.ndarray, predicted: np.ndarray) -> np.ndarray:
    """Of the arms' standardised risks, whether or not the model holds (Ye et al. 2023)."""
    arms = predicted.shape[1]
    with_outcome = np.zeros((arms, arms))
    of_residuals = np.zeros(arms)
    for a in np.flatnonzero(np.bincount(arm) > 1):
        own = arm == a
        with_outcome[a] = np.cov(outcome[own], predicted[own].T)[0, 1:]
        of_residuals[a] = np.var(outcome[own] - predicted[own, a], ddof=1) / own.mean()
    return (np.diag(of_residuals) + with_outcome + with_outcome.T - np.cov(predicted.T)) / len(arm)
