"""Results of the multidirectional separation penalty."""

from dataclasses import replace
from functools import cached_property
from typing import TYPE_CHECKING, ClassVar, NoReturn

import numpy as np
import pandas as pd
from scipy.special import entr

from ... import _parallel
from ..._notes import Note, listing
from ..._options import choice
from ...design.columns.table import Data
from ...design.encoder import NewRows
from ...design.units.subjects import Subjects, find_ids, read_subjects
from ...engines.bootstrap import OneByOne, Refit
from ...engines.classification import FirstStep, repeated_first_step
from ...engines.criteria import Criteria
from ...engines.mixing import Mixing
from ...engines.repeated.data import RepeatedData, column_sizes, new_subjects
from ...engines.repeated.mixture import SubjectMixture
from ...engines.separation.path import Separator, filled_subgroups
from ...engines.separation.resample import Reclimb, Regroup
from ...errors import DataError, OptionError
from ...report.summary import Facts, Section
from ...report.tables import part_section
from ...storage.schema import Classes
from ..base.inference import classified
from ..base.inference.prediction import MeanFunction
from ..base.inference.profiler import Profiler
from ..base.notes import FEWEST_CLUSTERS
from ..base.results import Results, subgroup_labels
from ..base.support import Support
from .estimate import MDSPEstimate
from .likelihood import MOST_PATTERNS, implied_mixing, kept_positive, subject_mixture
from .problem import SeparationProblem
from .support import check_separation, support_notes

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


