"""What a report says was done, assumed and checked."""

from ..._notes import ADVICE, listing, without_advice
from ...methods.base.support import PROPENSITY
from ..screening.policy import NOT_RANDOMISED
from .wording import Wording, joined

# Past this the chains do not agree (Brooks and Gelman 1998).
LARGEST_SCALE_REDUCTION = 1.2


def assumptions(words: Wording, for_reader: bool) -> str:
    assumed = f"Assumed: {words.outcome} is {words.family.description}"
    if not words.family.is_censored and not for_reader:
        assumed += f' (family="{words.design.family}")'
    is_imbalanced = any(NOT_RANDOMISED in note.text for note in words.request.notes)
    is_doubted = words.has_propensity or words.confounding or words.request.caveat or is_imbalanced
    return assumed + ("." if is_doubted else ", and arms were assigned at random.")


def check_sentences(words: Wording, for_reader: bool = False) -> list[str]:
    """A reader's have no advice on options, and list every column that was left out."""
    design = words.design
    notes = words.request.notes
    texts = [note.text for note in notes if note.warning]
    if words.confounding:
        if words.confounding.overlap and not for_reader:
            texts.append(f"The arms do not overlap. {words.confounding.advice}")
        texts += words.confounding.notes
    if words.diagnostics.scale_reduction > LARGEST_SCALE_REDUCTION:
        texts.append(
            "The model's chains do not agree "
            f"(R-hat {words.diagnostics.scale_reduction:.2f}), so the shrunken effects and "
            "probabilities may change with the seed. The p-value "
            f"hardly depends on them.{ADVICE}Compare the estimates under another rng=."
        )
    if words.has_propensity and not words.confounding:
        texts.append(PROPENSITY)
    texts.append(assumptions(words, for_reader))
    reasons: dict[str, list[str]] = {}
    for name, reason in words.request.left_out.items():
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


def permutations_text(words: Wording, reps: int) -> str:
    """What the test really did."""
    columns = words.design.option_columns
    kind = words.diagnostics.varies_by
    within = [f"strata of {columns['strata']}"] if "strata" in columns else []
    if "study" in columns:
        within.append(f"studies ({columns['study']})")
    arms = words.design.treatment[:, 0]
    is_whole = (
        "cluster" in columns
        and len(set(zip(words.design.cluster, arms, strict=True))) == words.design.cluster.max() + 1
    )
    if "cluster" in columns and not is_whole:
        within.append(f"clusters ({columns['cluster']})")
    if words.has_propensity:
        within.append("classes of a fitted propensity")
    text = f"{reps} permutations of the arms among the "
    text += f"clusters ({columns['cluster']})" if is_whole else "patients"
    if within:
        text += f" within {joined(within)}"
    if kind == "centres":
        text += ", with random signs for the clusters' own effects"
    elif kind:
        text += f", counting only differences within {kind} as evidence for a covariate"
    if words.diagnostics.by_period is not None:
        text += ", under a null with a baseline hazard for each arm"
    return text


def model_sentences(words: Wording, marginal: bool = False) -> str:
    design = words.design
    kind = "means of the conditional average treatment effect (CATE)"
    if marginal:
        contrasts = "ratios" if words.is_ratio else "differences"
        kind = f"marginal {contrasts}, standardised over each subgroup's patients"
    text = (
        f"Shrunken effects are {kind}, with "
        f"{words.level} credible intervals. They come from one Bayesian regression in which "
        "prognosis and effect (Hahn et al. 2020) are sums of lines, thresholds, curves and "
        "their products (Denison et al. 1998)."
    )
    if words.diagnostics.varies_by == "centres":
        text += " Clusters had random levels and effects."
    if design.encoder.rules.filling and design.encoder.rules.filling.counts:
        text += " Missing baseline values were given a typical value and an indicator."
    if design.subjects and words.request.plan.visit is None:
        text += " Effects are averaged over visits, and inference is by patient."
    return text
