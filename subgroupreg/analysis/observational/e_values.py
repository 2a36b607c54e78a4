"""The E-value of VanderWeele and Ding (2017), and their ways from an effect to a log risk ratio."""

import numpy as np

# Up to this risk an odds ratio or a hazard ratio is taken as a risk ratio.
RARE = 0.15
# A standardised difference d is about a log odds ratio of 1.81 d (Chinn 2000), and half of that.
LOG_RISK_RATIO_A_SD = 0.91


def of_standardised(difference: np.ndarray) -> np.ndarray:
    return LOG_RISK_RATIO_A_SD * difference


def of_risk_difference(difference: np.ndarray, control_risk: float) -> np.ndarray:
    with np.errstate(divide="ignore", invalid="ignore"):
        return np.log((1 + difference / control_risk).clip(0))


def of_odds_ratio(log_ratio: np.ndarray, risk: float) -> np.ndarray:
    return log_ratio if risk < RARE else log_ratio / 2


def of_hazard_ratio(log_ratio: np.ndarray, risk: float) -> np.ndarray:
    if risk < RARE:
        return log_ratio
    with np.errstate(divide="ignore"):
        return np.log((1 - 0.5 ** np.exp(log_ratio / 2)) / (1 - 0.5 ** np.exp(-log_ratio / 2)))


def e_values(
    effect: np.ndarray, lower: np.ndarray, upper: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """From log risk ratios: that of the estimate, and that of the limit nearer to no effect."""
    nearest = np.maximum(np.maximum(lower, -upper), 0)
    ratios = np.exp([np.abs(effect), nearest])
    estimate, limit = ratios + np.sqrt(ratios * (ratios - 1))
    return estimate, limit
