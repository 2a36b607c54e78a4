"""The covariates as the model and the test of a search share them: bins, and prior weights."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.special import expit, logit

from .._codes import is_constant, means
from ..errors import DataError
from ..trial.arrays import Trial
from ..trial.assigned import AssignedTrial
from .bins import WINSOR, Bins
from .prior import Prior
from .propensity import PropensityModel
from .shapes import LEVEL, LINE, Shapes, alone

# One covariate in ten is taken to be prognostic, and then to add this to its squared z.
PROGNOSTIC_CHANCE = 0.1
PROGNOSTIC_CHI = 10.0
# Baseline risk is a covariate of its own unless one candidate explains this share of it.
ONE_CANDIDATE = 0.9
# A column that the others leave less than this share of has nothing of its own.
OWN_SHARE = 0.02


@dataclass(frozen=True)
class Covariates:
    """Rows x columns, with codes for the levels of an unordered one."""

    values: np.ndarray
    unordered: np.ndarray
    # Each column's candidate, from 0; or -1 if it is only adjusted for.
    owner: np.ndarray
    # Without randomisation, the last columns are this function of the others.
    propensity: PropensityModel | None = None

    def with_propensity(self, model: PropensityModel) -> "Covariates":
        """With each arm's chance as a further covariate of the prognosis."""
        arms = len(model.constants)
        return Covariates(
            values=model.appended_to(self.values),
            unordered=np.r_[self.unordered, np.zeros(arms, bool)],
            owner=np.r_[self.owner, np.full(arms, -1)],
            propensity=model,
        )

    def take(self, rows: np.ndarray) -> "Covariates":
        return replace(self, values=self.values[rows])


