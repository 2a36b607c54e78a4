"""Results of the multidirectional separation penalty."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from .._notes import Note, listing
from .._options import choice
from ..design.subjects import read_subjects
from ..errors import DataError
from ..inference.bootstrap import Refit
from ..solvers.correlation import Correlation
from ..solvers.panel import Panel
from ..solvers.separation import Grouping, Separator
from ..solvers.separation_data import column_sizes, filled_subgroups
from .base import Results, part_section, subgroup_labels
from .summary import Section

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

    from ..models.mdsp import MultidirectionalSelection


@dataclass(frozen=True)
class MDSPEstimate:
    """All on the user's scale. ``coefs`` and ``labels`` are subjects x terms; -1 is no label."""

    counts: np.ndarray
    blocks: np.ndarray
    signed: bool
    params: np.ndarray
    cov: np.ndarray
    cov_type: str
    converged: bool
    coefs: np.ndarray
    labels: np.ndarray
    corr: str
    rho: float
    spacing: float
    criterion: str
    maxiter: int
    tol: float
    path: pd.DataFrame
    selection: pd.DataFrame
    notes: list[Note]

    @property
    def lam(self) -> float:
        return float(self.path.loc[self.path["selected"], "lam"].iloc[0])

    @property
    def grouping(self) -> Grouping:
        return Grouping(self.counts, self.blocks, self.signed)

    @property
    def correlation(self) -> Correlation:
        return Correlation(self.corr, self.rho, self.spacing)


