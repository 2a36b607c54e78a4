"""The questions that a reader should ask of a subgroup claim, after ICEMAN."""

import numpy as np

from ...heterogeneity.stability import HALVES, strongest_in_halves
from ...report.document import Answer, Answers, Part
from ..text.methods import LARGEST_SCALE_REDUCTION
from ..text.wording import joined, pvalue_text
from ..trial_data import TrialData
from .wording import MOST_NAMED, SearchWording

# The answer on stability names at most this many candidates.
MOST_RIVALS = 3
THEIRS = "For the authors to give: "
CONFOUNDING = (
    "Yes. Treatment was not randomised, and an unmeasured confounder that is stronger in one group "
    "of patients than in another looks just like a difference in the effect."
)


def credibility(search: SearchWording, trial_data: TrialData, risk_varies: bool) -> Part:
    lead = (
        "The questions follow ICEMAN (Schandelmaier et al. 2020), and stability is judged in "
        "halves of the patients (Meinshausen and B\u00fchlmann 2010). "
    )
    if search.findings.verdict == "none":
        lead += "No effect modifier is claimed, so the answers only describe the search."
    else:
        lead += "The data cannot answer the last two, so no overall rating is given."
    rows = [
        Answer("Could it be chance?", _chance(search)),
        *[Answer("Could it be confounding?", CONFOUNDING)] * bool(search.words.confounding),
        Answer("How many candidates were tried?", _candidates(search)),
        Answer("Were cut points chosen from the data?", _cut_points(search)),
        Answer("Is the comparison within studies, or between them?", _within(search)),
        Answer("Does it depend on the scale?", _scale(search, risk_varies)),
        Answer("Is it stable?", _stability(search, trial_data)),
        Answer(
            "Was it expected?",
            THEIRS + "whether a prior hypothesis named the modifier and its direction, before the "
            "data were seen.",
            is_open=True,
        ),
        Answer(
            "Does outside evidence agree?",
            THEIRS + "what other trials and the mechanism of the treatment suggest.",
            is_open=True,
        ),
    ]
    return Part("How credible is it?", [lead, Answers(rows)])


def _chance(search: SearchWording) -> str:
    findings = search.findings
    label = search.words.design.label
    p = f"p={pvalue_text(findings.pvalue)} in a permutation test that repeats the whole search"
    if findings.verdict == "none":
        return f"Yes: {p}. That does not show that the effect is the same for everyone."
    text = f"Unlikely, at the {100 * search.words.request.alpha:g}% level: {p}."
    if findings.pvalue <= 1 / (1 + findings.reps):
        text += f" That is the least that {findings.reps} permutations can give."
    if named := findings.named[:MOST_NAMED]:
        own = [f"{pvalue_text(findings.modifiers.loc[n, 'pvalue'])} for {label(n)}" for n in named]
        text += f" Adjusted for all the candidates, p is {joined(own)}."
    return text


def _candidates(search: SearchWording) -> str:
    findings = search.findings
    return (
        f"{len(findings.modifiers)}, in {findings.models:,} forms. The p-values allow for all of "
        "them, but not for other outcomes or analyses that were tried."
    )


def _cut_points(search: SearchWording) -> str:
    findings = search.findings
    sources = search.words.design.encoder.candidates
    if not findings.split:
        return (
            "The search tried many, which the p-value allows for, and reports none. The forest "
            "plot's ranges were not chosen by the outcome."
        )
    cut = [sources[condition.column] for condition in findings.split]
    names = [
        s.candidate for s in cut if not (s.marks_missing or s.candidate in search.words.levelled)
    ]
    if not names:
        return "No: the groups are made of the data's own levels."
    labels = joined([search.words.design.label(name) for name in dict.fromkeys(names)])
    text = f"Yes, for {labels}. The p-value allows for that, but the place of a cut is uncertain."
    if not findings.named:
        text += " The split is only the likeliest of many, and no finding."
    elif findings.verdict == "graded":
        text += " The effect seems to change gradually, so the groups only illustrate it."
    return text


def _within(search: SearchWording) -> str:
    diagnostics = search.findings.diagnostics
    if diagnostics.varies_by is None:
        return f"Within: the patients were analysed as those of one {search.words.study}."
    if diagnostics.varies_by == "centres":
        return (
            "Within one trial. A candidate that belongs to the centre was judged against how much "
            "the effect varies between centres."
        )
    text = f"Within: each of the {diagnostics.varies_by} was allowed an effect of its own."
    if diagnostics.only_across:
        names = joined([search.words.design.label(name) for name in diagnostics.only_across])
        text += f" A pattern in {names} appears only between them, and was not counted."
    return text


def _scale(search: SearchWording, risk_varies: bool) -> str:
    words = search.words
    texts = [f"The test is of the {words.scale}.", *search.other_scales()]
    if risk_varies:
        texts.append("The absolute effect varies with baseline risk.")
    elif not search.findings.other_scale:
        texts.append("It was not repeated on another scale.")
    return " ".join(texts)


def _stability(search: SearchWording, trial_data: TrialData) -> str:
    diagnostics = search.findings.diagnostics
    covariates = trial_data.covariates
    if diagnostics.by_period is not None:
        covariates = covariates.with_changing_ratio()
    names = [*map(search.words.design.label, trial_data.names), "baseline risk"]
    shares = strongest_in_halves(covariates, diagnostics.seed)
    best = [j for j in np.argsort(-shares, kind="stable")[:MOST_RIVALS] if shares[j] > 0]
    text = (
        f"In {HALVES} random halves of the study, the candidate with most evidence by itself was "
        f"{joined([f'{names[j]} in {shares[j]:.0%}' for j in best])}."
    )
    if len(trial_data.names) == 1:
        text = "There is only one candidate, so no other could have been picked."
    agreement = (
        "agree" if diagnostics.scale_reduction <= LARGEST_SCALE_REDUCTION else "do not agree"
    )
    return f"{text} The model's chains {agreement} (R-hat {diagnostics.scale_reduction:.2f})."
