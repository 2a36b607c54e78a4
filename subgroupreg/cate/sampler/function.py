"""One function of the covariates in a chain: its terms, and its ridges."""

from dataclasses import dataclass

import numpy as np

from ..._kernels import terms as kernel
from ..prior import FunctionPrior, Schedule
from ..shapes import Shapes
from .likelihood import Residuals

# In a small trial, a term need only rest on one patient in so many.
SMALL_TRIAL = 8

# Each term's two shapes, and its coefficient's prior scale.
TermsHeld = tuple[np.ndarray, np.ndarray]


def draw_index(log_weights: np.ndarray, generator: np.random.Generator) -> np.ndarray:
    """Along the last axis, by the Gumbel maximum."""
    return np.argmax(log_weights + generator.gumbel(size=log_weights.shape), axis=-1)


def ridge_log_factors(
    score: np.ndarray, information: np.ndarray, variances: np.ndarray
) -> np.ndarray:
    """Equation 9: for each prior variance, the log Bayes factor of independent coefficients.

    ``score`` ends in an axis for the coefficients, and the result in one for the variances.
    """
    spread = 1 + information[:, None] * variances
    return (score**2 @ (variances / spread) - np.log(spread).sum(axis=0)) / 2


@dataclass(frozen=True)
class RidgeBlock:
    """Columns whose coefficients share a normal prior, with a scale that may be zero."""

    shapes: np.ndarray
    columns: np.ndarray
    scales: tuple[float, ...]
    shares: tuple[float, ...]
    # Each column's scale, relative to the others'.
    relative: np.ndarray | float = 1.0
    # Whether one column stands for all the shapes. ``relative`` then has each shape's part in it.
    is_one_column: bool = False


class Ridge:
    def __init__(self, block: RidgeBlock, multiplier: np.ndarray) -> None:
        self.shapes = block.shapes
        self.relative = block.relative
        self.multiplier = multiplier
        self.columns = block.columns
        if np.ndim(block.relative) and not block.is_one_column:
            self.columns = block.columns * np.reshape(block.relative, (-1, 1))
        self.variances = np.square(block.scales) / max(self.columns.var(axis=1).sum(), 1e-12)
        self.log_prior = np.log(block.shares)
        self.coefs = np.zeros(len(block.columns))
        self.is_on = False
        # Uncentred, and before the multiplier.
        self.fitted = np.zeros(len(multiplier))
        # What the centring has added to the function's constant.
        self.shift = 0.0

    def reweigh(self, weight: np.ndarray) -> None:
        self.weight = weight * self.multiplier
        own = self.weight * self.multiplier
        self.means = self.columns @ own / own.sum()
        gram = (self.columns * own) @ self.columns.T - own.sum() * np.outer(self.means, self.means)
        information, self.axes = np.linalg.eigh(gram)
        self.information = information.clip(0)

    def update(self, state: Residuals) -> None:
        """The scale with the coefficients integrated out, and then those. They act centred."""
        resid = state.values
        generator = state.generator
        if self.is_on:
            resid = resid + self.multiplier * (self.fitted - self.means @ self.coefs)
        weighted = self.weight * resid
        score = (
            (self.columns @ weighted - self.means * weighted.sum()) @ self.axes / state.dispersion
        )
        information = self.information / state.dispersion
        log_factors = ridge_log_factors(score, information, self.variances)
        variance = self.variances[draw_index(self.log_prior + log_factors, generator)]
        if variance == 0 and not self.is_on:
            return
        posterior = variance / (1 + variance * information)
        # Turning the noise too keeps the draw from depending on the axes' signs.
        noise = np.sqrt(posterior) * (generator.standard_normal(len(score)) @ self.axes)
        coefs = self.axes @ (posterior * score + noise)
        fitted = coefs @ self.columns
        if state.accept(resid - self.multiplier * (fitted - self.means @ coefs)):
            self.shift -= self.means @ (coefs - self.coefs)
            self.coefs = coefs
            self.fitted = fitted
            self.is_on = variance > 0


class Function:
    """The prognosis, whose multiplier is 1, or an arm's effect, whose is the centred arm."""

    def __init__(
        self,
        shapes: Shapes,
        library: kernel.Library,
        weights: np.ndarray,
        multiplier: np.ndarray,
        ridges: list[RidgeBlock],
        prior: FunctionPrior,
        most_terms: int,
        schedule: Schedule,
    ) -> None:
        """``weights`` are the covariates'."""
        self.library = library
        self.multiplier = np.ascontiguousarray(multiplier)
        self.scales = np.array(prior.scales)
        self.shares = np.array(prior.scale_shares)
        self.ridges = [Ridge(block, self.multiplier) for block in ridges]
        allowed = weights > 0
        inclusion = schedule.looked_at * (weights + allowed / allowed.sum()) / 2
        self.terms = kernel.Terms(
            library,
            np.searchsorted(shapes.covariate, np.arange(len(weights) + 1)).astype(np.int64),
            shapes.prior,
            prior.concentration * weights,
            inclusion.clip(max=1),
            prior.birth_odds(most_terms),
            self.multiplier,
            prior.pair_share,
            schedule.birth_share,
            min(prior.fewest_patients, len(multiplier) / SMALL_TRIAL),
        )
        self.uniforms = kernel.UNIFORMS + len(weights)

    def update_terms(self, state: Residuals, precision: np.ndarray, steps: int) -> None:
        """Each term's scale given its coefficient, and then the steps of equation 8."""
        terms = self.terms
        generator = state.generator
        if count := terms.count:
            standard = terms.coefs[:count, None] / self.scales
            log_weights = np.log(self.shares / self.scales) - standard**2 / 2
            terms.scales[:count] = self.scales[draw_index(log_weights, generator)]
        fresh = self.scales[np.searchsorted(self.shares.cumsum()[:-1], generator.random(steps))]
        uniforms = generator.random((steps, self.uniforms))
        normals = generator.standard_normal(steps)
        terms.update(state.values, precision, uniforms, normals, fresh, state.excess)

    def held(self) -> TermsHeld:
        count = self.terms.count
        return self.terms.factors[:count].copy(), self.terms.scales[:count].copy()

    def take_up(self, held: TermsHeld) -> None:
        """Start from these terms, with coefficients of zero."""
        factors, scales = held
        self.terms.count = count = len(scales)
        self.terms.factors[:count] = factors
        self.terms.scales[:count] = scales

    def take_shift(self) -> float:
        """What the centring has added to the constant since this was last asked."""
        shift = self.terms.shift
        self.terms.shift = 0.0
        for ridge in self.ridges:
            shift = shift + ridge.shift
            ridge.shift = 0.0
        return shift

    def ridge_sum(self) -> np.ndarray | float:
        return sum(ridge.fitted for ridge in self.ridges if ridge.is_on)
