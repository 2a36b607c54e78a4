"""An analysis in words that a clinician can read."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from ..._notes import listing
from ..._version import __version__
from ...errors import OptionError
from ...report.forest import Block, Forest, Line
from ...report.summary import Cell, Section
from ..predictions import spread
from ..text.diagnostics import diagnostic_sections, diagnostic_sentences
from ..text.methods import check_sentences, model_sentences, permutations_text
from ..text.wording import Wording, digits_for, joined, pvalue_text
from .findings import Findings

MOST_NAMED = 4
MOST_ARMS_NAMED = 3
PLOTTED = 5
# Below this probability the headline says "most likely".
SURE = 0.8
LEGEND = (
    "The likeliest modifiers come first, so their raw effects and confidence intervals exaggerate. "
    "Shrunken ones, with credible intervals, are the means of the patients' predicted effects, "
    "which lean to the overall effect as far as the evidence is weak. A mark's area shows its "
    "precision, and a dotted line the overall effect. All rows but the unadjusted one allow for "
    "the prognosis, and the adjusted p for the whole search."
)


@dataclass(frozen=True)
class SearchWording:
    words: Wording
    findings: Findings

    @property
    def headline(self) -> str:
        words = self.words
        findings = self.findings
        effect = words.effect + words.on_scale
        p = f"(p={pvalue_text(findings.pvalue)})"
        if findings.verdict == "none":
            return f"There is no evidence that the {effect} differs between patients {p}."
        kind = findings.diagnostics.varies_by
        if findings.verdict == "unexplained" and kind:
            return f"The {effect} differs between {kind} {p}, but no candidate explains it."
        if findings.verdict == "unexplained":
            return f"The {effect} differs between patients {p}, but no candidate says in whom."
        if not findings.named:
            clause = (
                "with baseline risk"
                if findings.follows_risk
                else f"but the {words.study} cannot say with which candidate"
            )
            return f"The {effect} differs between patients {p}, {clause}."

        named = findings.named[:MOST_NAMED]
        label = words.design.label
        hedge = "" if findings.modifiers.loc[named[0], "probability"] > SURE else "most likely "
        if findings.verdict == "subgroups":
            names = joined([label(name) for name in named])
            return f"The {effect} differs between groups of patients {p}, {hedge}by {names}."
        gradual, stepped = (
            [label(n) for n in named if (n in words.levelled) == each] for each in (False, True)
        )
        parts = [f"with {joined(gradual)}"] if gradual else []
        parts += [f"differs by {joined(stepped)}"] if stepped else []
        return (
            f"The {effect} changes gradually between patients {p}, {hedge}{', and '.join(parts)}."
        )

    def consequence(self, by_risk: pd.DataFrame | None) -> str:
        """What to take away. ``by_risk`` is given where the absolute benefit varies with risk."""
        words = self.words
        findings = self.findings
        groups = self.findings.groups
        texts = [] if by_risk is None else [self._risk_sentence(by_risk)]
        if not words.several and len(groups) > 1 and findings.named:
            low, high = (
                f"{words.estimate(row)} where {rule}"
                for (_, row), rule in zip(groups.iterrows(), findings.rule_texts, strict=True)
            )
            texts.append(f"The {words.scale} is {low}, and {high}.")
        elif not words.several:
            texts.append(f"{words.overall_is} {words.estimate(findings.overall.iloc[0])}.")
        elif len(findings.overall) <= MOST_ARMS_NAMED:
            rows = findings.overall.iterrows()
            each = [f"{words.estimate(row)} for {words.arm_name(arm)}" for arm, row in rows]
            texts.append(f"{words.overall_is} {joined(each)}.")
        if findings.verdict == "none":
            texts.append(self._what_remains_possible())
        return " ".join(filter(None, texts + diagnostic_sentences(words)))

    def _what_remains_possible(self) -> str:
        words = self.words
        upper = spread(words.design, self.findings.model, words.request.alpha)["upper"].max()
        if words.family.ratio:
            size = f"{upper:.{digits_for(upper)}f} (a factor of {words.number(upper)})"
            return f"The patients' log ratios could still have a standard deviation of {size}."
        return (
            f"The patients' effects could still have a standard deviation of {words.number(upper)}."
        )

    def _risk_sentence(self, table: pd.DataFrame) -> str:
        words = self.words
        if words.several:
            return f"The difference in {words.family.measure} varies with baseline risk."
        low = table.iloc[0]
        high = table.iloc[-1]
        unit = " per 100" if "nnt" in table else ""
        text = (
            f"{'But the' if self.findings.verdict == 'none' else 'The'} absolute effect varies "
            f"with baseline risk: the difference in {words.family.measure} is "
            f"{words.difference(low)}{unit} in the lowest quarter of risk, "
            f"and {words.difference(high)} in the highest"
        )
        if "nnt" in table:
            needed = (number_needed(row, words.higher_is_better) for row in (low, high))
            text += f"; the numbers needed to treat are {' and '.join(needed)}"
        return text + "."

    def other_scales(self) -> list[str]:
        alpha = self.words.request.alpha
        pvalues = self.findings.other_scale
        named = {scale: f"{scale} (p={pvalue_text(p)})" for scale, p in pvalues.items()}
        constant = [named[scale] for scale in named if pvalues[scale] > alpha]
        varying = [named[scale] for scale in named if pvalues[scale] <= alpha]
        texts = []
        if constant:
            texts.append(
                f"This may only be a matter of scale: it goes away as {joined(constant)}, "
                "where the effect looks constant."
            )
        if varying:
            texts.append(f"The evidence holds too when the effect is taken as {joined(varying)}.")
        return [" ".join(texts)] if texts else []

    def checks(self, for_reader: bool = False) -> list[str]:
        """A reader finds the other scale under credibility."""
        texts = [] if for_reader else self.other_scales()
        if np.isinf(self.findings.groups.filter(regex="lower|upper").to_numpy()).any():
            texts.append(
                "An arm of one group has no events, or only events, so the data limit that "
                "group's raw effect on one side only. Read the limit, not the estimate."
            )
        return texts + check_sentences(self.words, for_reader)

    @property
    def assessed(self) -> str:
        words = self.words
        return (
            f"Heterogeneity of the treatment effect on {words.outcome} ({words.scale}) was "
            f"assessed in {len(words.design.subject_index)} patients"
        )

    @property
    def methods(self) -> str:
        words = self.words
        findings = self.findings
        raw = "are adjusted for that prognosis, with sandwich errors"
        if words.confounding:
            raw = "are that model's, corrected by its weighted residuals"
        return (
            f"{self.assessed} with subgroupreg {__version__}. For {len(findings.modifiers)} "
            "candidate effect modifiers, "
            f"the Bayes factors of {findings.models:,} interactions (trends, thresholds "
            "and their products) and of ridge models were averaged, with more prior weight on "
            "prognostic candidates. That average was referred to "
            f"{permutations_text(words, findings.reps)} (Phipson and Smyth 2010). Each permutation "
            "repeated the search, and a candidate's p-value is adjusted for all the others "
            "(Westfall and Young 1993). "
            f"{model_sentences(words)} The overall and the raw effects {raw}. The analysis is "
            "exploratory."
        )

    def _everyone(self) -> list[Line]:
        findings = self.findings
        arms = len(self.findings.overall)
        counts = findings.groups.filter(regex="^(n|events)_")
        totals = pd.DataFrame(
            counts.to_numpy().reshape(-1, arms, counts.shape[1]).sum(axis=0),
            findings.overall.index,
            counts.columns,
        )
        tables = {
            self.words.everyone: findings.overall,
            "Unadjusted": findings.diagnostics.unadjusted,
        }
        return [
            self.words.line(label, arm, row)
            for label, table in tables.items()
            for arm, row in table.join(totals).iterrows()
        ]

    def _group_lines(self) -> list[Line]:
        findings = self.findings
        if len(findings.rule_texts) == 1:
            return []
        numbers = findings.groups.index.get_level_values(0)
        return [
            self.words.line(findings.rule_texts[number - 1], key, row, "raw", "effect")
            for number, (key, row) in zip(numbers, findings.groups.iterrows(), strict=True)
        ]

    def forest(self, covariates: Sequence[str] | None) -> Forest:
        findings = self.findings
        words = self.words
        known = list(findings.modifiers.index)
        names = known[: max(PLOTTED // len(findings.overall), 2)]
        if covariates is not None:
            names = [covariates] if isinstance(covariates, str) else list(covariates)
        if unknown := [name for name in names if name not in known]:
            raise OptionError(f"{listing(unknown)} is not among the candidates, {listing(known)}.")
        blocks = [Block("", self._everyone())]
        if lines := self._group_lines():
            blocks.append(Block("Groups found" if findings.named else "The likeliest split", lines))
        for name in names:
            pvalue = pvalue_text(findings.modifiers.loc[name, "pvalue"])
            blocks.append(words.covariate_block(findings.by_covariate, name, (pvalue,)))
        titles = {"effect": "Raw", "shrunken": "Shrunken", "adjusted": "Adjusted p"}
        return words.forest(blocks, titles, LEGEND)

    def effect_sections(self) -> list[Section]:
        words = self.words
        groups = self._group_lines()
        title = f"{(words.family.ratio or 'difference').capitalize()}, with {words.level} interval"
        if groups and not self.findings.named:
            title += "; the split is only the likeliest of many"
        rows: list[list[Cell]] = [
            [line.label, *line.counts, line.raw_text, *([line.shrunken_text] if groups else [])]
            for line in self._everyone() + groups
        ]
        header = ["", "treated", "control", *(["raw", "shrunken"] if groups else ["estimate"])]
        return [Section(title, header, rows, [0] * (len(header) - 1)), *diagnostic_sections(words)]

    def modifier_section(self, most: int | None) -> Section:
        rows: list[list[Cell]] = [
            [self.words.design.label(name), probability, pvalue_text(pvalue)]
            for name, probability, pvalue in self.findings.modifiers[:most].itertuples()
        ]
        title = "Likeliest effect modifiers: the probability that the effect depends on each"
        return Section(title, ["", "probability", "adjusted p"], rows, [2, 0])


def number_needed(row: pd.Series, higher_is_better: bool | None) -> str:
    """For benefit or harm (Altman 1998) or, if neither is known, for an event more or fewer."""
    if not np.isfinite(row["nnt"]):
        return "-" if np.isnan(row["nnt"]) else "unlimited"
    # One over a difference of exactly 0.1 must not be rounded up to 11.
    number = f"{np.ceil(round(row['nnt'], 6)):.0f}"
    are_more = row["difference"] > 0
    if higher_is_better is None:
        return f"{number} for one event {'more' if are_more else 'fewer'}"
    return f"{number} to {'benefit' if are_more == higher_is_better else 'harm'} one"
