"""A separation's estimate, and how it is made from the engine's path."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from ..._notes import Note
from ...engines.mixing import Mixing
from ...engines.penalties import Loss
from ...engines.refit import refit
from ...engines.repeated.correlation import Correlation
from ...engines.repeated.data import RepeatedData
from ...engines.separation.path import Grouping, filled_subgroups, in_ascending_order, lowest_gcv
from ..base.inference.estimates import Estimate
from .notes import refit_notes, separation_notes
from .problem import SeparationFit


@dataclass(frozen=True)
class MDSPEstimate(Estimate):
    """All on the user's scale. ``coefs`` and ``labels`` are subjects x terms; -1 is no label."""

    # The penalised shared and subgroups' coefficients.
    classified: np.ndarray
    # None where those are what is reported. Its parameters include the shares.
    mixing: Mixing | None
    counts: np.ndarray
    blocks: np.ndarray
    signed: bool
    coefs: np.ndarray
    labels: np.ndarray
    corr: str
    # That of the path.
    rho: float
    spacing: float
    criterion: str
    maxiter: int
    tol: float
    path: pd.DataFrame

    @property
    def lam(self) -> float:
        return float(self.path.loc[self.path["selected"], "lam"].iloc[0])

    @property
    def grouping(self) -> Grouping:
        return Grouping(self.counts, self.blocks, self.signed)

    @property
    def correlation(self) -> Correlation:
        return Correlation(self.corr, self.rho, self.spacing)

    def centres(self, params: np.ndarray) -> np.ndarray:
        """Subgroups x terms, from the shared and subgroups' coefficients; NaN without members."""
        values = np.full((self.counts.max(), len(self.counts)), np.nan)
        columns, numbers = filled_subgroups(self.labels)
        values[0] = 0
        values[numbers, columns] = params[len(params) - len(columns) :]
        return values


_PATH_COLUMNS = ("lam", "rss", "df", "gcv", "iterations", "converged")


def separation_estimate(
    timed: bool, data: RepeatedData, fit: SeparationFit, criterion: str, maxiter: int, tol: float
) -> tuple[MDSPEstimate, list[Note]]:
    """The penalised estimate, and those of its notes that would hold for other estimates."""
    grouping = fit.grouping
    panel = fit.separator.panel
    at = lowest_gcv(fit.path, len(panel.outcome))
    best = in_ascending_order(fit.path[at], grouping)
    columns, labels = filled_subgroups(best.labels)
    own = panel.varying[:, columns] * (best.labels[:, columns] == labels)[panel.subject]
    refitted = refit(np.column_stack([panel.shared, own]), panel.outcome, Loss(), panel.subject)
    matrix, offset = data.linear_map(columns)
    cov = refitted.mapped(matrix, offset).cov

    back = np.argsort(data.subjects)
    units = data.scale / data.sizes
    table = {name: [getattr(s, name) for s in fit.path] for name in _PATH_COLUMNS}
    path = pd.DataFrame(table)
    selection = fit.selection.copy()
    path["lam"] *= data.scale
    path[["rss", "gcv"]] *= data.scale**2
    selection["mbic"] += 2 * np.log(data.scale)
    selection[["bic", "common_bic"]] += 2 * len(panel.outcome) * np.log(data.scale)
    params = offset + matrix @ np.append(best.shared, best.centres[columns, labels])
    lasting = separation_notes(fit, timed, best, maxiter)
    estimate = MDSPEstimate(
        counts=grouping.counts,
        blocks=grouping.blocks,
        signed=grouping.signed,
        params=params,
        classified=params,
        mixing=None,
        interval="normal",
        cov=cov,
        cov_type="conditional",
        converged=best.converged,
        coefs=np.where(best.labels < 0, np.nan, best.coefs * units)[back],
        labels=best.labels[back],
        corr=fit.correlation.kind,
        rho=fit.correlation.rho,
        spacing=fit.correlation.spacing,
        criterion=criterion,
        maxiter=maxiter,
        tol=tol,
        path=path.assign(selected=path.index == at),
        selection=selection,
        notes=lasting + refit_notes(cov),
    )
    return estimate, lasting
