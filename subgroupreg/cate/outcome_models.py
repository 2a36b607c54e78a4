"""The two models of the outcome that a doubly robust estimate may start from."""

import numpy as np
from scipy.linalg import solve_triangular
from scipy.special import logit

from .._codes import totals
from ..engines.regression import orthonormaliser
from ..regression.robust.outcomes import OutcomePredictions
from ..trial.null_fit import with_levels
from ..trial.prognosis import Prognosis, fit_prognosis
from .covariates import BinnedCovariates
from .fit import FittedModel
from .sampler.draws import PROGNOSIS
from .shapes import Shapes
from .stepwise import stepwise_fit, variance_blocks

# A column with fewer degrees of freedom than this is out of the fit, and adds nothing to its error.
NEGLIGIBLE_DF = 1e-3


def sampled_predictions(covariates: BinnedCovariates, fitted: FittedModel) -> OutcomePredictions:
    """From the model of the effect, without the sites' own effects, which stay in the residuals."""
    trial = covariates.trial
    model = fitted.model
    draws = model.draws
    # Arms x effects: how much of each effect the predictor has under each arm.
    settings = np.eye(len(model.shares) + 1)[:, 1:] - model.shares

    effects = np.concatenate(list(model.effect_draws(covariates.binned)), dtype=np.float32)
    effects = effects[trial.subject]
    linear = fitted.midway[:, None] + effects.mean(axis=1) @ settings.T
    linear += np.mean(fitted.linear - linear[np.arange(len(linear)), trial.arm])

    prognosis = draws.values(PROGNOSIS, covariates.binned).T[trial.subject]
    prognosis += trial.untreated @ draws.fixed.T
    errors = np.einsum("ab,idb->iad", settings.astype(np.float32), effects)
    errors += (prognosis - prognosis.mean(axis=1, keepdims=True))[:, None]
    errors -= errors.mean(axis=2, keepdims=True)
    errors /= np.float32(np.sqrt(draws.count - 1))
    return OutcomePredictions(linear, errors, fitted.df)


def smoothed_predictions(covariates: BinnedCovariates) -> OutcomePredictions:
    """From one penalised regression, which takes no chains (equation 34)."""
    trial = covariates.trial
    assert trial.propensity is not None
    arms = trial.treatment.shape[1]
    shapes = Shapes.of(covariates.bins[:-1], coarse=True)
    binned = covariates.binned[:-1]
    centre = covariates.assigned.model_shares
    lines, covariate = covariates.lines()
    lines = lines.T[trial.subject]
    log_odds = logit(trial.propensity[:, 1:])
    # What a penalty took off these would pass for an effect, or for a modifier of it.
    unpenalised = [
        np.ones(len(lines)),
        trial.adjusted_for,
        covariates.assigned.site_shares,
        trial.gap_contrasts,
        lines[:, covariates.prognostic[covariate] > 0.5],
        trial.propensity[:, 1:],
        log_odds,
    ]
    held = np.column_stack(unpenalised)
    held = held @ orthonormaliser(held)
    modifiers = _centred(np.hstack([lines, log_odds / 2]))
    tails = _centred(covariates.tails.T[trial.subject])
    weights = trial.sampling_weights * covariates.assigned.null.precision
    weights *= trial.sampling_weights.sum() / np.square(trial.sampling_weights).sum()
    site = with_levels(trial, covariates.assigned.assignment)

    def columns_of(treatment: np.ndarray, terms: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The fixed ones and the penalised ones."""
        products = (treatment - centre)[:, :, None] * modifiers[:, None]
        penalised = [_centred(terms[trial.subject]), tails, products.reshape(len(held), -1)]
        return np.hstack([held, treatment]), np.hstack(penalised)

    def fit(terms: np.ndarray) -> tuple[Prognosis, np.ndarray, np.ndarray]:
        fixed, penalised = columns_of(trial.treatment, terms)
        # Each term has a prior variance of its own, and so has each modifier, for all the arms.
        prognostic = terms.shape[1] + tails.shape[1]
        of_modifiers = prognostic + np.tile(np.arange(modifiers.shape[1]), arms)
        blocks = np.r_[variance_blocks(shapes, prognostic), of_modifiers]
        found = fit_prognosis(
            trial.family, trial.outcome, fixed, penalised, blocks, trial.offset, weights, group=site
        )
        by_patient = totals(
            trial.subject, np.column_stack([found.working.score, found.working.curvature])
            * (weights / found.dispersion)[:, None],
        )  # fmt: skip
        return found, by_patient[:, 0], by_patient[:, 1]

    chosen, found = stepwise_fit(shapes, binned, fit)
    terms = shapes.on(binned).columns(chosen).T
    is_used = np.r_[np.ones(held.shape[1] + arms, bool), found.df > NEGLIGIBLE_DF]
    observed = np.hstack(columns_of(trial.treatment, terms))
    root = _precision_root(observed[:, is_used], found, weights, is_used)

    coefs = np.r_[found.fixed_coefs, found.coefs]
    linear = []
    errors = []
    for setting in np.eye(arms + 1)[:, 1:]:
        columns = np.hstack(columns_of(np.tile(setting, (len(held), 1)), terms))
        linear.append(found.linear + (columns - observed) @ coefs)
        errors.append(solve_triangular(root, columns[:, is_used].T, lower=True).T)
    df = held.shape[1] - 1 + found.df.sum() + found.levels_df
    return OutcomePredictions(np.column_stack(linear), np.stack(errors, 1, dtype=np.float32), df)


def _centred(columns: np.ndarray) -> np.ndarray:
    return columns - columns.mean(axis=0)


def _precision_root(
    columns: np.ndarray, fit: Prognosis, weights: np.ndarray, is_used: np.ndarray
) -> np.ndarray:
    """The lower Cholesky factor of the used coefficients' posterior precision."""
    information = (columns.T * weights * fit.working.curvature) @ columns / fit.dispersion
    # As in the fit, a trace of a ridge holds a fixed coefficient that would run off.
    hold = np.full(len(fit.fixed_coefs), 1e-7 * information[0, 0])
    return np.linalg.cholesky(information + np.diag(np.r_[hold, fit.precision][is_used]))
