"""The fitted surface that an analysis of format 2 holds in place of posterior draws."""

from dataclasses import dataclass

import numpy as np
from scipy.special import expit

from ...design.covariates.flexible import Expansion
from ...design.design import Design
from ...families.base import Family

STEP, LINE, PARABOLA = range(3)
ROWS_AT_ONCE = 5000


@dataclass(frozen=True)
class SoftShapes:
    """Functions of one column each. The first is the constant 1."""

    source: np.ndarray
    kind: np.ndarray
    centre: np.ndarray
    # A step with a negative width falls.
    width: np.ndarray
    cut: np.ndarray

    def __call__(self, values: np.ndarray) -> np.ndarray:
        """Shapes x rows."""
        result = np.empty((len(self.source), len(values)), np.float32)
        for j, (column, kind) in enumerate(zip(self.source, self.kind, strict=True)):
            place = (values[:, column] - self.centre[j]) / self.width[j]
            if kind == STEP:
                result[j] = expit(place.clip(-20, 20))
            else:
                result[j] = place.clip(-2.5, 2.5) ** (1 if kind == LINE else 2)
        return result


@dataclass(frozen=True)
class SoftSurface:
    # The effect is the constant plus these multiples (features x arms) of products of shapes.
    shapes: SoftShapes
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

    def effect(self, design: Design, candidates: np.ndarray) -> np.ndarray:
        """Rows x arms. Its shapes read an indicator for each level of an unordered candidate."""
        columns = []
        for source, own in zip(design.encoder.candidates, candidates.T, strict=True):
            has_indicators = source.unordered or len(source.levels) == 1
            columns += [own == j for j in range(len(source.levels))] if has_indicators else [own]
        values = np.column_stack(columns)
        first, second = self.factors.T
        blocks = map(self.shapes, np.array_split(1.0 * values, 1 + len(values) // ROWS_AT_ONCE))
        return self.constant + np.vstack([(b[first] * b[second]).T @ self.coefs for b in blocks])

    def difference(
        self, design: Design, parts: dict[str, np.ndarray], offset: np.ndarray, family: Family
    ) -> np.ndarray:
        effect = self.effect(design, parts["candidates"])
        control = self.level + offset + parts["untreated"] @ self.fixed_coefs - effect @ self.shares
        control = (control + self.expansion(parts["baseline"]) @ self.flexible_coefs)[:, None]
        return family.mean(control + effect, self.nuisance) - family.mean(control, self.nuisance)
