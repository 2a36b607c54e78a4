"""The evidence of every model, in the trial and in each new deal of its arms."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np
from scipy import stats
from scipy.special import logsumexp

from .._parallel import stream
from ..evidence.assignment import Assignment
from ..evidence.null_fit import NullFit
from ..evidence.randomization import HiddenGroups
from ..evidence.trial import Trial
from .dense import Dense
from .models import DENSE, Models
from .scores import Scored, Scorer, log_factors, prior_sizes, quick_factors

# What the hidden groups' log-likelihood pays to stand beside the Bayes factors.
HIDDEN_PRICE, MOST_HIDDEN = 4.5, 2500
LEAST_SPREAD = 1.0
BOOTSTRAPS = 200
CELLS_AT_ONCE = 2**18


@dataclass(frozen=True)
class Evidence:
    pvalue: float
    # Of the candidates alone; and whether hidden groups outweigh them.
    named_pvalue: float
    hidden: bool
    candidate_pvalues: np.ndarray
    # Models x arms.
    scores: np.ndarray
    # The total that counts as a finding, and the score that one split alone needs for that.
    critical: float
    needed: float


class Search:
    def __init__(
        self,
        trial: Trial,
        assignment: Assignment,
        null: NullFit,
        models: Models,
        values: np.ndarray,
        closer: bool,
    ) -> None:
        self.trial, self.assignment, self.null, self.models = trial, assignment, null, models
        self.scorer, self.shapes = Scorer(trial, assignment, null, closer), models.shapes(values)
        self.sizes, self.arms = prior_sizes(trial.subject.max() + 1), assignment.centred.shape[1]

    def features(self, chosen: np.ndarray | slice) -> np.ndarray:
        first, second = self.models.factors[chosen].T
        features = self.shapes[first]
        features *= self.shapes[second]
        return features

    def blocks(self) -> Iterator[tuple[slice, Scored]]:
        step = max(CELLS_AT_ONCE // self.shapes.shape[1], 128)
        for start in range(0, len(self.models.prior), step):
            yield slice(start, start + step), self.scorer(self.features(slice(start, start + step)))

    def scores(self) -> np.ndarray:
        """Models x arms."""
        return np.vstack([scored.parts @ self.scorer.observed.T for _, scored in self.blocks()])

    def weigh(self, scores: np.ndarray) -> np.ndarray:
        """Each model's log posterior weight, up to a constant."""
        chi = (scores.astype(float) ** 2).sum(axis=1)
        return np.log(self.models.prior) + log_factors(chi, self.sizes, self.arms)[0]

    def likeliest_sources(self, scores: np.ndarray) -> set[int]:
        """Those of the best model, and of the best that splits on one covariate."""
        models, weights = self.models, self.weigh(scores)
        alone = np.where(models.splits & (models.owners[:, 1] < 0), weights, -np.inf)
        shapes = models.factors[[weights.argmax(), alone.argmax()]]
        return set(models.shapes.source[shapes[shapes > 0]].tolist())

    def _deal(self, reps: int, seed: int) -> tuple[np.ndarray, np.ndarray]:
        """The deals, and their arms with a row for each deal and arm."""
        assignment, generator = self.assignment, stream(seed, 0)
        deals = np.empty((reps, len(assignment.block)), np.int32)
        for i in range(reps):
            deals[i] = assignment.deal(generator)
        dealt, arms = np.empty((reps, self.arms, deals.shape[1]), np.float32), assignment.centred.T
        for i, deal in enumerate(deals):
            dealt[i] = arms[:, deal]
        return deals, self.scorer.studentised(dealt).reshape(reps * self.arms, -1)

    def test(
        self, reps: int, alpha: float, seed: int, hidden: bool, tick: Callable[[int], object]
    ) -> Evidence:
        """The statistic is the average Bayes factor, so each deal repeats the whole search."""
        models, arms, assignment = self.models, self.arms, self.assignment
        deals, dealt = self._deal(reps, seed)
        dealt *= np.float32(np.sqrt(1 + assignment.margin))

        count, single = models.owners.max() + 1, models.owners[:, 1] < 0
        # A candidate's own p-value rests on the models in which it stands alone.
        weights = np.column_stack(
            [single & (models.owners[:, 0] == j) for j in range(count)] + [np.ones(len(single))]
        )
        weights = (weights * models.prior[:, None]).astype(np.float32)
        scores, totals = np.empty((len(single), arms)), np.zeros((reps, count + 1))
        strongest = np.zeros(reps)
        for part, scored in self.blocks():
            scores[part] = scored.parts @ self.scorer.observed.T
            drawn = (dealt @ scored.parts.T).reshape(reps, arms, -1)
            chi = np.square(drawn, out=drawn).sum(axis=1)
            strongest = np.maximum(strongest, chi[:, single[part]].max(axis=1, initial=0))
            totals += quick_factors(chi, self.sizes, arms) @ weights[part]
            tick(len(scored.gain))
        each = log_factors((scores**2).sum(axis=1), self.sizes, arms)[0]
        own = np.array(
            [logsumexp(each[single], b=w + 1e-300) for w in weights[single].T.astype(float)]
        )
        own[:-1][~weights[:, :-1].any(axis=0)] = -np.inf
        named = np.r_[logsumexp(each, b=models.prior), np.log(totals[:, -1])]
        if len(models.dense) > 2:
            scored = self.scorer(self.features(models.dense))
            dense = Dense(self.scorer, scored, models.dense_weights, self.sizes)
            stacked = np.vstack([scores[models.dense].T, dealt @ scored.parts.T])
            found = dense.log_factors(stacked.reshape(reps + 1, arms, -1))
            named = np.logaddexp(named, np.log(DENSE) + logsumexp(found, axis=1))

        unnamed = self._hidden(deals, seed) if hidden else np.full(reps + 1, -np.inf)
        total, best = np.logaddexp(named, unnamed), np.log(totals[:, :-1].max(axis=1))
        pvalue = _pvalue(total)
        return Evidence(
            pvalue=pvalue,
            named_pvalue=_pvalue(named),
            hidden=bool(unnamed[0] > named[0]),
            candidate_pvalues=np.maximum([_pvalue(np.r_[v, best]) for v in own[:-1]], pvalue),
            scores=scores,
            critical=float(np.quantile(total[1:], 1 - alpha)),
            needed=float(np.sqrt(np.quantile(strongest, 1 - alpha))),
        )

    def _hidden(self, deals: np.ndarray, seed: int) -> np.ndarray:
        groups = HiddenGroups(self.assignment, self.null, MOST_HIDDEN, seed)
        # Hidden groups spread the treated out. Most deals show no sign of that, and need no fit.
        treatment = self.assignment.treatment
        exposure = np.abs(treatment - treatment.min(axis=0)).sum(axis=1)
        exposure, sizes = stats.zscore(exposure), stats.zscore(np.abs(groups.resid))
        orders = [np.arange(len(sizes)), *deals]
        spread = np.array([exposure[deal] @ sizes for deal in orders]) / np.sqrt(len(sizes))
        ratios, worth = np.full(len(orders), -np.inf), np.flatnonzero(spread > LEAST_SPREAD)
        for batch in (
            np.array_split(worth, 1 + len(worth) * len(sizes) // 10**6) if len(worth) else []
        ):
            ratios[batch] = groups(np.array([orders[i] for i in batch]))
        ratios[1:] *= 1 + 3 * self.assignment.margin
        return ratios / 2 - HIDDEN_PRICE

    def best_split(
        self,
        scores: np.ndarray,
        critical: float,
        deviation: np.ndarray,
        probability: np.ndarray,
        seed: int,
    ) -> tuple[int, float]:
        """The best split on the likeliest candidate, and the share of its estimate that is real.

        A parametric bootstrap about the fitted ``deviation`` (rows x arms) repeats the choice,
        in the draws that would also have been reported.
        """
        models, arms, splits = self.models, self.arms, np.flatnonzero(self.models.splits)
        expected, dealt = np.empty_like(scores), self._deal(BOOTSTRAPS, seed)[1]
        noise = np.empty((BOOTSTRAPS, arms, len(scores)), np.float32)
        pull = (deviation * self.scorer.mass[:, None]).astype(np.float32)
        for part, scored in self.blocks():
            noise[..., part] = (dealt @ scored.parts.T).reshape(BOOTSTRAPS, arms, -1)
            expected[part] = scored.features @ pull * (scored.gain / scored.size)[:, None]
        chi, log_prior = (scores**2).sum(axis=1), np.log(models.prior)
        # The rule names only candidates that the report ranks high.
        likely = np.append(probability > min(0.25, probability.max() / 2), True)
        offered = splits[(models.owners[splits] == probability.argmax()).any(axis=1)]
        offered = offered[likely[models.owners[offered]].all(axis=1)]
        best = offered[np.argmax(self.weigh(scores)[offered])]

        drawn = noise + expected.T.astype(np.float32)
        squares = np.square(drawn).sum(axis=1)
        totals = np.log(quick_factors(squares, self.sizes, arms) @ models.prior)
        reported = np.flatnonzero(totals >= min(critical, np.quantile(totals, 0.8)))
        won = splits[np.argmax((0.46 * squares[reported] + log_prior)[:, splits], axis=1)]
        luck = (noise[reported, :, won] * drawn[reported, :, won]).sum(axis=1)
        optimism = np.mean(luck / np.sqrt(squares[reported, won]))
        return int(best), float(np.clip(1 - optimism / np.sqrt(chi[best]), 0, 1))


def _pvalue(values: np.ndarray) -> float:
    """The observed statistic comes first."""
    return float(np.mean(values >= values[0] - 1e-6))
