"""Results in which each subgroup has one coefficient for every varying term."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from scipy.special import expit, logit

from ... import _parallel
from ..._options import whole
from ..._parallel import Run
from ...design.columns.table import Data
from ...design.design import Design
from ...engines.mixture.layout import Layout, effect_contrasts, family_layout
from ...errors import DataError, OptionError
from ...families.base import Family
from ...report.summary import Section
from ...report.tables import coefficient_section, part_section
from .checks import HomogeneityTest
from .inference.estimates import Estimate
from .results import Results
from .support import BLIND, NO_SUBGROUPS, PROPENSITY, Support, check_support, unchecked_classes
from .trial import randomization_test

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

# The full test seeks hidden groups among at most this many subjects.
MOST_HIDDEN = 20_000


def parameter_labels(
    layout: Layout, design: Design, family: Family
) -> list[tuple[str, int | None, str]]:
    groups = range(1, layout.k + 1)
    random = design.random_names
    labels: list[tuple[str, int | None, str]] = [("shared", None, t) for t in design.shared_names]
    labels += [("varying", g, term) for g in groups for term in design.varying_names]
    labels += [("variance", None, "sigma2")] * (layout.variance in ("equal", "random"))
    labels += [("variance", g, "sigma2") for g in groups if layout.by_subgroup]
    labels += [("nuisance", None, name) for name in (*family.positive, *family.bounded)]
    labels += [
        ("random", None, f"var({random[a]})" if a == b else f"cov({random[b]}, {random[a]})")
        for a, b in zip(*np.tril_indices(layout.random), strict=True)
    ]
    return labels + [
        ("membership", g, t) for g in groups[:-1] for t in design.membership_names[: layout.m]
    ]


@dataclass(frozen=True)
class SubgroupEstimate(Estimate):
    k: int


class SubgroupResults(Results):
    """What the mixtures and fusion have in common."""

    _estimate: SubgroupEstimate

    @property
    def k(self) -> int:
        """The number of subgroups."""
        return self._estimate.k

    @property
    def _seed(self) -> int:
        raise NotImplementedError

    def _check(self) -> Support:
        if self._design.has_classes:
            return unchecked_classes(self.k)
        if self.k == 1 and len(self._estimate.selection) == 1:
            return NO_SUBGROUPS
        support = check_support(self._design, self._seed)
        return support.without_subgroups(self._family.ratio) if self.k == 1 else support

    def _randomization_test(self, reps: int, run: Run) -> HomogeneityTest:
        reps = whole("reps", reps, 1)
        if self._design.treatment_name is None:
            raise OptionError("null='randomization' permutes the arms, so it needs a treatment.")
        with _parallel.single_blas():
            test = randomization_test(self._design, run.seed, MOST_HIDDEN)
            observed = test.statistic
        if test.is_blind:
            raise DataError(BLIND)
        name = "Randomization test that the effect is the same for everyone"
        draws = test.draws(reps, run)
        remarks = [PROPENSITY] * test.assignment.modelled
        if ratio := self._family.ratio:
            remarks.append(
                f"The effect tested is the {ratio}. A constant ratio is a varying difference."
            )
        return HomogeneityTest(
            name, self.model.formula, "randomization", observed, draws, None, remarks
        )

    @property
    def _variance(self) -> str:
        return "none"

    @property
    def _weights(self) -> np.ndarray:
        """Rows x subgroups: how much each row counts towards each subgroup."""
        raise NotImplementedError

    @property
    def _membership_names(self) -> list[str]:
        return self._design.membership_names

    @cached_property
    def _layout(self) -> Layout:
        p = len(self._design.shared_names)
        q = len(self._design.varying_names)
        layout = family_layout(
            self._family, p, q, len(self._membership_names), self.k, self._variance
        )
        return replace(layout, random=len(self._design.random_names))

    @property
    def _groups(self) -> pd.Index:
        return pd.RangeIndex(1, self.k + 1, name="subgroup")

    def _parameters(self) -> list[tuple[str, int | None, str]]:
        d = self._design
        return parameter_labels(self._layout, d, self._family)

    @property
    def _shares(self) -> np.ndarray:
        first = self._design.by_subject
        return np.average(first(self._weights), 0, first(self._design.row_weights))

    @property
    def subgroup_params(self) -> pd.DataFrame:
        """The varying coefficients, a row per subgroup."""
        values = self._layout.effects(self._estimate.params)
        return pd.DataFrame(values, self._groups, self._design.varying_names, copy=True)

    @property
    def membership_params(self) -> pd.DataFrame:
        """Log-odds coefficients against the last subgroup, a row for each other one."""
        values = self._layout.logits(self._estimate.params)[:-1]
        return pd.DataFrame(values, self._groups[:-1], self._membership_names)

    def subgroup_effects(self, alpha: float = 0.05, *, interval: str | None = None) -> pd.DataFrame:
        """Return each subgroup's average treatment effect, with its interval.

        The average is over the subgroup's members, weighted by their posterior
        probabilities, whom the standard error takes as fixed.

        Parameters
        ----------
        alpha, interval
            As for ``conf_int``.

        Returns
        -------
        DataFrame
            A row per subgroup (and arm, if there are several), with ``share``,
            ``effect``, ``std_err``, ``z``, ``pvalue``, ``lower`` and ``upper``.

        Examples
        --------
        >>> res.subgroup_effects()["effect"].gt(0).tolist()
        [False, True]
        """
        weights = self._weights * self._design.row_weights[:, None]
        return self._mean_effects(alpha, interval, self._design.effect, weights)

    @property
    def _ordering(self) -> np.ndarray:
        """Subgroups x parameters: the mean effects by which the subgroups are numbered."""
        weights = self._weights * self._design.row_weights[:, None]
        return effect_contrasts(self._layout, self._design.effect, weights).mean(axis=1)

    def _mean_effects(
        self, alpha: float, interval: str | None, effect: np.ndarray, weights: np.ndarray
    ) -> pd.DataFrame:
        arms = self._design.contrast_names
        contrasts = effect_contrasts(self._layout, effect, weights)
        table = self._table(alpha, contrasts.reshape(-1, self._layout.size), interval)
        table.insert(0, "share", self._shares.repeat(len(arms)))
        both = pd.MultiIndex.from_product([self._groups, arms], names=["subgroup", "arm"])
        table.index = both if len(arms) > 1 else self._groups
        return table.rename(columns={"estimate": "effect"})

    def _effects(self, alpha: float) -> pd.DataFrame:
        table = self.subgroup_effects(alpha).rename(columns={"effect": "estimate"}).reset_index()
        return table.assign(term=np.tile(self._design.contrast_names, self.k))

    def _coefficient_sections(
        self, frame: pd.DataFrame, alpha: float, sizes: dict[int, str]
    ) -> list[Section]:
        hidden = self._design.shared_names[self._layout.p - self._design.flexible :]
        # A hazard's level belongs to the baseline.
        hidden += ["Intercept"] * (self._family.is_censored and "Intercept" in frame.index)
        own = {g: frame[frame["subgroup"].isin([g])] for g in sizes}
        noun = self._design.noun.capitalize()
        return [
            *([] if self._design.has_classes else self._effect_sections(alpha, sizes)),
            part_section("Shared coefficients", frame.drop(hidden), "shared", alpha),
            *(part_section(f"{noun} {g}: {sizes[g]}", own[g], "varying", alpha) for g in sizes),
        ]

    def _effect_sections(self, alpha: float, sizes: dict[int, str]) -> list[Section]:
        effects = self._effects(alpha)
        several = len(self._design.contrast_names) > 1
        effects = effects[effects["subgroup"].isin(sizes)]
        names = "g" + effects["subgroup"].astype(str) + (" " + effects["term"] if several else "")
        what = "Average treatment effect" if self._design.treatment_name else "Intercept"
        what = (
            f"Log {self._family.ratio}"
            if self._family.ratio and self._design.treatment_name
            else what
        )
        return [
            *self._scale_sections(effects, names, alpha),
            coefficient_section(f"{what} by subgroup", effects, names, alpha),
        ]

    def _scale_sections(
        self, effects: pd.DataFrame, names: pd.Series, alpha: float
    ) -> list[Section]:
        """As a trial paper gives them."""
        family = self._family
        limits = [f"[{alpha / 2:g}", f"{1 - alpha / 2:g}]"]
        if not family.ratio or not self._design.treatment_name:
            return []
        columns = [
            f"{scale}{end}" for scale in ("ratio", "difference") for end in ("", "_lower", "_upper")
        ]
        rows = [
            [name, *values]
            for name, values in zip(names, effects[columns].to_numpy().tolist(), strict=True)
        ]
        title = f"{family.ratio.capitalize()}, and difference in {family.measure}, by subgroup"
        return [
            Section(title, ["", "ratio", *limits, "difference", *limits], rows, [3, 3, 3, 4, 4, 4])
        ]

    def _membership_section(self, frame: pd.DataFrame, alpha: float) -> Section:
        title = f"Membership: log-odds against {self._design.noun} {self.k}"
        return part_section(title, frame, "membership", alpha)

    def plot_membership(self, covariate: str, *, ax: "Axes | None" = None) -> "Figure":
        """Draw membership probabilities against one covariate, the others at typical values."""
        from ...report.plots import figures

        names = self._design.encoder.variables("membership")
        values = self._variable(covariate, names)
        grid = np.sort(np.asarray(values.unique()))
        if _is_continuous(values):
            # Observed values serve any transform, and any coding as categories.
            grid = grid[figures.thinned(len(grid), 200)]
        rows = {name: [_typical(self._variable(name, names))] * len(grid) for name in names}
        prior = self.predict(rows | {covariate: grid}, "membership").set_axis(grid)
        limits = self._prior_limits(prior.to_numpy(), rows | {covariate: grid})
        held = "\n(other covariates at their median or mode)" if len(names) > 1 else ""
        return figures.membership(
            prior.rename_axis(columns=self._design.noun),
            limits,
            values if _is_continuous(values) else None,
            covariate + held,
            figures.canvas(ax, self._plot_title),
        )

    def _prior_limits(self, prior: np.ndarray, rows: Data) -> np.ndarray:
        """By the delta method on the log-odds, which keeps them between 0 and 1."""
        new = self._design.encode(rows, ["membership"])
        layout = self._layout
        slopes = (np.eye(self.k) - prior[new.rows, None])[..., :-1, None]
        slopes = slopes * new.parts["membership"][:, None, None, : layout.m]
        gradient = np.zeros((len(new.rows), self.k, layout.size))
        gradient[..., layout.membership] = slopes.reshape(len(new.rows), self.k, -1)
        half_width = np.full(prior.shape, np.nan)
        inner = prior.clip(1e-12, 1 - 1e-12)
        half_width[new.rows] = self._critical(0.05) * self._delta_error(gradient)
        return expit(logit(inner) + np.array([-half_width, half_width]) / (1 - inner))


def unlinked_effects(results: SubgroupResults, interval: str | None = None) -> pd.DataFrame:
    """``subgroup_effects`` on the coefficients' scale alone, which needs no formula."""
    return SubgroupResults.subgroup_effects(results, interval=interval)


def _is_continuous(column: pd.Series) -> bool:
    return column.dtype.kind in "iuf" and column.nunique() > 10


def _typical(column: pd.Series) -> object:
    return column.quantile(0.5, "lower") if _is_continuous(column) else column.mode()[0]
