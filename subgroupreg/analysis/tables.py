"""The tables of an analysis: the groups, and the effect by each candidate."""

from collections.abc import Iterator
from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd

from ..design.candidates import Source
from ..design.formula import usage
from .average import Average
from .effects import Effects
from .models import round_cuts
from .search import Search
from .setting import Setting
from .surface import Surface, to_arms

MOST_VALUES = 5
EVERYONE = "all patients"


def _by_arm(rows: dict[Any, dict[str, object]], names: list[str], arms: list[str]) -> pd.DataFrame:
    """Values that are arrays have one entry for each arm."""
    table = pd.DataFrame(
        [
            {name: v[a] if isinstance(v, np.ndarray) else v for name, v in row.items()}
            for row in rows.values()
            for a in range(len(arms))
        ],
        pd.MultiIndex.from_tuples(
            [(*key, arm) for key in rows for arm in arms], names=[*names, "arm"]
        ),
    )
    return table if len(arms) > 1 else table.droplevel("arm")


def _row(
    effects: Effects, rows: np.ndarray, effect: np.ndarray, lower: np.ndarray, upper: np.ndarray
) -> dict[str, object]:
    counts = effects.counts(rows)
    return {
        "n": counts.sum(),
        "n_treated": counts[1:],
        "n_control": counts[0],
        "effect": effect,
        "lower": lower,
        "upper": upper,
    }


def whole_trial(setting: Setting, effects: Effects) -> pd.DataFrame:
    everyone = np.ones(len(setting.rows), bool)
    overall, reach = effects.overall, effects.reach(effects.error, effects.df)
    row = _row(effects, everyone, overall, overall - reach, overall + reach)
    return _by_arm({(1,): row | {"rule": EVERYONE}}, ["group"], setting.design.contrast_names)


def split_groups(
    setting: Setting, search: Search, effects: Effects, model: int, kept: float, surface: Surface
) -> tuple[pd.DataFrame, np.ndarray]:
    """The two groups in order of their effect, and each row's. ``kept`` corrects for the search."""
    shapes, factors = search.models.shapes, [a for a in search.models.factors[model] if a]
    inside, texts = np.ones(len(setting.rows), bool), []
    for a in factors:
        source, values = setting.sources[shapes.source[a]], setting.values[:, shapes.source[a]]
        above = bool(shapes.width[a] > 0)
        inside &= (values > shapes.cut[a]) == above
        texts.append([source.condition(shapes.cut[a], side, values) for side in (above, not above)])
    rules = " and ".join(text[0] for text in texts), " or ".join(text[1] for text in texts)
    found = []
    for rows, rule in zip((inside, ~inside), rules, strict=True):
        shift, lower, upper = effects.limits_among(rows)
        fitted = surface.effect(setting.values[rows])
        # Without any events there is no raw estimate, but the average still has one.
        effect = np.where(np.isnan(shift), fitted.mean(axis=0), effects.overall + kept * shift)
        # A group's ratio leans to the patients who have events, where its mean counts all alike.
        alike, leaning = (
            np.average(fitted, 0, w[rows]) for w in (setting.trial.weights, search.scorer.mass)
        )
        # The correction is itself uncertain, so the interval holds the raw one too.
        centres = np.array([effect, effects.overall + shift])
        centres = np.vstack([centres, centres + alike - leaning])
        lower, upper = centres.min(axis=0) + lower - shift, centres.max(axis=0) + upper - shift
        row = _row(effects, rows, effect, lower, upper) | {"rule": rule}
        found.append((effect.mean(), rows, row))
    found.sort(key=lambda group: group[0])
    table = {(number,): row for number, (_, _, row) in enumerate(found, 1)}
    return _by_arm(table, ["group"], setting.design.contrast_names), 1 + found[1][1]


def _levels(
    source: Source, values: np.ndarray, known: np.ndarray
) -> Iterator[tuple[str, np.ndarray]]:
    if len(source.levels) == 1:
        yield source.value_text(0), known & (values == 1)
    elif source.levels or len(np.unique(values[known])) <= MOST_VALUES:
        yield from ((source.value_text(v), known & (values == v)) for v in np.unique(values[known]))
    else:
        cuts = round_cuts(values[known], np.array([1 / 3, 2 / 3]))
        texts, third = [source.value_text(cut) for cut in cuts], np.searchsorted(cuts, values)
        middle = [f"{low} to {high}" for low, high in pairwise(texts)]
        names = [f"<= {texts[0]}", *middle, f"> {texts[-1]}"] if texts else ["all"]
        yield from ((name, known & (third == j)) for j, name in enumerate(names))


def by_covariate(
    setting: Setting,
    search: Search,
    effects: Effects,
    average: Average,
    surface: Surface,
    order: list[str],
) -> pd.DataFrame:
    encoder = setting.design.encoder
    levels: dict[tuple[str, str], np.ndarray] = {}
    marks = encoder.rules.filling.marks if encoder.rules.filling else {}
    for name in order:
        own = [j for j, s in enumerate(setting.sources) if s.candidate == name and not s.marks_gaps]
        read = usage(setting.sources[own[0]].code).values
        gaps = [np.asarray(encoder.columns[mark]) > 0 for mark, of in marks.items() if of in read]
        known = ~np.any(gaps, axis=0)[setting.rows] if gaps else np.ones(len(setting.rows), bool)
        for j in own:
            found = _levels(setting.sources[j], setting.values[:, j], known)
            levels |= {(name, level): rows for level, rows in found if rows.any()}
        if not known.all():
            levels[name, "(missing)"] = ~known

    shares = np.array(list(levels.values()), np.float32) * setting.trial.weights.astype(np.float32)
    shares /= shares.sum(axis=1, keepdims=True)
    features = search.features(average.kept)
    means = shares @ features.T - np.average(features, 1, setting.trial.weights)
    variances = np.einsum("alk,lk->la", means @ average.cov, means) @ to_arms(setting) ** 2
    reaches = effects.reach(np.sqrt(effects.error**2 + variances.clip(0)), effects.df)
    fitted, table = shares @ surface.effect(setting.values), {}
    for (key, rows), mean, width in zip(levels.items(), fitted, reaches, strict=True):
        shift, reach = effects.among(rows)
        raw = effects.overall + shift
        table[key] = _row(effects, rows, raw, raw - reach, raw + reach) | {
            "shrunken": mean,
            "shrunken_lower": mean - width,
            "shrunken_upper": mean + width,
        }
    return _by_arm(table, ["covariate", "level"], setting.design.contrast_names)