class BinnedCovariates:
    """The last binned covariate is baseline risk. Arrays over patients follow ``first``."""

    def __init__(self, trial: Trial, columns: Covariates) -> None:
        self.trial = trial
        self.assigned = AssignedTrial(trial)
        self.first = self.assigned.first
        self.columns = columns
        self.values = columns.values
        self.unordered = columns.unordered
        self.owner = columns.owner
        self.candidates = int(self.owner.max()) + 1
        self.prior = Prior()
        self._bins = list(map(Bins.learn, self.values[self.first].T, self.unordered.tolist()))
        if all(len(self._bins[j].counts) < 2 for j in np.flatnonzero(self.owner >= 0)):
            raise DataError("No candidate differs between the patients.")

    def with_changing_ratio(self) -> "BinnedCovariates":
        """Under a null model with a baseline hazard for each arm."""
        return BinnedCovariates(replace(self.trial, ratio_changes=True), self.columns)

    @cached_property
    def _plain(self) -> Shapes:
        return Shapes.of(self._bins, coarse=True, kinds=(LINE, LEVEL))

    @cached_property
    def _binned(self) -> np.ndarray:
        return self._plain.binned(self.values[self.first])

    def lines(self) -> tuple[np.ndarray, np.ndarray]:
        """The columns of an ordinary regression, as columns x patients, and their covariates."""
        plain = self._plain
        return plain.on(self._binned).columns(alone(np.arange(len(plain.kind)))), plain.covariate

    @cached_property
    def tails(self) -> np.ndarray:
        """Columns x patients: what winsorising takes off each long-tailed prognostic covariate.

        Without randomisation the patients out there tend to have one arm, so a prognosis that
        stopped short of them would pass for its effect.
        """
        has_scale = [not bins.unordered and len(bins.counts) > 2 for bins in self._bins]
        values = self.values[self.first][:, has_scale & (self.prognostic > 0.5)].T
        standard = (values - values.mean(axis=1, keepdims=True)) / values.std(axis=1, keepdims=True)
        tails = standard - standard.clip(-WINSOR, WINSOR)
        return tails[tails.any(axis=1)]

    @cached_property
    def prognostic(self) -> np.ndarray:
        """For each covariate, the probability that it predicts the outcome over all arms."""
        subject = self.trial.subject
        null = self.assigned.null
        lines, covariate = self.lines()
        resid = means(subject, null.score) / null.curvature.mean()
        level = (means(subject, null.untreated) + resid) / resid.std()
        lines -= lines.mean(axis=1, keepdims=True)
        chi = np.zeros(len(self._bins))
        np.maximum.at(chi, covariate, _forward_chi(lines @ lines.T, lines @ level))
        log_factor = (chi * PROGNOSTIC_CHI / (1 + PROGNOSTIC_CHI) - np.log1p(PROGNOSTIC_CHI)) / 2
        return expit(logit(PROGNOSTIC_CHANCE) + log_factor)

    @cached_property
    def risk_tables(self) -> list[np.ndarray]:
        """What each covariate's bins add to baseline risk: the null's prognosis, as lines."""
        lines, covariate = self.lines()
        counted = np.flatnonzero(((self.owner >= 0) & (self.prognostic > 0.5))[covariate])
        tables = [np.zeros(len(bins.counts)) for bins in self._bins]
        lines = lines[counted] - lines[counted].mean(axis=1, keepdims=True)
        level = means(self.trial.subject, self.assigned.null.untreated)
        slopes = (
            np.linalg.lstsq(lines @ lines.T, lines @ level, rcond=1e-8)[0] if len(counted) else []
        )
        for shape, slope in zip(counted, slopes, strict=True):
            j, low, high, _, constant, line = covariate[shape], *self._plain.table[shape, :5]
            own = slice(int(low), int(high))
            tables[j][own] += slope * (constant + line * self._bins[j].values[own])
        return tables

    @cached_property
    def risk_shares(self) -> np.ndarray:
        """Each candidate's share of the variance of baseline risk."""
        parts = [
            table[binned] for table, binned in zip(self.risk_tables, self._binned, strict=True)
        ]
        risk = np.sum(parts, axis=0)
        shares = np.array([np.cov(part, risk)[0, 1] for part in parts]) / (risk.var(ddof=1) or 1)
        return np.bincount(self.owner + 1, shares, self.candidates + 1)[1:]

    @cached_property
    def bins(self) -> list[Bins]:
        return [*self._bins, Bins.learn(risk_score(self.risk_tables, self._binned))]

    @cached_property
    def shapes(self) -> Shapes:
        return Shapes.of(self.bins)

    @cached_property
    def binned(self) -> np.ndarray:
        """Covariates x patients."""
        return np.vstack([self._binned, self.bins[-1](risk_score(self.risk_tables, self._binned))])

    def _weights(self, usable: np.ndarray, share: float) -> np.ndarray:
        """Equation 4's weights. A candidate with several columns shares its own among them."""
        owner = self.owner
        usable = usable & np.array([len(bins.counts) > 1 for bins in self._bins])
        prognostic = share * usable * self.prognostic / max(usable @ self.prognostic, 1)
        alike = usable / np.where(owner < 0, 1, np.bincount(owner + 1)[owner + 1])
        return prognostic + (1 - prognostic.sum()) * alike / max(alike.sum(), 1e-300)

    @cached_property
    def prognosis_weights(self) -> np.ndarray:
        return np.append(
            self._weights(np.ones(len(self._bins), bool), self.prior.prognosis.prognostic_share), 0
        )

    @cached_property
    def effect_weights(self) -> np.ndarray:
        usable = self.owner >= 0
        if self.trial.gaps is not None:
            # The effect among those who lack a confounder cannot be told from the confounding.
            marks = (self.values[:, :, None] == self.trial.gaps[:, None]).all(axis=0)
            usable &= ~marks.any(axis=1)
        study = self.trial.study[self.first]
        if study.any():
            usable &= [not is_constant(study, binned) for binned in self._binned]
        if not (weights := self._weights(usable, self.prior.effect.prognostic_share)).any():
            raise DataError("No candidate differs between the patients of any one study.")
        has_risk = len(self.bins[-1].counts) > 1 and self.risk_shares.max() < ONE_CANDIDATE
        share = self.prior.risk_share * has_risk
        return np.append((1 - share) * weights, share)


def risk_score(tables: list[np.ndarray], binned: np.ndarray) -> np.ndarray:
    return np.sum([table[own] for table, own in zip(tables, binned, strict=True)], axis=0)


def _forward_chi(gram: np.ndarray, score: np.ndarray) -> np.ndarray:
    """Each column's squared z beside the stronger ones, so that proxies get no credit."""
    gram, score, chi = gram.copy(), score.copy(), np.zeros(len(score))
    floor = OWN_SHARE * np.diag(gram) + 1e-300
    taken = np.zeros(len(score), bool)
    while True:
        chi[~taken] = (score**2 / np.maximum(np.diag(gram), floor))[~taken]
        best = np.argmax(np.where(taken, -1, chi))
        if taken[best] or chi[best] < PROGNOSTIC_CHI:
            return chi
        taken[best] = True
        share = gram[best] / max(gram[best, best], floor[best])
        gram = gram - np.outer(share, gram[best])
        score = score - share * score[best]
