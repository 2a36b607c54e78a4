"""Results of the multidirectional separation penalty."""

from dataclasses import replace
from typing import TYPE_CHECKING, ClassVar, NoReturn

import numpy as np
import pandas as pd

from ... import _parallel
from ..._notes import Note, listing
from ..._options import choice
from ...design.columns import Data
from ...design.subjects import find_ids, read_subjects
from ...engines.separation.data import column_sizes, filled_subgroups, new_subjects
from ...engines.separation.path import Separator
from ...engines.separation.resample import Regroup
from ...errors import DataError, OptionError
from ...evidence.bootstrap import OneByOne, Refit
from ...report.summary import Facts, Section
from ...report.tables import part_section
from ...storage.schema import Classes
from ..base.notes import FEWEST_CLUSTERS
from ..base.results import Results, subgroup_labels
from ..base.support import Support
from .estimate import MDSPEstimate
from .problem import SeparationProblem

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


class MDSPResults(Results):
    """Results of :class:`~subgroupreg.MultidirectionalSelection`.

    The estimates are the penalised ones. Their standard errors are cluster-robust, from
    an unpenalised refit on the grouping.
    """

    _title = "Multidirectional separation penalty"
    _effects_by_term = True
    _estimate: MDSPEstimate
    _problem: SeparationProblem
    _method = "mdsp"
    _records: ClassVar[Classes] = {"mdsp estimate": MDSPEstimate}

    def _parameters(self) -> list[tuple[str, int | None, str]]:
        design, filled = self._design, zip(*filled_subgroups(self._estimate.labels), strict=True)
        shared: list[tuple[str, int | None, str]] = [
            ("shared", None, t) for t in design.shared_names
        ]
        return shared + [("varying", int(g), design.varying_names[j]) for j, g in filled]

    @property
    def _too_few(self) -> np.ndarray:
        labels = self._estimate.labels
        columns, numbers = filled_subgroups(labels)
        few = (labels[:, columns] == numbers).sum(axis=0) < FEWEST_CLUSTERS
        return np.append(
            np.full(len(self._design.shared_names), len(labels) < FEWEST_CLUSTERS), few
        )

    @property
    def k(self) -> int | dict[str, int]:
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
        return pd.DataFrame(self._estimate.coefs, self._problem.subjects.ids, names, copy=True)

    @property
    def labels(self) -> pd.DataFrame:
        """Each subject's subgroup for each term: 0 for no effect, then by ascending effect."""
        ids, own = self._problem.subjects.ids, self._estimate.labels.T
        names = self._design.varying_names
        return pd.DataFrame(
            {n: subgroup_labels(v, 0, ids) for n, v in zip(names, own, strict=True)}
        )

    def _row_labels(self, term: str | None) -> pd.Series:
        own = self._estimate.labels[:, self._design.varying_names.index(self._term(term))]
        return subgroup_labels(own[self._problem.subjects.codes], 0, self._design.index)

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

    def estimate_subjects(self, data: Data) -> pd.DataFrame:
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
        estimate, fitted, names = self._estimate, self._problem.subjects, self._design.varying_names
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
        sizes = column_sizes(self._design.varying)
        rest = new.outcome - new.parts["shared"] @ self.shared_params.to_numpy()
        unit = float(self._design.outcome.std())
        panel, time = new_subjects(rest / unit, new.parts["varying"] / sizes, subjects.codes, time)
        centres = np.nan_to_num(self.subgroup_params.to_numpy().T) * sizes[:, None] / unit
        found = Separator(estimate.correlation.whiten(panel, time)).path(
            estimate.grouping, [self.lam / unit], estimate.maxiter, estimate.tol, held=centres
        )[0]
        return pd.DataFrame(
            np.where(found.labels < 0, np.nan, found.coefs * unit / sizes), subjects.ids, names
        )

    def predict(
        self, data: Data = None, which: str = "mean", *, history: Data = None
    ) -> pd.Series | pd.DataFrame:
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
            self._problem.subjects,
            ["shared", "varying"] if which == "mean" else ["effect"],
        )
        new, coefs = self._design.encode(data, parts, (subjects.ids.name,)), self._estimate.coefs
        if data is None:
            coefs = coefs[subjects.codes]
        else:
            ids = new.labels[subjects.ids.name]
            at = subjects.positions(ids)
            if history is not None:
                others = self.estimate_subjects(history)
                place = find_ids(others.index, ids)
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

    def _check(self) -> Support:
        chosen = self._estimate.selection.query("selected")
        weak = chosen.loc[chosen["common_bic"] <= chosen["bic"], "term"]
        finding = "these subgroups fit better than one effect for everyone"
        if len(weak):
            finding = f"one effect of {', '.join(weak)} for everyone fits as well as subgroups"
        return Support(None, f"No randomization check applies to mdsp; by BIC, {finding}.")

    def test_homogeneity(self, *args: object, **options: object) -> NoReturn:
        """Refuse: the terms of this method need not have been randomised."""
        raise OptionError(
            "method='mdsp' has no test_homogeneity: its terms, such as time, are not assigned at "
            "random. Compare bic with common_bic in res.selection or, for a randomised arm, "
            "fit method='sgem' or 'fusion' with groups=."
        )

    def _refitter(self) -> tuple[Refit, int, int]:
        estimate = self._estimate
        with _parallel.single_blas():
            data = self._problem.standardised(estimate.corr)
        whitened = replace(data, panel=estimate.correlation.whiten(data.panel, data.time))
        regroup = Regroup(
            whitened,
            estimate.grouping,
            estimate.lam,
            estimate.maxiter,
            estimate.tol,
            estimate.labels,
        )
        return OneByOne(regroup), data.panel.subjects, 5

    def _notes(self) -> list[Note]:
        text = (
            "Standard errors are cluster-robust and conditional on the grouping: they ignore that "
            "it was chosen from these data, and are too small. bootstrap() repeats the grouping."
        )
        return super()._notes() + [Note(text)] * (self._draws is None)

    def _facts(self) -> Facts:
        estimate = self._estimate
        facts: Facts = [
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
        from ...report import plots

        term, design = self._term(term), self._design
        x, own = design.varying[:, design.varying_names.index(term)], self.individual_params[term]
        squares = np.bincount(design.subject, x * x).clip(1e-300)
        alone = own + np.bincount(design.subject, x * self.resid) / squares
        table = pd.DataFrame({"estimate": own, "alone": alone, "subgroup": self.labels[term]})
        return plots.individual(
            table, f"Effect of {term} on {design.outcome_name}", plots.canvas(ax, self._arms)
        )
