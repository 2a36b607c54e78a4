"""What a subgroup table says in words."""

import numpy as np
import pandas as pd

from ..._notes import ADVICE, listing
from ..._version import __version__
from ...report.summary import Cell, Section
from ..frames import per_arm
from ..text.diagnostics import diagnostic_sentences
from ..text.methods import check_sentences, model_sentences, permutations_text
from ..text.models import PSEUDO_OUTCOMES, STRUCTURE_NAMES
from ..text.wording import Wording, joined, pvalue_text
from .criteria import USUAL_SHARE, regional_criteria
from .findings import TableFindings

# The probability from which the summary says that a subgroup keeps its share.
LIKELY_KEPT = 0.8
REGIONAL = (
    "Japan's guidance (MHLW 2007) asks that a region keep half of the overall effect, or that all "
    "point the same way. The chances are those of failing if the subgroup's true effect equals "
    "the overall estimate."
)


def chance_kept(findings: TableFindings, share: float) -> pd.Series:
    draws = findings.draws
    assert draws is not None
    direction = np.sign(draws[:, :1].mean(axis=0))
    kept = direction * (draws[:, 1:] - share * draws[:, :1]) > 0
    chances = np.where(np.isnan(draws[0, 1:]), np.nan, kept.mean(axis=0))
    return pd.Series(chances.ravel(), findings.table.index, name="consistency")


