"""An analysis in words that a clinician can read."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from .._notes import listing
from .._version import __version__
from ..design.design import Design
from ..design.levels import as_text
from ..families.base import Family
from ..methods.base.support import PROPENSITY
from .findings import Findings, Request

_KINDS = {
    "gaussian": "a measurement",
    "t": "a measurement whose outliers are drawn in",
    "binomial": "an event",
    "poisson": "a count",
    "negbin": "a count",
    "ordinal": "ordered categories",
    "survival": "a time to an event",
}


def pvalue_text(pvalue: float) -> str:
    return (
        f"{pvalue:.2f}"
        if pvalue >= 0.0995
        else f"{pvalue:.3f}"
        if pvalue >= 0.001
        else f"{pvalue:.1e}"
    )


def _joined(names: list[str]) -> str:
    return " and ".join([", ".join(names[:-1]), names[-1]]) if len(names) > 1 else names[0]


@dataclass(frozen=True)
class Wording:
    design: Design
    family: Family
    request: Request
    findings: Findings

    @property
    def level(self) -> str:
        return f"{100 - 100 * self.request.alpha:g}%"

    @property
    def arms(self) -> tuple[str, str]:
        """The treated, and the controls."""
        control, *others = self.design.arm_names or ["", ""]
        name = self.design.treatment_name
        return (_joined(others), control) if control else (f"more {name}", f"less {name}")

    @property
    def outcome(self) -> str:
        design, levels = self.design, self.design.encoder.rules.levels
        if design.family == "survival":
            return design.encoder.variables("outcome")[0]
        if design.family == "binomial" and levels and levels[1] != 1:
            return f"{design.outcome_name} = {as_text(levels[1])}"
        return design.outcome_name

    @property
    def scale(self) -> str:
        per = "" if self.design.arm_names else f" per unit of {self.design.treatment_name}"
        return (self.family.ratio or "difference") + per

    def number(self, effect: float) -> str:
        """A ratio, or a difference with the digits that its error deserves."""
        if np.isnan(effect):
            return "-"
        # Only a ratio has an open end.
        if np.isinf(effect):
            return f"{np.exp(effect):g}"
        error = self.findings.overall["std_err"].min()
        digits = int(np.clip(1 - np.floor(np.log10(error or 1)), 0, 12))
        if self.family.ratio:
            return f"{np.exp(min(effect, 20)):.{max(digits - 1, 2)}f}"
        return f"{effect:.{digits}f}" if abs(effect) < 1e9 and digits < 9 else f"{effect:.3g}"

    def interval(self, effect: float, lower: float, upper: float) -> str:
        if np.isnan(lower):
            return "too few" if np.isnan(effect) else f"{self.number(effect)} (too few)"
        return f"{self.number(effect)} ({self.number(lower)} to {self.number(upper)})"

    def _estimate(self, row: pd.Series) -> str:
        return self.interval(row["effect"], row["lower"], row["upper"])

    @property
    def headline(self) -> str:
        findings, likely = self.findings, self.findings.modifiers["probability"]
        treated, control = self.arms
        cause = (
            f"{treated} against {control}" if self.design.arm_names else self.design.treatment_name
        )
        if self.design.reference is None and set(np.unique(self.design.treatment)) == {0, 1}:
            cause = self.design.treatment_name
        effect, p = f"effect of {cause} on {self.outcome}", f"(p={pvalue_text(findings.pvalue)})"
        names = _joined(list(likely.index[: int(np.clip((likely > 0.5).sum(), 1, 4))]))
        hedge = "" if likely.iloc[0] > 0.8 else "most likely "
        return {
            "none": f"There is no evidence that the {effect} differs between patients {p}.",
            "graded": f"The {effect} changes gradually between patients {p}, {hedge}with {names}.",
            "subgroups": f"The {effect} differs between groups of patients {p}, {hedge}by {names}.",
            "unexplained": f"The {effect} differs between patients {p}, but no "
            "candidate says in whom.",
        }[findings.verdict]

    @property
    def consequence(self) -> str:
        """What to take away: the effects, and under "none" what could still be hidden."""
        findings, groups = self.findings, self.findings.groups
        if len(findings.overall) > 1:
            text = ""
        elif len(groups) == 1:
            text = f"Overall the {self.scale} is {self._estimate(groups.iloc[0])}. "
        else:
            low, high = (
                f"{self._estimate(row)} where {row['rule']}" for _, row in groups.iterrows()
            )
            text = f"The {self.scale} is {low}, and {high}. "
        if findings.verdict == "none":
            size = "a factor of " * bool(self.family.ratio) + self.number(findings.hidden_size)
            text += f"Two halves of the patients could differ by {size} and still be missed."
        return text.strip()

    @property
    def directions(self) -> tuple[str, str]:
        """What lies to the left of no effect, and to the right."""
        (treated, control), better = self.arms, self.request.higher_is_better
        treated = "the arm" if len(self.findings.overall) > 1 else treated
        if better is None and self.design.family != "survival":
            return f"{self.outcome} lower with {treated}", f"higher with {treated}"
        sides = f"favours {control}", f"favours {treated}"
        return sides if (better is not False) == (self.family.direction > 0) else sides[::-1]

    @property
    def _open_ended(self) -> bool:
        return bool(np.isinf(self.findings.groups[["lower", "upper"]].to_numpy()).any())

    @property
    def checks(self) -> list[str]:
        findings, design = self.findings, self.design
        texts = []
        for scale, pvalue in findings.other_scale.items():
            p = f"(p={pvalue_text(pvalue)})"
            if pvalue > self.request.alpha:
                texts.append(f"This may only be a matter of scale: it goes away as {scale} {p}.")
            else:
                texts.append(f"The evidence holds too when the effect is taken as {scale} {p}.")
        if self._open_ended:
            texts.append(
                "An arm of one group has no events, or only events, so the data limit that "
                "group's effect on one side only. Read the limit, not the estimate."
            )
        texts += [PROPENSITY] * findings.modelled
        assumed = f"Assumed: {self.outcome} is {_KINDS[design.family]}"
        assumed += f' (family="{design.family}")' * (design.family != "survival")
        assumed += ", and arms were assigned at random" * (not findings.modelled)
        texts.append(assumed + ".")
        reasons: dict[str, list[str]] = {}
        for name, reason in self.request.left_out.items():
            reasons.setdefault(reason, []).append(name)
        if reasons:
            parts = (f"{listing(names, 4)} ({reason})" for reason, names in reasons.items())
            texts.append(f"Not among the candidates: {'; '.join(parts)}.")
        return texts + [note.text for note in self.request.notes]

    @property
    def methods(self) -> str:
        findings, design, columns = self.findings, self.design, self.design.option_columns
        dealt = f"clusters ({columns['cluster']})" if "cluster" in columns else "patients"
        dealt += f" within strata of {columns['strata']}" if "strata" in columns else ""
        dealt += " within classes of a fitted propensity" * findings.modelled
        text = (
            f"Heterogeneity of the treatment effect on {self.outcome} ({self.scale}) was "
            f"assessed in {len(design.subject_index)} patients with subgroupreg {__version__}. "
            "Prognosis was adjusted for by a sparse, penalised additive model of the baseline "
            f"covariates. For {len(findings.modifiers)} candidate modifiers, {findings.models:,} "
            "models (trends, thresholds and pairs of thresholds) and a ridge model of all the "
            "candidates were averaged by their approximate Bayes factors, with more prior "
            "weight on prognostic candidates. The average Bayes factor"
            + ", joined with the evidence for a latent two-group mixture,"
            * self.family.shifts
            + f" was referred to {findings.reps} re-randomisations of the {dealt}, each of which "
            f"repeated the search. Intervals are {self.level}, from sandwich errors."
        )
        if findings.labels.max() > 1:
            text += (
                " Group effects were corrected for selection by a parametric bootstrap, and their "
                "intervals span the corrected and the uncorrected ones."
            )
        if self._open_ended:
            text += " Intervals with an open end are from the score test."
        if design.encoder.rules.filling and design.encoder.rules.filling.counts:
            text += " Missing baseline values were given a typical value and an indicator."
        if design.subjects:
            text += " Effects are averaged over visits, and inference is by patient."
        return text + " The analysis is exploratory."
