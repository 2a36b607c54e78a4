"""What a report says of a study whose arms were not assigned at random."""

from dataclasses import dataclass

from ..._notes import ADVICE
from ..observational.checks import ConfoundingChecks

# For each target: the label of the overall effect, and its patients within a sentence.
LABELS = {"all": "All patients", "treated": "The treated", "overlap": "Overlap population"}
POPULATIONS = {
    "all": "all patients",
    "treated": "the treated",
    "overlap": "the overlap population",
}
DEFINITIONS = {
    "all": "Every effect is that of all the patients in its row, whatever their arm.",
    "treated": "Every effect is that of the treated patients in its row.",
    "overlap": "Every effect is that of the overlap population in its row, in which a patient "
    "counts by how likely each arm was for them.",
}
METHODS = (
    "Treatment was not randomised. Each patient's propensity came from a penalised logistic "
    "regression on the confounders, with any curves and products that they showed, fitted without "
    "that patient's fold. Effects are doubly robust (van der Laan and Rubin 2006), with capped "
    "weights (Ionides 2008), and have E-values (VanderWeele and Ding 2017)."
)


@dataclass(frozen=True)
class ConfoundingWording:
    checks: ConfoundingChecks
    target: str
    # The control first.
    arm_names: list[str]

    @property
    def assumption(self) -> str:
        """With how far it would have to fail, if there is one comparison."""
        text = "Treatment was not randomised, so this assumes no unmeasured confounding"
        e_values = self.checks.e_values.dropna()
        if len(self.arm_names) > 2 or e_values.empty:
            return f"{text}."
        estimate, limit = e_values.iloc[0]
        return f"{text}; the overall E-value is {estimate:.2f} ({limit:.2f} for the interval)."

    @property
    def overlap(self) -> str:
        """Empty where the arms overlap. It ends in advice on the target."""
        checks = self.checks
        if not checks.lacks_overlap:
            return ""
        arms = [self.arm_names[arm] for arm in checks.lacking]
        text = (
            f"The arms do not overlap: {checks.outside:.0%} of {POPULATIONS[self.target]} have "
            f"next to no like patients with {' or with '.join(arms)}"
        )
        if checks.region:
            which = f"those who lack {arms[0]}" if len(arms) > 1 else "them"
            text += f" (in {checks.in_region:.0%} of {which}, {checks.region})"
        text += ". Nothing can be said for them, and their part of the effect is extrapolated."
        return f"{text}{ADVICE}{self.advice}"

    @property
    def advice(self) -> str:
        """For arms that do not overlap."""
        if self.target == "overlap":
            return "Leave out the patients in whom they do not."
        others = 'target="overlap"'
        if self.target == "all" and self.checks.lacking == [1] and len(self.arm_names) == 2:
            others = f'target="treated" or {others}'
        return f"Ask for the effect where they do, with {others}."

    @property
    def weighting(self) -> str:
        checks = self.checks
        control, *others = (
            f"{size:.0f} with {arm}"
            for size, arm in zip(checks.effective_sizes, self.arm_names, strict=True)
        )
        largest = checks.balance.abs().max()
        key = checks.balance["after"].abs().idxmax()
        return (
            f"After weighting, the effective sample size is {', '.join(others)} and {control}. "
            f"The largest standardised difference is {largest['before']:.2f} before, and "
            f"{largest['after']:.2f} after ({key[0] if isinstance(key, tuple) else key})."
        )

    @property
    def notes(self) -> list[str]:
        texts = [DEFINITIONS[self.target], self.weighting]
        if len(self.arm_names) > 2:
            values = zip(self.checks.e_values.to_numpy(), self.arm_names[1:], strict=True)
            each = (f"{estimate:.2f} ({limit:.2f}) for {arm}" for (estimate, limit), arm in values)
            texts.append(f"E-values, with those of the intervals: {', '.join(each)}.")
        return texts