class TableWording:
    def __init__(self, words: Wording, findings: TableFindings) -> None:
        self._words = words
        self._findings = findings
        self._plan = words.request.plan

    def row_name(self, key: tuple[str, ...]) -> str:
        return f"{self._words.covariate(key[0])}: {key[1]}"

    @property
    def headline(self) -> str:
        words = self._words
        findings = self._findings
        alpha = words.request.alpha
        effect = words.effect + words.on_scale
        p = f"p={pvalue_text(findings.pvalue)} for the whole table"
        if findings.draws is None:
            p += ", by Bonferroni's rule"
        if np.isnan(findings.pvalue):
            return (
                f"Whether the {effect} is consistent cannot be tested: no covariate has two "
                "subgroups in which the arms can be compared."
            )
        if findings.pvalue > alpha:
            return (
                f"There is no evidence that the {effect} differs between these subgroups ({p}), "
                "which does not prove it consistent."
            )
        adjusted = findings.interactions["adjusted"].sort_values(kind="stable")
        names = [words.covariate(name) for name in adjusted.index[adjusted <= alpha]]
        return f"The {effect} is not consistent: it differs by {joined(names)} ({p})."

    @property
    def consequence(self) -> str:
        words = self._words
        texts = []
        if not words.several:
            row = self._findings.overall.iloc[0]
            texts.append(f"{words.overall_is} {words.estimate(row)}.")
        texts.append(self._against_margin())
        if not words.several and self._criteria():
            texts.append(self._kept())
        return " ".join(filter(None, texts + diagnostic_sentences(words)))

    def _against_margin(self) -> str:
        findings = self._findings
        if findings.margin is None:
            return ""
        words = self._words
        texts = []
        for arm, rows in per_arm(findings.table, list(findings.overall.index)).items():
            shown = "is shown" if findings.overall.loc[arm, "noninferior"] else "is not shown"
            own = f" for {words.arm_name(arm)}" * words.several
            texts.append(
                f"{shown} overall{own}, and is shown in "
                f"{rows['noninferior'].sum()} of the {len(rows)} subgroups"
            )
        return (
            f"At a margin of {words.exactly(findings.margin)}, non-inferiority "
            f"{'; it '.join(texts)}. A subgroup is seldom large enough to show it."
        )

    def _criteria(self) -> dict[str, pd.DataFrame]:
        """For the arms that have an effect: half of one that may be none is nothing to keep."""
        findings = self._findings
        if np.isnan(findings.pvalue) or self._words.request.caveat:
            return {}
        overall = findings.overall
        return {
            arm: regional_criteria(rows, overall.loc[arm]).dropna(subset="retained")
            for arm, rows in per_arm(findings.table, list(overall.index)).items()
            if overall.loc[arm, "lower"] * overall.loc[arm, "upper"] > 0
            and overall.loc[arm, "std_err"] > 0
        }

    def _kept(self) -> str:
        """What the subgroups' own estimates show, before what the model makes of them."""
        (criteria,) = self._criteria().values()
        count = len(criteria)
        text = (
            f"By their own estimates, {(criteria['retained'] >= USUAL_SHARE).sum()} of {count} "
            f"subgroups keep half of it and {(criteria['retained'] > 0).sum()} point the same way; "
            f"with one true effect, {count - criteria['under_half'].sum():.1f} and "
            f"{count - criteria['reversed'].sum():.1f} would be expected to."
        )
        if self._findings.draws is None:
            return text
        kept = chance_kept(self._findings, USUAL_SHARE).dropna()
        least = f"{self.row_name(kept.idxmin())}, {np.floor(100 * kept.min()) / 100:.2f}"
        return (
            f"{text} With shrinkage, which leans on the prior, {(kept >= LIKELY_KEPT).sum()} of "
            f"the {len(kept)} subgroups keep half of it with a probability of {LIKELY_KEPT} or "
            f"more (the least sure is {least})."
        )

    def regional_sections(self) -> list[Section]:
        header = ["", "share retained", "keeps half", "chance of failing"]
        header += ["same direction", "chance of failing"]
        sections = []
        for arm, criteria in self._criteria().items():
            rows: list[list[Cell]] = [
                [
                    self.row_name(key),
                    float(row["retained"]),
                    "yes" if row["retained"] >= USUAL_SHARE else "no",
                    float(row["under_half"]),
                    "yes" if row["retained"] > 0 else "no",
                    float(row["reversed"]),
                ]
                for key, row in criteria.iterrows()
            ]
            title = "Each subgroup's share of the overall effect"
            title += ", on the log scale" * self._words.is_ratio
            title += f": {self._words.arm_name(arm)}" * self._words.several
            sections.append(Section(title, header, rows, [2] * 5))
        return sections

    @property
    def adjustment(self) -> str:
        if self._words.confounding:
            return "doubly robust, and allow for every column in the formula"
        names = self._words.adjusted_for
        return f"adjusted for {joined(names)}" if names else "without adjustment"

    @property
    def footnote(self) -> str:
        """The rows' model, and the test of interaction."""
        findings = self._findings
        # A table of an earlier format has no statement of its own.
        errors = "bias-reduced sandwich errors" if findings.is_robust else "the model's own errors"
        model = findings.statement or f"the family's regression, {self.adjustment}, with {errors}."
        test = "Wald's test of the products of arm and level in one model"
        if self._plan.names_a_model:
            name = "Welch's test" if findings.is_robust else "Cochran's Q"
            test = f"{name} of the rows' estimates"
        where = "in each subgroup" if self._words.confounding else "fitted in each subgroup alone"
        texts = [f"Model, {where}: {model}", f"Interaction: {test}."]
        if self._has_score_limits:
            where = "an arm has no events, or only events"
            if self._words.design.family == "ordinal":
                where = "no outcome of one arm lies above any of the other"
            texts.append(
                f"Where {where}, the limit and the covariate's interaction p-value are the score "
                "test's."
            )
            if self._words.is_ratio:
                texts.append("Read the limit, not the estimate.")
        if "covariance" in findings.table:
            texts += self._fallbacks()
        return " ".join(texts)

    @property
    def _has_score_limits(self) -> bool:
        table = self._findings.table
        has_limits = table["effect"].notna() & table["lower"].notna()
        return bool((has_limits & table["std_err"].isna()).any())

    def _fallbacks(self) -> list[str]:
        findings = self._findings
        planned = self._plan.covariance
        fitted = {"all patients": findings.overall["covariance"].iloc[0]}
        fitted |= {self.row_name(key): own for key, own in findings.table["covariance"].items()}
        others = [f"{n} ({STRUCTURE_NAMES[v]})" for n, v in fitted.items() if v and v != planned]
        text = f"Where the {STRUCTURE_NAMES[planned]} covariance could not be fitted, the next that"
        return [f"{text} could was used: {joined(others)}."] if others else []

    def checks(self, for_reader: bool) -> list[str]:
        """A reader has the footnote under the table."""
        words = self._words
        texts = check_sentences(words, for_reader)
        table = self._findings.table
        lacks_difference = table["difference"].isna()
        if words.is_ratio:
            # A reader's page shows the ratio alone.
            lacks_difference &= table["effect"].notna() & (not for_reader)
        else:
            lacks_difference &= table[["n_treated", "n_control"]].min(axis=1) > 1
        if words.family.is_censored and lacks_difference.any():
            rows = dict.fromkeys(f"{key[0]}: {key[1]}" for key in table.index[lacks_difference])
            text = f"There is no difference in {words.family.measure} for {listing(rows)}, "
            text += "whose follow-up ends too early."
            texts.append(text if for_reader else f"{text}{ADVICE}Give an earlier horizon=.")
        return texts

    @property
    def methods(self) -> str:
        words = self._words
        findings = self._findings
        text = (
            f"Heterogeneity of the treatment effect on {words.outcome} ({words.scale}) was "
            f"assessed in {len(findings.table) // len(findings.overall)} subgroups of "
            f"{len(words.design.subject_index)} patients with subgroupreg {__version__}. "
            f"{self.footnote}"
        )
        if findings.draws is None:
            tests = "Welch's form of those tests" if self._plan.names_a_model else "those tests"
            return f"{text} The p-value of the whole table applies Bonferroni's rule to {tests}."
        text += (
            " Adjusted p-values refer each interaction's score test to the least p-value of the "
            f"table in {permutations_text(words, findings.reps)} (Westfall and Young 1993). "
            f"{model_sentences(words, marginal=not words.family.has_identity_link)}"
        )
        if self._plan.measure == "RMST":
            text += " Its outcome was each patient's pseudo-value of the restricted mean."
        return f"{text} {PSEUDO_OUTCOMES}" if self._plan.visit else text
