"""The parts that the page of an analysis and that of a subgroup table share."""

import numpy as np
import pandas as pd

from ...report.document import Bullets, Charts, Item, Part
from ...report.summary import Cell, Section
from ...trial import arm_outcomes
from ..trial_data import TrialData
from .charts import survival_chart
from .confounding import METHODS
from .diagnostics import diagnostic_sections
from .references import cited_in
from .wording import Wording, sentence


def arms_section(words: Wording, trial_data: TrialData) -> Section:
    """What each arm's patients had, the control last."""
    trial = trial_data.trial
    design = words.design
    everyone = np.ones(len(trial.arm), bool)
    patients = np.bincount(trial.arm[trial_data.covariates.first])
    columns: dict[str, list[Cell]] = {"patients": patients.tolist()}
    if design.subjects:
        columns["visits"] = np.bincount(trial.arm).tolist()
    described = arm_outcomes.describe(trial, everyone)
    if "events" in described:
        columns["events"] = described["events"].tolist()
    if "median" in described:
        medians = described["median"]
        columns["median time"] = ["not reached" if np.isnan(m) else f"{m:.6g}" for m in medians]
    else:
        means = arm_outcomes.arm_means(
            trial, everyone, *arm_outcomes.plain_outcomes(trial, everyone)
        )
        columns[words.measure] = [words.amount(mean) for mean in means]
    rows: list[list[Cell]] = [
        [words.arm_names[arm], *(column[arm] for column in columns.values())]
        for arm in [*range(1, len(patients)), 0]
    ]
    return Section(
        f"The outcome in each arm: {words.outcome}", ["", *columns], rows, [0] * len(columns)
    )


def overall_part(
    words: Wording,
    trial_data: TrialData | None,
    estimates: dict[str, pd.DataFrame],
    adjustment: str,
) -> Part:
    """``estimates`` each have a row for each arm. Without the data, the arms are not described."""
    items: list[Item] = []
    if trial_data and words.design.arm is not None:
        items.append(arms_section(words, trial_data))
    control = words.arms[1]
    rows: list[list[Cell]] = [
        [
            f"{words.arm_name(arm)} against {control}" if words.arm_names else words.treatment,
            *(words.estimate(table.loc[arm]) for table in estimates.values()),
        ]
        for arm in words.overall.index
    ]
    title = sentence(f"{words.scale}, with {words.level} confidence interval")
    items += [Section(title, ["", *estimates], rows, [0] * len(estimates)), adjustment]
    heading = f"The effect in {words.population}" if words.confounding else "The overall effect"
    return Part(heading, [*items, *diagnostic_sections(words)])


def survival_parts(
    words: Wording, sets: dict[str, np.ndarray], are_planned: bool = False
) -> list[Part]:
    """For everyone, and then for these sets of patients; nothing for another outcome."""
    design = words.design
    if not words.family.is_censored or design.arm is None:
        return []
    text = "The curves (Kaplan and Meier 1958) are not adjusted."
    if words.family.is_probability:
        text = (
            "The curves are cumulative incidences, which allow for the competing events (Aalen and "
            "Johansen 1978). They are not adjusted."
        )
    if sets and not are_planned:
        text += " The groups were chosen for their contrast, which their curves exaggerate."
    sets = {"All patients": np.ones(design.nobs, bool)} | sets
    charts = [survival_chart(words, title, rows) for title, rows in sets.items()]
    heading = "Cumulative incidence" if words.family.is_probability else "Kaplan-Meier curves"
    return [Part(heading, [text, Charts(charts)])]


def with_methods(words: Wording, parts: list[Part], methods: str, notes: list[str]) -> list[Part]:
    """The parts, then the methods with the notes on the data, and then the sources cited."""
    formula = f"Formula: {words.request.formula}"
    if words.confounding:
        methods += f" {METHODS}"
    parts = [*parts, Part("Methods", [methods, formula, Bullets(notes)])]
    text = " ".join(item for part in parts for item in part.items if isinstance(item, str))
    sources = cited_in(text)
    return [*parts, Part("References", [Bullets(sources)])] if sources else parts
