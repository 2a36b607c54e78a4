"""A design as the mixture engine takes it."""

from collections.abc import Mapping
from dataclasses import replace
from functools import cached_property

import numpy as np
import pandas as pd

from ... import _parallel
from ..._codes import means
from ..._notes import Note, listing
from ..._options import choice
from ...design import checks
from ...design.columns.table import Column
from ...engines.mixture.absorb import absorb
from ...engines.mixture.choice import Plan
from ...engines.mixture.data import VARIANCES, MixtureData, Spec, standardise
from ...engines.mixture.layout import Layout
from ...engines.mixture.patients import by_patient
from ...errors import DataError, OptionError
from ...families.base import Family
from ..base.family import family_of
from ..base.inference.estimates import parameter_names
from ..base.problem import Problem
from ..base.subgroups import parameter_labels
from .folds import Arms
from .units import check_units

MAX_PARAMETERS = 2000


class MixtureProblem(Problem):
    def check(self) -> None:
        self.check_candidates()
        self.check_membership()

    def check_candidates(self) -> None:
        """All but the membership part's size and rank, which a selection does not mind."""
        self.check_regressors()
        check_units(self.design)

    def check_membership(self) -> None:
        width = len(self.design.membership_names)
        checks.within_limit("membership", width, checks.MAX_COLUMNS["membership"])
        super().check()

    @property
    def exposure(self) -> np.ndarray:
        return np.einsum("ij,ij->i", self.design.treatment, self.design.treatment)

    @property
    def informed(self) -> np.ndarray:
        """Whether each subject says anything about the varying terms."""
        return np.bincount(self.design.subject, self.design.varying.any(axis=1)) > 0

    @cached_property
    def data(self) -> MixtureData:
        return self.standardised(self.family)

    @cached_property
    def unpenalised(self) -> MixtureData:
        """For the tests that simulate errors alone, which need a least-squares fit."""
        if self.design.flexible or self.data.levels:
            return self.standardised(self.family, penalised=False)
        return self.data

    @cached_property
    def family(self) -> Family:
        return family_of(self.design)

    def standardised(self, family: Family, penalised: bool = True) -> MixtureData:
        d = self.design
        spared = d.flexible - d.adjustment.df if d.adjustment and penalised else 0.0
        with _parallel.single_blas():
            data = standardise(
                d.outcome, d.shared, d.varying, d.membership, self.exposure, family,
                d.precision * penalised, spared, d.offset, d.weights, d.clusters,
            )  # fmt: skip
            if d.subjects:
                return by_patient(data, d.subject, d.random, d.membership)
            return absorb(data, d.shared) if penalised else data

    def settle_cov_type(self, cov_type: str) -> str:
        """Clusters and weights need a sandwich, whatever the default."""
        design = self.design
        needed = "cluster" if design.clusters is not None else "sandwich"
        choice(
            "cov_type", cov_type, ("observed", "opg", "bootstrap", *sorted({"sandwich", needed}))
        )
        if cov_type == "bootstrap" or (design.clusters is None and design.weights is None):
            return cov_type
        if cov_type == "opg":
            raise OptionError("cov_type='opg' cannot honour cluster= or weights=; leave it out.")
        return needed

    def settle_variance(self, variance: str, default: str) -> str:
        """A method's default becomes "equal" where the family has no such variances."""
        offered = (
            VARIANCES
            if self.family.has_normal_errors
            else ("equal", "unequal")[: 1 + self.family.has_identity_link]
        )
        if variance not in offered and variance != default:
            raise OptionError(
                f"family={self.design.family!r} has no variance={variance!r}; leave it out."
            )
        return variance if variance in offered else "equal"

    def arms(self, purpose: str, several: bool = False) -> Arms:
        design = self.design
        if design.has_classes:
            raise OptionError(f"{purpose} compares arms, so it cannot go with treatment=False.")
        if (arm := design.arm) is None or (arm.max() > 1 and not several):
            raise DataError(
                f"{purpose} compares arms, but the treatment {design.treatment_name!r} is not "
                "binary. " + ("Make its values arms with C()." if several else "Fit two arms.")
            )
        effect = means(design.subject, design.effect.reshape(design.nobs, -1))
        return Arms(
            means(design.subject, self.family.plain(design.outcome, design.row_offsets)),
            design.by_subject(arm),
            effect.reshape(-1, *design.effect.shape[1:]),
            design.by_subject(design.membership),
        )

    def layout(self, k: int, variance: str) -> Layout:
        return self.data.layout(Spec(k, variance))

    def names(self, layout: Layout) -> list[str]:
        return parameter_names(parameter_labels(layout, self.design, self.family))

    def shortfall(self, k: int, variance: str, members: int | None = None) -> str | None:
        """Why k cannot be fitted, with all the membership columns or with so many."""
        layout = self.layout(k, variance)
        layout = replace(layout, m=members or layout.m)
        rows = self.design.nobs
        if layout.size > MAX_PARAMETERS:
            return f"k={k} needs {layout.size} parameters, past the limit of {MAX_PARAMETERS}."
        binary = len(self.design.encoder.rules.levels or []) == 2 and self.design.subjects is None
        if k > 1 and binary and not np.ptp(self.design.membership, axis=0).any():
            return (
                f"k={k} is not identified: a binary outcome shows subgroups only through "
                "covariates that predict them, in the formula's third (membership) part."
                + " select=True kept none."
                * self.design.is_selected
            )
        informative = int(self.data.informative.sum())
        needed = k * (layout.q + 1)
        units = "patients" if self.design.subjects else "rows"
        if rows <= layout.size - self.data.spared:
            return f"There are too few rows for k={k}: {rows} for {layout.size} parameters."
        if informative < needed:
            return (
                f"There are too few {units} for k={k}: {informative} with a non-zero "
                f"{listing(self.design.varying_names)}, where {needed} are needed."
            )
        return None

    def require_rows(self, k: int, variance: str) -> None:
        if shortfall := self.shortfall(k, variance):
            raise DataError(f"{shortfall} Lower k or remove terms.")

    def feasible(self, ks: list[int], variance: str, notes: list[Note]) -> list[int]:
        self.require_rows(ks[0], variance)
        shortfalls = {k: self.shortfall(k, variance) for k in ks}
        notes += [Note(f"{text} It was not tried.") for text in shortfalls.values() if text]
        return [k for k in ks if not shortfalls[k]]

    def read_start(self, given: Column, plan: Plan) -> tuple[int, np.ndarray]:
        """The k that the values fit, and the values on the solver's scale."""
        layouts = [self.layout(k, plan.variance) for k in plan.ks]
        labelled = isinstance(given, (pd.Series, Mapping))
        try:
            values = pd.Series(given if labelled else np.asarray(given), dtype=float)
        except (TypeError, ValueError):
            raise OptionError("start_params must be numbers, as in the results' params.") from None
        layout = next((each for each in layouts if each.size == len(values)), layouts[-1])
        names = self.names(layout)
        if labelled and not isinstance(values.index, pd.RangeIndex):
            values = values[~values.index.duplicated()].reindex(names)
        if len(given) != layout.size or not np.isfinite(values).all():
            raise OptionError(
                f"For k={layout.k}, start_params needs a finite value for each of "
                f"{listing(names, 60)}."
            )
        params = values.to_numpy()
        if (params[layout.scale] <= 0).any() or (params[layout.effect_variance] < 0).any():
            raise OptionError(
                "The variances (sigma2) and other nuisances in start_params must be positive."
            )
        return layout.k, self.data.from_user(layout, params)
