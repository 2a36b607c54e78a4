"""The words and numbers that every report of a trial shares."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from ..._notes import Note, doubt
from ...design.columns.levels import as_text
from ...design.design import Design
from ...design.formula.survival import written_parts
from ...errors import DataWarning
from ...families.base import Family
from ...methods.base.family import family_facts, family_of
from ...report.forest import Block, Forest, Line
from ...report.summary import Facts
from ..diagnostics import Diagnostics
from ..intake import Request
from .confounding import LABELS, POPULATIONS, ConfoundingWording

# Labels of arms that do not say what the treatment is.
_MUTE = {"yes", "no", "true", "false"}


def pvalue_text(pvalue: float) -> str:
    if np.isnan(pvalue):
        return "-"
    if pvalue < 0.001:
        return f"{pvalue:.1e}"
    return f"{pvalue:.2f}" if pvalue >= 0.0995 else f"{pvalue:.3f}"


def joined(names: Sequence[str]) -> str:
    return " and ".join([", ".join(names[:-1]), names[-1]]) if len(names) > 1 else names[0]


def sentence(text: str) -> str:
    """With a capital, and the rest as it is."""
    return text[0].upper() + text[1:]


def digits_for(error: float) -> int:
    """The decimals that show an error to two figures."""
    return int(np.clip(1 - np.floor(np.log10(error if error > 0 else 1)), 0, 12))


def plain_interval(row: pd.Series, name: str = "effect", factor: float = 1.0) -> str:
    """Of a value on the outcome's scale."""
    value, lower, upper = factor * row[[name, "lower", "upper"]].astype(float)
    if np.isnan(lower):
        return "too few"
    digits = digits_for((upper - lower) / 4)
    return f"{value:.{digits}f} ({lower:.{digits}f} to {upper:.{digits}f})"


