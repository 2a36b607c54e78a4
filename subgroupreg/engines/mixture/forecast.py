"""What a subject's visits so far imply: its class, its random effects, and its later course."""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import block_diag
from scipy.special import softmax

from ..._codes import first_rows, totals
from .individual import NormalMixtures, effects_given_visits, products_by_subject
from .patients import symmetric
from .predictor import Predictor

# With a link, the random intercept is summed over this grid, in its standard deviations. The sum
# is all but exact while the visits leave the intercept a spread of one step or more.
GRID = np.linspace(-6, 6, 481)


@dataclass(frozen=True)
class Visits:
    """Rows of subjects, who are numbered from 0. The outcome is NaN where it was not seen."""

    outcome: np.ndarray
    shared: np.ndarray
    varying: np.ndarray
    membership: np.ndarray
    random: np.ndarray
    treatment: np.ndarray
    offset: np.ndarray
    subject: np.ndarray

    @property
    def seen(self) -> np.ndarray:
        return ~np.isnan(self.outcome)

    def linear(self, fit: Predictor) -> np.ndarray:
        """Rows x classes, without the random effects."""
        return self.offset[:, None] + fit.layout.linear(fit.params, self.shared, self.varying)

    def log_odds(self, fit: Predictor) -> np.ndarray:
        """Subjects x classes, before any visit."""
        return self.membership[first_rows(self.subject)] @ fit.layout.logits(fit.params).T


@dataclass(frozen=True)
class NormalClass:
    """The subjects of a linear mixed model, were they all in one class."""

    error_variance: float
    # Where the shared and this class's coefficients are among the parameters.
    coefs: np.ndarray
    # Of the random effects, and then any personal effects, given each subject's visits.
    mean: np.ndarray
    cov: np.ndarray
    # Subjects x effects x coefficients: the fall in ``mean`` as the coefficients rise.
    shrinkage: np.ndarray
    # Of each subject's visits, up to a constant that the classes share.
    log_density: np.ndarray

    @classmethod
    def of(cls, fit: Predictor, visits: Visits, g: int) -> "NormalClass":
        layout = fit.layout
        subject = visits.subject
        error_variance = float(np.resize(fit.params[layout.scale], layout.k)[g])
        personal = fit.params[layout.effect_variance][g] if layout.variance == "random" else 0.0
        prior = block_diag(
            symmetric(fit.params[layout.covariance], layout.random),
            personal * np.eye(visits.treatment.shape[1]),
        )
        columns = np.column_stack([visits.random, visits.treatment]) * visits.seen[:, None]
        resid = np.nan_to_num(visits.outcome - visits.linear(fit)[:, g])
        mean, cov = effects_given_visits(resid, columns, subject, error_variance, prior)
        regressors = np.column_stack([visits.shared, visits.varying])
        shrinkage = cov @ products_by_subject(subject, columns, regressors) / error_variance

        # Woodbury's identity and the matrix determinant lemma.
        explained = (mean * totals(subject, columns * resid[:, None])).sum(axis=1)
        squares = (totals(subject, resid**2) - explained) / error_variance
        grams = products_by_subject(subject, columns, columns) / error_variance
        log_determinant = np.linalg.slogdet(np.eye(len(prior)) + grams @ prior)[1]
        log_determinant += totals(subject, 1.0 * visits.seen) * np.log(error_variance)
        coefs = np.r_[: layout.p, layout.p + g * layout.q + np.arange(layout.q)]
        return cls(error_variance, coefs, mean, cov, shrinkage, -(squares + log_determinant) / 2)


def own_values(
    fit: Predictor,
    cov: np.ndarray,
    visits: Visits,
    fixed: np.ndarray,
    random: np.ndarray,
    subject: np.ndarray,
    with_error: bool,
) -> NormalMixtures:
    """Of ``fixed`` times the coefficients plus ``random`` times the ``subject``'s own effects.

    The variance allows for the coefficients' covariance ``cov``, and ``with_error`` for the
    error of a new measurement.
    """
    classes = [NormalClass.of(fit, visits, g) for g in range(fit.layout.k)]
    log_odds = visits.log_odds(fit) + np.column_stack([each.log_density for each in classes])
    means, variances = np.empty((2, len(subject), len(classes)))
    for g, own in enumerate(classes):
        means[:, g] = fixed @ fit.params[own.coefs] + (random * own.mean[subject]).sum(axis=1)
        slopes = fixed - np.einsum("ia,iab->ib", random, own.shrinkage[subject])
        variances[:, g] = (
            np.einsum("ia,iab,ib->i", random, own.cov[subject], random)
            + (slopes @ cov[np.ix_(own.coefs, own.coefs)] * slopes).sum(axis=1)
            + own.error_variance * with_error
        )
    return NormalMixtures(softmax(log_odds, axis=1)[subject], means, variances)


def normal_course(fit: Predictor, cov: np.ndarray, visits: Visits) -> NormalMixtures:
    """A new measurement at each row, given its subject's outcomes."""
    fixed = np.column_stack([visits.shared, visits.varying])
    random = np.column_stack([visits.random, visits.treatment])
    found = own_values(fit, cov, visits, fixed, random, visits.subject, with_error=True)
    return NormalMixtures(found.weights, found.means + visits.offset[:, None], found.variances)


def linked_course(fit: Predictor, visits: Visits) -> np.ndarray:
    """The expected outcome at each row, given its subject's outcomes."""
    family = fit.family
    nuisance = fit.nuisance()
    linear = visits.linear(fit)
    seen = visits.seen
    nodes = GRID if fit.layout.random else np.zeros(1)
    sd = np.sqrt(fit.params[fit.layout.covariance].sum())

    def log_density(node: float) -> np.ndarray:
        logs = np.zeros_like(linear)
        if seen.any():
            logs[seen] = family.log_density(
                visits.outcome[seen], linear[seen] + sd * node, nuisance
            )
        return totals(visits.subject, logs) - node**2 / 2

    # Nodes x subjects x classes.
    posterior = softmax(visits.log_odds(fit) + np.array([*map(log_density, nodes)]), axis=(0, 2))
    expected = np.zeros(len(linear))
    for node, shares in zip(nodes, posterior, strict=True):
        expected += (shares[visits.subject] * family.mean(linear + sd * node, nuisance)).sum(axis=1)
    return expected
