"""The words and numbers that every report of a trial shares."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from ..._notes import ADVICE, Note, doubt, listing, without_advice
from ...design.columns.levels import as_text
from ...design.design import Design
from ...design.formula.survival import written_parts
from ...errors import DataWarning
from ...families.base import Family
from ...methods.base.family import family_facts, family_of
from ...methods.base.support import PROPENSITY
from ...report.forest import Block, Forest, Line
from ...report.summary import Cell, Facts, Section
from ..diagnostics import Diagnostics
from ..intake import Request
from ..screening.policy import NOT_RANDOMISED
from .confounding import LABELS, POPULATIONS, ConfoundingWording

# Labels of arms that do not say what the treatment is.
_MUTE = {"yes", "no", "true", "false"}
# Past this the chains do not agree (Brooks and Gelman 1998).
LARGEST_SCALE_REDUCTION = 1.2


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

    def _rows(self, table: pd.DataFrame) -> list[list[Cell]]:
        names = (": ".join(map(str, key)) if self.several else key for key in table.index)
        return [
            [name, int(row["n_treated"]), int(row["n_control"]), self.estimate(row)]
            for name, (_, row) in zip(names, table.iterrows(), strict=True)
        ]

    def diagnostic_sections(self) -> list[Section]:
        header = ["", "treated", "control", f"{self.effect_name} ({self.level})"]
        tables = {"By period, among those still at risk": self.diagnostics.by_period}
        tables["In each study"] = self.diagnostics.by_study
        return [
            Section(t, header, self._rows(v), [0, 0, 0]) for t, v in tables.items() if v is not None
        ]

    def diagnostic_sentences(self) -> list[str]:
        """What belongs on the first screen."""
        texts = [self.request.caveat, self._time(), self._between(), self._only_across()]
        if self.confounding:
            texts += [self.confounding.assumption, without_advice(self.confounding.overlap)]
        return texts

    def _time(self) -> str:
        diagnostics = self.diagnostics
        if diagnostics.by_period is None or diagnostics.difference is None:
            return ""
        text = f"The hazards are not proportional (p={pvalue_text(diagnostics.hazards_pvalue)})"
        if self.several:
            found = (
                f"{plain_interval(row)} for {arm}" for arm, row in diagnostics.difference.iterrows()
            )
            return f"{text}. The difference in {self.family.measure} is {joined(list(found))}."
        ratios = diagnostics.by_period["effect"].dropna()
        if len(ratios) > 1:
            first, last = ratios.iloc[[0, -1]]
            # A ratio that ends on the other side of 1, but near it, has only waned.
            final = diagnostics.by_period.loc[ratios.index[-1]]
            course = "wanes" if abs(last) < abs(first) else "grows"
            if (
                diagnostics.by_period["lower"].max() > 0 > diagnostics.by_period["upper"].min()
                and final.notna().all()
            ):
                course = "reverses"
            text += (
                f": the effect {course} over time, from a ratio of {self.number(first)} "
                f"(time {ratios.index[0]}) to {self.number(last)} ({ratios.index[-1]})"
            )
        difference = plain_interval(diagnostics.difference.iloc[0])
        return f"{text}. The difference in {self.family.measure} is {difference}."

    def _between(self) -> str:
        if self.diagnostics.between is None or self.several:
            return ""
        row = self.diagnostics.between.iloc[0]
        kind = self.diagnostics.varies_by
        new = f"{self.number(row['new_lower'])} to {self.number(row['new_upper'])}"
        return (
            f"Between {kind}, the {'log ratio' if self.is_ratio else 'effect'} has a standard "
            f"deviation of {plain_interval(row, 'sd')}; a new one may expect {new}."
        )

    def _only_across(self) -> str:
        if not self.diagnostics.only_across:
            return ""
        names = joined([self.design.label(name) for name in self.diagnostics.only_across[:4]])
        return (
            f"Across studies the effect goes with the mean of {names}, but that pattern does not "
            "hold within them: it says how the studies differ, not their patients."
        )

    def assumptions(self, for_reader: bool) -> str:
        assumed = f"Assumed: {self.outcome} is {self.family.description}"
        if not self.family.is_censored and not for_reader:
            assumed += f' (family="{self.design.family}")'
        is_imbalanced = any(NOT_RANDOMISED in note.text for note in self.request.notes)
        is_doubted = self.has_propensity or self.confounding or self.request.caveat or is_imbalanced
        return assumed + ("." if is_doubted else ", and arms were assigned at random.")

    def checks(self, for_reader: bool = False) -> list[str]:
        """A reader's have no advice on options, and list every column that was left out."""
        design = self.design
        notes = self.request.notes
        texts = [note.text for note in notes if note.warning]
        if self.confounding:
            if self.confounding.overlap and not for_reader:
                texts.append(f"The arms do not overlap. {self.confounding.advice}")
            texts += self.confounding.notes
        if self.diagnostics.scale_reduction > LARGEST_SCALE_REDUCTION:
            texts.append(
                "The model's chains do not agree "
                f"(R-hat {self.diagnostics.scale_reduction:.2f}), so the shrunken effects and "
                "probabilities may change with the seed. The p-value "
                f"hardly depends on them.{ADVICE}Compare the estimates under another rng=."
            )
        if self.has_propensity and not self.confounding:
            texts.append(PROPENSITY)
        texts.append(self.assumptions(for_reader))
        reasons: dict[str, list[str]] = {}
        for name, reason in self.request.left_out.items():
            if for_reader and any(repr(name) in text for text in texts):
                continue
            reasons.setdefault(reason, []).append(design.label(name) if for_reader else name)
        if reasons:
            parts = (
                f"{joined(names) if for_reader else listing(names, 4)} ({reason})"
                for reason, names in reasons.items()
            )
            texts.append(f"Not among the candidates: {'; '.join(parts)}.")
        texts += [note.text for note in notes if not note.warning]
        return list(map(without_advice, texts)) if for_reader else texts

    def permutations(self, reps: int) -> str:
        """What the test really did."""
        columns = self.design.option_columns
        kind = self.diagnostics.varies_by
        within = [f"strata of {columns['strata']}"] if "strata" in columns else []
        if "study" in columns:
            within.append(f"studies ({columns['study']})")
        arms = self.design.treatment[:, 0]
        is_whole = (
            "cluster" in columns
            and len(set(zip(self.design.cluster, arms, strict=True)))
            == self.design.cluster.max() + 1
        )
        if "cluster" in columns and not is_whole:
            within.append(f"clusters ({columns['cluster']})")
        if self.has_propensity:
            within.append("classes of a fitted propensity")
        text = f"{reps} permutations of the arms among the "
        text += f"clusters ({columns['cluster']})" if is_whole else "patients"
        if within:
            text += f" within {joined(within)}"
        if kind == "centres":
            text += ", with random signs for the clusters' own effects"
        elif kind:
            text += f", counting only differences within {kind} as evidence for a covariate"
        if self.diagnostics.by_period is not None:
            text += ", under a null with a baseline hazard for each arm"
        return text

    def model_sentences(self, marginal: bool = False) -> str:
        design = self.design
        kind = "means of the conditional average treatment effect (CATE)"
        if marginal:
            contrasts = "ratios" if self.is_ratio else "differences"
            kind = f"marginal {contrasts}, standardised over each subgroup's patients"
        text = (
            f"Shrunken effects are {kind}, with "
            f"{self.level} credible intervals. They come from one Bayesian regression in which "
            "prognosis and effect (Hahn et al. 2020) are sums of lines, thresholds, curves and "
            "their products (Denison et al. 1998)."
        )
        if self.diagnostics.varies_by == "centres":
            text += " Clusters had random levels and effects."
        if design.encoder.rules.filling and design.encoder.rules.filling.counts:
            text += " Missing baseline values were given a typical value and an indicator."
        if design.subjects and self.request.plan.visit is None:
            text += " Effects are averaged over visits, and inference is by patient."
        return text


def limits(row: pd.Series, name: str) -> tuple[float, float, float]:
    prefix = "" if name == "effect" else f"{name}_"
    return float(row[name]), float(row[f"{prefix}lower"]), float(row[f"{prefix}upper"])