@dataclass(frozen=True)
class Wording:
    design: Design
    request: Request
    # A row for each arm.
    overall: pd.DataFrame
    diagnostics: Diagnostics
    # Whether the arms were permuted within classes of propensity.
    has_propensity: bool

    @cached_property
    def family(self) -> Family:
        return family_of(self.design)

    @cached_property
    def confounding(self) -> ConfoundingWording | None:
        """None for a randomised trial."""
        if (checks := self.diagnostics.confounding) is None:
            return None
        return ConfoundingWording(checks, self.request.plan.target, self.arm_names)

    @property
    def overlap_notes(self) -> list[Note]:
        text = self.confounding.overlap if self.confounding else ""
        return [doubt(DataWarning, text)] if text else []

    @property
    def everyone(self) -> str:
        """The label of the overall effect."""
        return LABELS[self.request.plan.target]

    @property
    def population(self) -> str:
        """Whose effect that is, within a sentence."""
        return POPULATIONS[self.request.plan.target]

    @property
    def overall_is(self) -> str:
        """What stands before the overall estimate in a sentence."""
        whose = f"In {self.population}" if self.confounding else "Overall"
        return f"{whose} the {self.scale} is"

    @property
    def study(self) -> str:
        return "study" if self.confounding else "trial"

    @cached_property
    def is_ratio(self) -> bool:
        return self.request.plan.is_ratio(self.family)

    @cached_property
    def effect_name(self) -> str:
        other = self.request.plan.other_measure(self.family)
        return other.name if other else self.family.ratio or "difference"

    @cached_property
    def factor(self) -> int:
        """What an effect is multiplied by before it is shown."""
        other = self.request.plan.other_measure(self.family)
        return other.factor if other else 1

    def covariate(self, name: str) -> str:
        """Its label. Covariates that are crossed keep theirs."""
        candidates = {source.candidate for source in self.design.encoder.candidates}
        parts = [name] if name in candidates else name.split(":")
        return " by ".join(map(self.design.label, parts))

    @property
    def several(self) -> bool:
        return len(self.overall) > 1

    @property
    def has_one_overall(self) -> bool:
        """Whether ``overall`` is one number, and is that of all the patients."""
        return not self.several and self.request.plan.target == "all"

    @property
    def level(self) -> str:
        return f"{100 - 100 * self.request.alpha:g}%"

    @property
    def treatment(self) -> str:
        return self.design.label(str(self.design.treatment_name))

    @cached_property
    def arm_names(self) -> list[str]:
        """The control and the other arms; with the treatment's name where they do not say it."""
        design = self.design
        names = self.design.arm_names
        names = [name.removeprefix(f"{design.treatment_name} = ") for name in names]
        is_mute = all(len(name) <= 2 for name in names) or any(
            name.casefold() in _MUTE or name.replace(".", "").lstrip("-").isdigit()
            for name in names
        )
        return [f"{self.treatment} = {name}" for name in names] if is_mute else names

    def arm_name(self, contrast: str) -> str:
        names = self.arm_names
        return names[1 + self.design.contrast_names.index(contrast)] if names else contrast

    @property
    def arms(self) -> tuple[str, str]:
        """The treated, and the controls."""
        if not self.arm_names:
            return f"more {self.treatment}", f"less {self.treatment}"
        return joined(self.arm_names[1:]), self.arm_names[0]

    @property
    def effect(self) -> str:
        """As in "effect of drug against placebo on pain"."""
        design = self.design
        cause = " against ".join(self.arms)
        is_switch = design.reference is None and set(np.unique(design.treatment)) == {0, 1}
        if is_switch or not self.arm_names:
            cause = self.treatment
        return f"effect of {cause} on {self.outcome}"

    @property
    def outcome(self) -> str:
        plan = self.request.plan
        if plan.visit is None:
            return self._measured
        has_words = any(character.isalpha() for character in str(plan.at))
        return f"{self._measured} at {'' if has_words else f'{plan.visit} '}{plan.at}"

    @property
    def _measured(self) -> str:
        design = self.design
        levels = self.design.encoder.rules.levels
        if self.family.is_censored:
            time = written_parts(design.encoder.formula.outcome)[0]
            return design.label(
                time if time.isidentifier() else design.encoder.variables("outcome")[0]
            )
        if self.family.has_binary_events and levels and levels[1] != 1:
            return f"{design.label(design.outcome_name)} = {as_text(levels[1])}"
        return design.label(design.outcome_name)

    @cached_property
    def levelled(self) -> set[str]:
        """The candidates that have nothing between their values: no order, or only two."""
        encoder = self.design.encoder
        return {
            source.candidate
            for source in encoder.candidates
            if not source.marks_missing
            and (source.unordered or len(np.unique(source.read(encoder.fitted))) <= 2)
        }

    @property
    def time(self) -> str:
        return self.outcome if "time" in self.outcome.casefold() else f"Time ({self.outcome})"

    @property
    def title(self) -> str:
        return f"Subgroup analysis of the {self.effect}"

    @property
    def about(self) -> str:
        return " ".join(f"{name}: {value}." for name, value in self.facts() if name != "Family")

    @property
    def adjusted_for(self) -> list[str]:
        """What every estimate allows for."""
        design = self.design
        columns = self.design.option_columns
        names = [design.label(name) for name in design.encoder.variables("shared")]
        kinds = {"strata": "the strata", "study": "the studies"}
        return names + [
            f"{v} ({design.label(columns[k])})" for k, v in kinds.items() if k in columns
        ]

    @property
    def difference_factor(self) -> int:
        """Probabilities are shown per 100."""
        return 100 if self.family.is_probability else 1

    @property
    def measure(self) -> str:
        return self.family.measure + (" (per 100)" if self.family.is_probability else "")

    def amount(self, mean: float) -> str:
        """An arm's mean, on the scale of ``measure``."""
        if np.isnan(mean):
            return "-"
        if self.family.is_probability:
            return f"{100 * mean:.{2 if abs(mean) < 0.01 else 1}f}"
        if self.family.ratio:
            return f"{mean:.{digits_for(abs(mean) / 10)}f}"
        return self.number(mean)

    def difference(self, row: pd.Series) -> str:
        return plain_interval(row, "difference", self.difference_factor)

    @property
    def scale(self) -> str:
        if self.request.plan.measure == "RMST":
            return f"difference in {self.family.measure}"
        return self.effect_name + ("" if self.arm_names else f" per unit of {self.treatment}")

    @property
    def on_scale(self) -> str:
        """A ratio may be constant where the benefit is not, so a headline names it."""
        name = self.effect_name
        return "" if name == "difference" else f" (as {'an' if name[0] == 'o' else 'a'} {name})"

    @cached_property
    def _digits(self) -> int:
        """By the overall error or, where there is none, by the width of the limits."""
        error = self.overall["std_err"].min()
        if np.isnan(error) and not self.is_ratio:
            error = (self.overall["upper"] - self.overall["lower"]).min() / 4
        return digits_for(self.factor * error)

    def number(self, effect: float) -> str:
        """A ratio, or a difference with the digits that its error deserves."""
        if np.isnan(effect):
            return "-"
        # Only a ratio has an open end.
        if np.isinf(effect):
            return f"{np.exp(effect):g}"
        digits = self._digits
        if self.is_ratio:
            return f"{np.exp(min(effect, 20)):.{max(digits - 1, 2)}f}"
        effect *= self.factor
        return f"{effect:.{digits}f}" if abs(effect) < 1e9 and digits < 9 else f"{effect:.3g}"

    def exactly(self, effect: float) -> str:
        """An effect that the user gave."""
        return f"{np.exp(effect) if self.is_ratio else self.factor * effect:.6g}"

    def interval(self, effect: float, lower: float, upper: float) -> str:
        if np.isnan(lower):
            return "too few" if np.isnan(effect) else f"{self.number(effect)} (too few)"
        return f"{self.number(effect)} ({self.number(lower)} to {self.number(upper)})"

    def estimate(self, row: pd.Series, name: str = "effect") -> str:
        return self.interval(*limits(row, name))

    @property
    def higher_is_better(self) -> bool | None:
        return self.request.is_higher_better(self.family)

    @property
    def directions(self) -> tuple[str, str]:
        """What lies to the left of no effect, and to the right."""
        treated, control = self.arms
        benefit = self.request.side_of_benefit(self.family)
        treated = "treatment" if self.several else treated
        if not benefit:
            return f"{self.outcome} lower with {treated}", f"higher with {treated}"
        sides = f"favours {control}", f"favours {treated}"
        return sides if benefit > 0 else sides[::-1]

    def facts(self) -> Facts:
        design = self.design
        facts: Facts = [("Patients", len(design.subject_index))]
        if design.subjects:
            facts.append(("Visits", design.nobs))
        if design.clusters is not None:
            facts.append(("Clusters", int(design.clusters.max()) + 1))
        if design.studies is not None:
            facts.append(("Studies", int(design.studies.max()) + 1))
        if self.confounding:
            facts.append(("Target", self.population))
        return facts + family_facts(design)

    def line(
        self,
        label: str,
        key: object,
        row: pd.Series,
        raw: str = "effect",
        shrunken: str = "shrunken",
    ) -> Line:
        """``key`` is the row's, which ends in the arm if there are several; None for one arm's."""
        if self.several and key is not None:
            label = f"{label}: {self.arm_name(str(key[-1] if isinstance(key, tuple) else key))}"
        values = [limits(row, name) if name in row else () for name in (raw, shrunken)]
        events = [int(row[name]) for name in ("events_treated", "events_control") if name in row]
        if self.design.subjects:
            # Those are of visits, and would not go with the count of patients.
            events = []
        texts = [self.interval(*each) if each else "" for each in values]
        counts = int(row["n_treated"]), int(row["n_control"])
        drawn = [tuple(self.factor * value for value in each) for each in values]
        return Line(label, counts, tuple(events), drawn[0], drawn[1], texts[0], texts[1])

    def covariate_block(self, table: pd.DataFrame, name: str, pvalues: tuple[str, ...]) -> Block:
        own = table[table.index.get_level_values(0) == name]
        lines = [self.line(key[1], key, row) for key, row in own.astype(object).iterrows()]
        return Block(self.design.label(name), lines, pvalues)

    def forest(
        self,
        blocks: list[Block],
        titles: dict[str, str],
        legend: str,
        arms: tuple[str, str] | None = None,
    ) -> Forest:
        if arms is None and (self.several or not self.arm_names):
            arms = "Treated", self.arms[1] if self.arm_names else "Lowest dose"
        word = "in" if self.effect_name.endswith("difference") else "for"
        return Forest(
            blocks=blocks,
            arms=arms or self.arms,
            titles=titles,
            shown=("n_treated", "n_control", *titles),
            directions=self.directions,
            label=sentence(f"{self.scale} {word} {self.outcome} ({self.level} interval)"),
            ratios=self.is_ratio,
            overall=self.overall["effect"].tolist(),
            legend=legend,
        )


def limits(row: pd.Series, name: str) -> tuple[float, float, float]:
    prefix = "" if name == "effect" else f"{name}_"
    return float(row[name]), float(row[f"{prefix}lower"]), float(row[f"{prefix}upper"])