class MDSPResults(Results):
    """Results of :class:`~subgroupreg.MultidirectionalSelection`.

    The estimates are the penalised ones. Their standard errors are cluster-robust, from
    an unpenalised refit on the grouping.
    """

    _title = "Multidirectional separation penalty"
    _effects_by_term = True
    _estimate: MDSPEstimate
    model: "MultidirectionalSelection"

    def _parameters(self) -> list[tuple[str, int | None, str]]:
        design, filled = self._design, zip(*filled_subgroups(self._estimate.labels), strict=True)
        shared: list[tuple[str, int | None, str]] = [
            ("shared", None, t) for t in design.shared_names
        ]
        return shared + [("varying", int(g), design.varying_names[j]) for j, g in filled]

    @property
    def k(self) -> Any:
        """Subgroups per term, counting the zero group; a dict by term where they differ."""
        counts = self._estimate.counts.tolist()
        uniform = len(set(counts)) == 1
        return counts[0] if uniform else dict(zip(self._design.varying_names, counts, strict=True))

    @property
    def lam(self) -> float:
        """The chosen lambda."""
        return self._estimate.lam

    @property
    def path(self) -> pd.DataFrame:
        """A row per ``lam``: ``rss``, ``df``, ``gcv``, how it ended and which was chosen."""
        return self._estimate.path.copy()

    @property
    def rho(self) -> float:
        """The working correlation; under AR(1), between visits the usual time apart."""
        return self._estimate.rho

    @property
    def individual_params(self) -> pd.DataFrame:
        """A row per subject; NaN where a term is zero at all of its visits."""
        names = self._design.varying_names
        return pd.DataFrame(self._estimate.coefs, self.model._subjects.ids, names, copy=True)

    @property
    def labels(self) -> pd.DataFrame:
        """Each subject's subgroup for each term: 0 for no effect, then by ascending effect."""
        ids, own = self.model._subjects.ids, self._estimate.labels.T
        names = self._design.varying_names
        return pd.DataFrame(
            {n: subgroup_labels(v, 0, ids) for n, v in zip(names, own, strict=True)}
        )

    def _row_labels(self, term: str | None) -> pd.Series:
        own = self._estimate.labels[:, self._design.varying_names.index(self._term(term))]
        return subgroup_labels(own[self.model._subjects.codes], 0, self._design.index)

    @property
    def subgroup_params(self) -> pd.DataFrame:
        """Each term's effect in each subgroup, from 0; NaN for a subgroup without members."""
        names, count = self._design.varying_names, self._estimate.counts.max()
        values = np.full((count, len(names)), np.nan)
        columns, labels = filled_subgroups(self._estimate.labels)
        values[0], values[labels, columns] = (
            0,
            self._estimate.params[len(self._design.shared_names) :],
        )
        return pd.DataFrame(values, pd.RangeIndex(count, name="subgroup"), names)

    def subgroup_effects(self, alpha: float = 0.05) -> pd.DataFrame:
        """Return each term's subgroups that have members, with sizes, effects and intervals.

        Examples
        --------
        >>> data = sgr.datasets.simulate_mdsp(effects=[[2], [0]])
        >>> fit = sgr.fit("y ~ z1 + z2 | x1", data, "mdsp", groups="id")
        >>> fit.subgroup_effects()["share"].tolist()
        [0.5, 0.5]
        """
        frame, rows = self.summary_frame(alpha), {}
        for term, own in self.labels.items():
            for g, size in own.value_counts().sort_index().items():
                values = frame.loc[f"g{g}.{term}"].iloc[3:].to_dict() if g else {"estimate": 0.0}
                rows[term, int(g)] = {"subjects": size, "share": size / own.count(), **values}
        table = pd.DataFrame.from_dict(rows, "index").reindex(
            columns=["subjects", "share", *frame.columns[3:]]
        )
        return table.rename(columns={"estimate": "effect"}).rename_axis(["term", "subgroup"])

    def _effects(self, alpha: float) -> pd.DataFrame:
        return self.subgroup_effects(alpha).rename(columns={"effect": "estimate"}).reset_index()

    @property
    def _criterion_column(self) -> str:
        return "bic" if self._estimate.criterion == "mixture" else "mbic"

    @property
    def _fitted(self) -> np.ndarray:
        return self.predict().to_numpy()

    def estimate_subjects(self, data: Any) -> pd.DataFrame:
        """Estimate new subjects' coefficients from their first visits.

        This is equation 9 of Tang, Xue and Qu (2021), with the subgroup effects, the
        shared coefficients, lambda and the correlation held at their fitted values.

        Parameters
        ----------
        data : DataFrame
            Their visits, with the outcome and the ``groups`` (and ``time``) columns.

        Returns
        -------
        DataFrame
            As ``individual_params``.

        Examples
        --------
        >>> simulate = sgr.datasets.simulate_mdsp
        >>> fit = sgr.fit("y ~ z1 + z2 | x1", simulate(), "mdsp", groups="id")
        >>> fit.estimate_subjects(simulate(subjects=4, visits=6, rng=1)).shape
        (4, 1)
        """
        estimate, fitted, names = self._estimate, self.model._subjects, self._design.varying_names
        timed = fitted.time_name if estimate.corr == "ar1" else None
        wanted = (fitted.ids.name, timed) if timed else (fitted.ids.name,)
        new = self._design.encoder.encode(data, ["outcome", "shared", "varying"], wanted)
        if not len(new.rows):
            raise DataError("None of these visits has the outcome and all of the covariates.")
        subjects = read_subjects(
            new.labels[wanted[0]], new.labels.get(timed or ""), np.arange(len(new.rows))
        )
        assert subjects is not None
        time = subjects.visit_order if subjects.time is None else subjects.time
        rows, sizes = np.lexsort((time, subjects.codes)), column_sizes(self._design.varying)
        rest = new.outcome - new.parts["shared"] @ self.shared_params.to_numpy()
        unit = float(self._design.outcome.std())
        varying = new.parts["varying"][rows] / sizes
        panel = Panel.of(rest[rows] / unit, np.empty((len(rows), 0)), varying, subjects.codes[rows])
        centres = np.nan_to_num(self.subgroup_params.to_numpy().T) * sizes[:, None] / unit
        found = Separator(estimate.correlation.whiten(panel, time[rows])).path(
            estimate.grouping, [self.lam / unit], estimate.maxiter, estimate.tol, held=centres
        )[0]
        return pd.DataFrame(
            np.where(found.labels < 0, np.nan, found.coefs * unit / sizes), subjects.ids, names
        )

    def predict(self, data: Any = None, which: str = "mean", *, history: Any = None) -> Any:
        """Predict later visits of known subjects, or the fitted visits.

        Parameters
        ----------
        data : DataFrame, optional
            With the ``groups`` column. Rows with a missing value come back as NaN, as
            do rows that need an effect which the subject's visits did not show.
        which : {"mean", "effect"}
            The expected outcome, or the subject's own treatment effect.
        history : DataFrame, optional
            Earlier visits of new subjects, for :meth:`estimate_subjects`. They take
            the place of any fitted subject with the same id.

        Examples
        --------
        >>> data = sgr.datasets.simulate_mdsp()
        >>> fit = sgr.fit("y ~ z1 + z2 | x1", data[data["time"] < 10], "mdsp", groups="id")
        >>> len(fit.predict(data[data["time"] == 10]))
        40
        """
        choice("which", which, ("mean", "effect"))
        subjects, parts = (
            self.model._subjects,
            ["shared", "varying"] if which == "mean" else ["effect"],
        )
        new, coefs = self._rows(data, parts, (subjects.ids.name,)), self._estimate.coefs
        if data is None:
            coefs = coefs[subjects.codes]
        else:
            ids = new.labels[subjects.ids.name]
            at = subjects.positions(ids)
            if history is not None:
                others = self.estimate_subjects(history)
                place = others.index.get_indexer(pd.Index(ids, tupleize_cols=False))
                at, coefs = np.where(place < 0, at, len(coefs) + place), np.vstack([coefs, others])
            if (at < 0).any():
                raise DataError(
                    f"{subjects.ids.name!r} has subjects that the fit never saw: "
                    f"{listing(ids[at < 0].unique())}. Pass their first visits as history=."
                )
            coefs = coefs[at]
        shared = self.shared_params.to_numpy()
        if which == "mean":
            terms = np.column_stack([new.parts["shared"], new.parts["varying"]])[:, None]
        else:
            terms = new.parts["effect"]
        own = terms[..., len(shared) :]
        values = terms[..., : len(shared)] @ shared + np.where(
            own == 0, 0, own * coefs[:, None]
        ).sum(axis=2)
        return self._spread(
            new, values, self._design.outcome_name if which == "mean" else self._effect_columns
        )

    def _refitter(self) -> tuple[Refit, int, int]:
        return (*self.model._refitter(self._estimate), 5)

    def _notes(self) -> list[Note]:
        text = (
            "Standard errors are cluster-robust and conditional on the grouping: they ignore that "
            "it was chosen from these data, and are too small. bootstrap() repeats the grouping."
        )
        return super()._notes() + [Note(text)] * (self._draws is None)

    def _facts(self) -> list[tuple[str, Any]]:
        estimate = self._estimate
        facts: list[tuple[str, Any]] = [
            ("Subgroups per term", ", ".join(map(str, estimate.counts))),
            ("Lambda", f"{self.lam:.4g}" + " (by GCV)" * (len(estimate.path) > 1)),
            ("Correlation", estimate.corr),
        ]
        facts += [("Rho", self.rho)] * (estimate.corr != "independence")
        return facts + [("Visit spacing", f"{estimate.spacing:g}")] * (estimate.corr == "ar1")

    def _sections(self, frame: pd.DataFrame, alpha: float) -> list[Section]:
        sizes = [
            [
                f"{row.term}: subgroup {row.subgroup}" + " (no effect)" * (row.subgroup == 0),
                row.subjects,
                row.share,
                row.estimate,
            ]
            for row in self._effects(alpha).itertuples()
        ]
        return [
            Section("Subgroups", ["", "subjects", "share", "effect"], sizes, [0, 3, 4]),
            part_section("Non-zero subgroup effects", frame, "varying", alpha),
            part_section("Shared coefficients", frame, "shared", alpha),
        ]

    def plot_individual(self, term: str | None = None, *, ax: "Axes | None" = None) -> "Figure":
        """Draw each subject's effect of one term, beside its least-squares estimate."""
        from .. import plots

        return plots.individual(self, self._term(term), ax)
