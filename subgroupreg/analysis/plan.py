"""What an analysis plan says about the model of a subgroup's effect."""

from dataclasses import dataclass, replace

import numpy as np

from .._options import choice, flag, number
from ..engines.repeated.structures import STRUCTURES
from ..errors import OptionError
from ..families.base import Family
from ..regression.planned.measures import MEASURES, METHODS, Measure
from ..regression.planned.mmrm import DF_METHODS
from ..trial.weighting import TARGETS
from .options import TrialOptions

DROPOUT = ("ignore", "weight")


@dataclass(frozen=True, kw_only=True)
class AnalysisPlan:
    """:func:`subgroupreg.subgroup_table` describes each."""

    measure: str | None = None
    method: str = "regression"
    visit: str | None = None
    # Once the data are read, this is the visit's label.
    at: object = None
    covariance: str = "unstructured"
    df_method: str = "satterthwaite"
    margin: float | None = None
    shrinkage: bool = True
    randomized: bool = True
    target: str = "all"
    dropout: str = "ignore"

    def checked(self, options: TrialOptions) -> "AnalysisPlan":
        """Against the other options. What depends on the outcome is checked once it is read."""
        choice("measure", self.measure, (*MEASURES, None))
        choice("method", self.method, METHODS)
        choice("covariance", self.covariance, tuple(STRUCTURES))
        choice("df_method", self.df_method, DF_METHODS)
        self._check_visit(options)
        self._check_weighting()
        measure = self.measure
        if self.method == "cmh":
            measure = measure or "OR"
            if MEASURES[measure].scale is None:
                raise OptionError(f'method="cmh" is for "OR", "RR" or "RD", not {measure!r}.')
            if options.strata is None and options.study is None:
                raise OptionError('method="cmh" pools the tables of strata, so it needs strata=.')
            refuse_beside('method="cmh"', options, "groups", "cluster", "weights", "offset")
        if measure in ("RR", "RD", "RMST"):
            refuse_beside(f"measure={measure!r}", options, "offset")
        margin = None if self.margin is None else number("margin", self.margin, -np.inf)
        shrinkage = flag("shrinkage", self.shrinkage)
        randomized = bool(self.randomized)
        return replace(
            self, measure=measure, margin=margin, shrinkage=shrinkage, randomized=randomized
        )

    def _check_weighting(self) -> None:
        choice("target", self.target, TARGETS)
        choice("dropout", self.dropout, DROPOUT)
        if flag("randomized", self.randomized) and self.target != "all":
            raise OptionError(
                f"target={self.target!r} needs randomized=False. In a randomised trial the treated "
                "are like all the patients."
            )
        if self.takes_weights or (self.randomized and self.dropout == "ignore"):
            return
        asked = 'dropout="weight"' if self.randomized else "randomized=False"
        if self.visit is None:
            raise OptionError(
                f'method="cmh" cannot be combined with {asked}; use method="regression".'
            )
        raise OptionError(
            f"visit= cannot be combined with {asked}. Keep the rows of one visit, and leave out "
            "visit= and groups=."
        )

    @property
    def takes_weights(self) -> bool:
        return self.visit is None and self.method != "cmh"

    def _check_visit(self, options: TrialOptions) -> None:
        if self.visit is None:
            for name in ("at", "covariance", "df_method"):
                given = getattr(self, name)
                if given is not None and (name == "at" or given != getattr(AnalysisPlan, name)):
                    raise OptionError(f"{name}= needs visit=, the column that names each visit.")
            return
        if not isinstance(self.visit, str):
            raise OptionError("visit= takes the name of the column of visits.")
        if options.groups is None:
            raise OptionError("visit= needs groups=, the column that names each patient.")
        refuse_beside("visit=", options, "cluster", "weights", "offset", "re_formula")
        if options.family not in ("auto", "gaussian"):
            raise OptionError(
                f"visit= fits a model with normal errors, not family={options.family!r}. For "
                "another family, keep the rows of one visit, and leave out visit= and groups=."
            )
        if self.measure not in (None, "MD") or self.method != "regression":
            raise OptionError("visit= gives a difference in means; leave out measure= and method=.")

    @property
    def expects_continuous(self) -> bool:
        """Whether the plan says that the outcome is, whatever its values suggest."""
        return self.visit is not None or self.measure in ("MD", "SMD")

    @property
    def names_a_model(self) -> bool:
        """Whether the rows' estimates are not those of one regression with interactions."""
        return self.visit is not None or self.measure is not None or not self.randomized

    def other_measure(self, family: Family) -> Measure | None:
        """The measure, unless it is the family's own."""
        is_own = self.measure is None or self.measure in family.planned_measures[:1]
        return None if is_own else MEASURES[str(self.measure)]

    def is_ratio(self, family: Family) -> bool:
        other = self.other_measure(family)
        return other.is_ratio if other else bool(family.ratio)


def refuse_beside(owner: str, options: TrialOptions, *names: str) -> None:
    for name in names:
        if getattr(options, name) is not None:
            raise OptionError(f"{owner} cannot be combined with {name}=; leave one of them out.")
