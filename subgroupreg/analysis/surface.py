"""What an analysis predicts for any patient."""

from dataclasses import dataclass, replace

import numpy as np

from ..design.design import Design
from ..design.flexible import Expansion
from ..engines.codes import within
from ..evidence.null_fit import NullFit
from ..methods.base.family import family_of
from .average import Average
from .models import Models, Shapes
from .setting import Setting


@dataclass(frozen=True)
class Surface:
    # The effect is the constant plus these multiples (features x arms) of products of shapes.
    shapes: Shapes
    factors: np.ndarray
    coefs: np.ndarray
    constant: np.ndarray
    # The linear predictor averaged over the arms, whose shares these are.
    level: float
    fixed_coefs: np.ndarray
    expansion: Expansion
    flexible_coefs: np.ndarray
    shares: np.ndarray
    nuisance: list[float]

    def effect(self, values: np.ndarray) -> np.ndarray:
        """Rows x arms."""
        first, second = self.factors.T
        blocks = map(self.shapes, np.array_split(values, 1 + len(values) // 5000))
        return self.constant + np.vstack([(b[first] * b[second]).T @ self.coefs for b in blocks])

    def difference(
        self,
        design: Design,
        parts: dict[str, np.ndarray],
        offset: np.ndarray,
        horizon: float | None,
    ) -> np.ndarray:
        family, effect = family_of(design, horizon), self.effect(parts["candidates"])
        control = self.level + offset + parts["untreated"] @ self.fixed_coefs - effect @ self.shares
        control = (control + self.expansion(parts["baseline"]) @ self.flexible_coefs)[:, None]
        return family.mean(control + effect, self.nuisance) - family.mean(control, self.nuisance)


def to_arms(setting: Setting) -> np.ndarray:
    """From effects of the arms of variance 1 to those of the arms themselves, by rows."""
    assignment = setting.assignment
    own = within(assignment.block, assignment.treatment)
    return np.linalg.lstsq(own, assignment.centred, rcond=None)[0].T


def make_surface(
    setting: Setting, models: Models, average: Average, null: NullFit, overall: np.ndarray
) -> Surface:
    """``null`` is the prognosis beside the average's deviation."""
    trial, fit, design = setting.trial, null.prognosis, setting.design
    fixed, flexible = (
        fit.fixed_coefs[: design.effect.shape[2]],
        fit.coefs[: trial.flexible.shape[1]],
    )
    nuisance = fit.working.state.tolist()
    if design.family == "survival":
        nuisance = [1.0] * len(family_of(design).positive)
    surface = Surface(
        models.shapes, models.factors[average.kept], average.coefs @ to_arms(setting),
        0 * overall, 0.0, fixed, setting.expansion, flexible,
        trial.treatment.mean(axis=0), nuisance,
    )  # fmt: skip
    untreated = design.encode(None, ["untreated"]).parts["untreated"]
    level = np.mean(fit.linear - trial.offset - trial.flexible @ flexible) - np.mean(
        untreated @ fixed
    )
    centre = np.average(surface.effect(setting.values), 0, trial.weights * fit.working.curvature)
    return replace(surface, constant=overall - centre, level=float(level))