class MDSPResults(Results):
    """Results of :class:`~subgroupreg.MultidirectionalSelection`.

    Standard errors are clustered by subject. Under ``estimates="classified"`` the estimates
    are the penalised ones, and the errors those of an unpenalised refit on the grouping.
    """

    _title = "Multidirectional separation penalty"
    _effects_by_term = True
    _estimate: MDSPEstimate
    _problem: SeparationProblem
    _method = "mdsp"
    _records: ClassVar[Classes] = {"mdsp estimate": MDSPEstimate, "mixing": Mixing}

    def _parameters(self) -> list[tuple[str, int | None, str]]:
        design = self._design
        filled = zip(*filled_subgroups(self._estimate.labels), strict=True)
        shared: list[tuple[str, int | None, str]] = [
            ("shared", None, t) for t in design.shared_names
        ]
        return shared + [("varying", int(g), design.varying_names[j]) for j, g in filled]

    @property
    def _too_few(self) -> np.ndarray:
        labels = self._estimate.labels
        columns, numbers = filled_subgroups(labels)
        sizes = (labels[:, columns] == numbers).sum(axis=0)
        if self._estimate.mixing:
            # The likelihood may leave a subgroup far fewer subjects than were labelled with it.
            sizes = np.minimum(sizes, self._mixture.sizes(self._evaluated[1]).round())
        few = sizes < FEWEST_CLUSTERS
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
        """The errors' correlation; under AR(1), between visits the usual time apart."""
        return (self._estimate.mixing or self._estimate).rho

    @cached_property
    def _data(self) -> RepeatedData:
        with _parallel.single_blas():
            return self._problem.standardised(self._estimate.corr)

    @cached_property
    def _mixture(self) -> SubjectMixture:
        if (mixture := subject_mixture(self._data, self._estimate)) is None:
            raise OptionError(
                f"The terms' subgroups combine in more than {MOST_PATTERNS} ways, which is too "
                "many for a likelihood or a posterior. Join terms with joint=, or remove some."
            )
        return mixture

    @cached_property
    def _mixing(self) -> Mixing:
        return self._estimate.mixing or implied_mixing(self._mixture, self._estimate)

    @cached_property
    def _evaluated(self) -> tuple[float, np.ndarray]:
        """The log-likelihood, and each subject's posterior over the combinations of subgroups."""
        return self._mixture.evaluate(self._mixing)

    @property
    def _criteria(self) -> Criteria:
        llf, posterior = self._evaluated
        size = len(self._mixing.params) + 1 + self._mixture.has_rho
        return Criteria.of(llf, size, float(entr(posterior).sum()), len(posterior))

    def _subgroups_of(self, column: int) -> pd.Index:
        return pd.RangeIndex(self._estimate.counts[column], name="subgroup")

    def _members_of(self, column: int) -> np.ndarray:
        """Combinations x one term's subgroups: whether each combination has that subgroup."""
        return self._mixture.patterns.labels[:, [column]] == self._subgroups_of(column).to_numpy()

    def _posterior_of(self, column: int) -> pd.DataFrame:
        values = self._evaluated[1] @ self._members_of(column)
        return pd.DataFrame(values, self._problem.subjects.ids, self._subgroups_of(column))

    def _first_step(self, term: str | None) -> tuple[FirstStep | None, pd.Index]:
        column = self._design.varying_names.index(self._term(term))
        if (mixing := self._estimate.mixing) is None:
            return None, self._subgroups_of(column)
        first = repeated_first_step(self._mixture, mixing)
        return first.merged(self._members_of(column)), self._subgroups_of(column)

    def _count_test(self) -> NoReturn:
        raise OptionError(
            "method='mdsp' has no test_k: each term has its own subgroups, and one of them is held "
            "at zero. res.supported compares it with a mixed model. For test_k, fit method='sgem' "
            "or 'fusion' with groups=."
        )

    @property
    def posterior(self) -> pd.DataFrame:
        """Each subject's probability of each subgroup; with several terms, for each term."""
        tables = {name: self._posterior_of(j) for j, name in enumerate(self._design.varying_names)}
        return pd.concat(tables, axis=1, names=["term"]) if len(tables) > 1 else tables.popitem()[1]

    def _new_profiler(self) -> Profiler | None:
        if (mixing := self._estimate.mixing) is None:
            return None
        positive = kept_positive(self._estimate, len(mixing.params))
        reported = len(self._names)
        offset, matrix = self._mixture.to_user
        surface = self._mixture.surface(mixing, positive)
        return Profiler(surface, offset[:reported], matrix[:reported], rescale=True)

    @property
    def individual_params(self) -> pd.DataFrame:
        """A row per subject; NaN where a term is zero at all of its visits."""
        names = self._design.varying_names
        return pd.DataFrame(self._estimate.coefs, self._problem.subjects.ids, names, copy=True)

    @property
    def labels(self) -> pd.DataFrame:
        """Each subject's subgroup for each term: 0 for no effect, then by ascending effect."""
        ids = self._problem.subjects.ids
        own = self._estimate.labels.T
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
        values = self._estimate.centres(self._estimate.params)
        subgroups = pd.RangeIndex(len(values), name="subgroup")
        return pd.DataFrame(values, subgroups, self._design.varying_names)

    def _shares(self, column: int) -> pd.Series:
        """Among the subjects in whom that term is not always zero."""
        labels = self._estimate.labels[:, column]
        if self._estimate.mixing:
            return self._posterior_of(column)[labels >= 0].mean()
        return pd.Series(labels[labels >= 0]).value_counts(normalize=True)

    def subgroup_effects(self, alpha: float = 0.05, *, interval: str | None = None) -> pd.DataFrame:
        """Return each term's subgroups that have members, with sizes, effects and intervals.

        ``subjects`` counts the labels. ``share`` is estimated with the effects.

        Parameters
        ----------
        alpha, interval
            As for ``conf_int``.

        Examples
        --------
        >>> data = sgr.datasets.simulate_mdsp(effects=[[2], [0]])
        >>> fit = sgr.fit("y ~ z1 + z2 | x1", data, "mdsp", groups="id")
        >>> fit.subgroup_effects()["share"].round(2).tolist()
        [0.5, 0.5]
        """
        frame = self._table(alpha, interval=interval).set_axis(self._names)
        rows = {}
        for column, (term, own) in enumerate(self.labels.items()):
            shares = self._shares(column)
            for g, size in own.value_counts().sort_index().items():
                values = frame.loc[f"g{g}.{term}"].to_dict() if g else {"estimate": 0.0}
                rows[term, int(g)] = {"subjects": size, "share": shares[g], **values}
        table = pd.DataFrame.from_dict(rows, "index").reindex(columns=["subjects", "share", *frame])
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

        This is equation 9 of Tang, Xue and Qu (2021), with ``params``, lambda and the path's
        correlation held.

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
        fitted = self._problem.subjects
        timed = fitted.time_name if self._estimate.corr == "ar1" else None
        wanted = (fitted.ids.name, timed) if timed else (fitted.ids.name,)
        new = self._design.encoder.encode(data, ["outcome", "shared", "varying"], wanted)
        if not len(new.rows):
            raise DataError("None of these visits has the outcome and all of the covariates.")
        subjects = read_subjects(
            new.labels[wanted[0]], new.labels.get(timed or ""), np.arange(len(new.rows))
        )
        assert subjects is not None
        coefs = self._coefs_given(new.outcome, new.parts["shared"], new.parts["varying"], subjects)
        return pd.DataFrame(coefs, subjects.ids, self._design.varying_names)

    def _coefs_given(
        self, outcome: np.ndarray, shared: np.ndarray, varying: np.ndarray, subjects: Subjects
    ) -> np.ndarray:
        """Subjects x terms: the penalised solution for these visits, with ``params`` held."""
        estimate = self._estimate
        time = subjects.visit_order if subjects.time is None else subjects.time
        sizes = column_sizes(self._design.varying)
        unit = float(self._design.outcome.std())
        rest = outcome - shared @ self.shared_params.to_numpy()
        panel, time = new_subjects(rest / unit, varying / sizes, subjects.codes, time)
        centres = np.nan_to_num(estimate.centres(estimate.params).T) * sizes[:, None] / unit
        found = Separator(estimate.correlation.whiten(panel, time)).path(
            estimate.grouping, [self.lam / unit], estimate.maxiter, estimate.tol, held=centres
        )[0]
        return np.where(found.labels < 0, np.nan, found.coefs * unit / sizes)

    @cached_property
    def _own_coefs(self) -> np.ndarray:
        """The fitted subjects' coefficients that go with ``params``."""
        if self._estimate.mixing is None:
            return self._estimate.coefs
        design = self._design
        with _parallel.single_blas():
            return self._coefs_given(
                design.outcome, design.shared, design.varying, self._problem.subjects
            )

    def predict(
        self, data: Data = None, which: str = "mean", *, history: Data = None
    ) -> pd.Series | pd.DataFrame:
        """Predict later visits of known subjects, or the fitted visits.

        A subject's coefficients are those of :meth:`estimate_subjects`. Under
        ``estimates="classified"`` they are its ``individual_params``.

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
        new, coefs = self._rows_and_coefs(data, which, history)
        return self._predicted(new, which, self.shared_params.to_numpy(), coefs)

    def _rows_and_coefs(self, data: Data, which: str, history: Data) -> tuple[NewRows, np.ndarray]:
        """The rows, and the coefficients of each row's subject."""
        subjects = self._problem.subjects
        parts = ["shared", "varying"] if which == "mean" else ["effect"]
        new = self._design.encode(data, parts, (subjects.ids.name,))
        coefs = self._own_coefs
        if data is None:
            return new, coefs[subjects.codes]
        ids = new.labels[subjects.ids.name]
        at = subjects.positions(ids)
        if history is not None:
            others = self.estimate_subjects(history)
            place = find_ids(others.index, ids)
            at = np.where(place < 0, at, len(coefs) + place)
            coefs = np.vstack([coefs, others])
        if (at < 0).any():
            raise DataError(
                f"{subjects.ids.name!r} has subjects that the fit never saw: "
                f"{listing(ids[at < 0].unique())}. Pass their first visits as history=."
            )
        return new, coefs[at]

    def _predicted(
        self, new: NewRows, which: str, shared: np.ndarray, coefs: np.ndarray
    ) -> pd.Series | pd.DataFrame:
        if which == "mean":
            terms = np.column_stack([new.parts["shared"], new.parts["varying"]])[:, None]
        else:
            terms = new.parts["effect"]
        varying = terms[..., len(shared) :]
        own = np.where(varying == 0, 0, varying * coefs[:, None]).sum(axis=2)
        names = self._design.outcome_name if which == "mean" else self._effect_columns
        return self._spread(new, terms[..., : len(shared)] @ shared + own, names)

    def _mean_function(self, data: Data, **options: object) -> MeanFunction:
        """A subject's coefficients move with the nearest subgroup's."""
        estimate = self._estimate
        new, coefs = self._rows_and_coefs(data, "mean", options.get("history"))
        distances = np.abs(coefs - estimate.centres(estimate.params)[:, None])
        nearest = np.nan_to_num(distances, nan=np.inf).argmin(axis=0)

        def mean_at(params: np.ndarray) -> np.ndarray:
            moves = np.take_along_axis(estimate.centres(params - estimate.params), nearest, axis=0)
            shared = params[: len(self._design.shared_names)]
            return self._predicted(new, "mean", shared, coefs + moves).to_numpy()

        return mean_at

    def _check(self) -> Support:
        with _parallel.single_blas():
            return check_separation(self._design, self._data, self._estimate)

    def _support_notes(self, support: Support) -> list[Note]:
        return support_notes(support, self._estimate)

    def test_homogeneity(self, *args: object, **options: object) -> NoReturn:
        """Refuse: the terms of this method need not have been randomised."""
        raise OptionError(
            "method='mdsp' has no test_homogeneity: its terms, such as time, are not assigned at "
            "random. res.supported compares it with a mixed model. For a randomised arm, "
            "fit method='sgem' or 'fusion' with groups=."
        )

    def _refitter(self) -> tuple[Refit, int, int]:
        estimate = self._estimate
        data = self._data
        if mixing := estimate.mixing:
            positive = kept_positive(estimate, len(mixing.params))
            climb = Reclimb(self._mixture, mixing, positive, len(estimate.params))
            return OneByOne(climb), data.panel.subjects, 5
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
        notes = super()._notes()
        if self._estimate.mixing:
            return [*notes, Note(classified.LIKELIHOOD)]
        text = "Standard errors are cluster-robust but conditional on the grouping, so too small."
        return [*notes, Note(classified.BIASED)] + [Note(text)] * (self._draws is None)

    def _facts(self) -> Facts:
        estimate = self._estimate
        facts: Facts = [
            ("Subgroups per term", ", ".join(map(str, estimate.counts))),
            ("Lambda", f"{self.lam:.4g}" + " (by GCV)" * (len(estimate.path) > 1)),
            ("Correlation", estimate.corr),
        ]
        facts += [("Rho", self.rho)] * (estimate.corr != "independence")
        facts += [("Visit spacing", f"{estimate.spacing:g}")] * (estimate.corr == "ar1")
        if estimate.mixing is None:
            return [*facts, ("Estimates", "classified")]
        facts += [("Estimates", "likelihood"), ("Error scale", estimate.mixing.variance**0.5)]
        return [*facts, ("Log-likelihood", self.llf), ("BIC", self.bic)]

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
            Section("Subgroups", ["", "labelled", "share", "effect"], sizes, [0, 3, 4]),
            part_section("Non-zero subgroup effects", frame, "varying", alpha),
            part_section("Shared coefficients", frame, "shared", alpha),
        ]

    def plot_individual(self, term: str | None = None, *, ax: "Axes | None" = None) -> "Figure":
        """Draw each subject's effect of one term, beside its least-squares estimate."""
        from ...report.plots import figures

        term = self._term(term)
        design = self._design
        column = design.varying_names.index(term)
        x = design.varying[:, column]
        own = self.individual_params[term]
        squares = np.bincount(design.subject, x * x).clip(1e-300)
        alone = self._own_coefs[:, column] + np.bincount(design.subject, x * self.resid) / squares
        table = pd.DataFrame({"estimate": own, "alone": alone, "subgroup": self.labels[term]})
        return figures.individual(
            table,
            f"Effect of {term} on {design.outcome_name}",
            figures.canvas(ax, self._plot_title),
        )
