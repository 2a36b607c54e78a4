"""Guesses at what one file holds, and at the model for each of its parameters."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import pandas as pd

from ...design.formula.parts import as_code
from ...design.guesses.order import visit_order
from ...design.outcome.coding import settle_outcome
from ...errors import InputError
from ..plan.keys import ADVERSE_EVENTS, ENDPOINT
from ..rows.adverse_events import USUAL_LEAST
from ..rows.sources import SourceFile
from .guesses import GuessedEntry, GuessedSetting
from .subjects import OUTCOME_NAMES, first_named

_TERMS = ("AEDECOD", "AETERM", "(?i:(ae|preferred)?[_ .]?(term|pt))")
_PARAMETERS = ("PARAMCD", "PARAM", "(?i:param(eter)?|test|endpoint|measure)")
_ADAM_OUTCOMES = ["CHG", "AVAL", "AVALC"]
_VISITS = ("AVISIT", "VISIT", "(?i:visit|week|month|timepoint)")
_BASELINES = ("BASE", "(?i:base(line)?([_ .].*)?)")
_TIMES = ("(?i:.*(time|days|months|years|duration|follow).*)",)
_CENSORINGS = ("CNSR", "(?i:cnsr|censor(ed)?)")
_STATUSES = ("(?i:.*(status|event|death|died|dead).*)",)
_UNSCHEDULED = r"(?i)base|screen|unsched|retriev|end ?(of|point)|last|final|minimum|maximum|worst"
# A visit of fewer than this share of the fullest one's patients is taken as unscheduled.
SPARSE_VISIT = 0.2
_KINDS = {
    "gaussian": "a continuous outcome",
    "binomial": "an event",
    "ordinal": "ordered categories",
    "poisson": "a count",
    "negbin": "a count",
}

# The entries that might serve one parameter, the likeliest first.
Choices = list[GuessedEntry]


def guess_entries(
    file: SourceFile, path: str, subjects: SourceFile, taken: list[str]
) -> Iterator[Choices]:
    """``taken`` are the columns that the top of the plan uses."""
    names = [name for name in file.table.names if name not in taken]
    is_of_events = "AEDECOD" in file or re.search(r"(?i)(^|\W|_|ad)aes?\b|adverse", Path(path).stem)
    if is_of_events and file is not subjects and "AVAL" not in file:
        yield [_adverse_events(file, path, subjects)]
        return
    if file is subjects:
        if "USUBJID" in file:
            return
        names = [n for n in names if first_named((OUTCOME_NAMES, *_TIMES), [n])]
    else:
        names = [name for name in names if name not in subjects]
    everyone = _Parameter(file, path, names, {}, np.ones(len(file), bool), "")
    if (column := first_named(_PARAMETERS, names)) is None:
        yield from everyone.flagged().choices()
        return
    everyone = replace(everyone, names=[name for name in names if name != column])
    for value in filter(None, file.coded(column).texts):
        own = everyone.where(column, value)
        titles = file.coded("PARAM").present(own.rows) if "PARAM" in file else []
        yield from replace(own, title=next(filter(None, titles), value)).flagged().choices()


def _adverse_events(file: SourceFile, path: str, subjects: SourceFile) -> GuessedEntry:
    settings = [GuessedSetting("name", "Adverse events"), GuessedSetting("file", path)]
    if "TRTEMFL" in file and "Y" in file.coded("TRTEMFL").texts:
        settings[0] = GuessedSetting("name", "Treatment-emergent adverse events")
        settings.append(GuessedSetting("where", {"TRTEMFL": "Y"}))
    if term := first_named(_TERMS, file.table.names):
        reason = "A term gets a table if so many patients had it."
        settings += [GuessedSetting("by", term), GuessedSetting("least", USUAL_LEAST, reason)]
    settings.append(GuessedSetting("measure", "RR"))
    if "TRT01A" in subjects:
        settings.append(GuessedSetting("arm", "TRT01A", "The treatment that was received."))
    if "SAFFL" in subjects:
        settings.append(GuessedSetting("population", {"SAFFL": "Y"}))
    return GuessedEntry(ADVERSE_EVENTS, "Guessed: a row for each adverse event.", settings)


@dataclass(frozen=True)
class _Parameter:
    file: SourceFile
    path: str
    # The columns that may hold its outcome, its baseline or its visit.
    names: list[str]
    filter: dict[str, object]
    rows: np.ndarray
    title: str

    def where(self, column: str, value: str | list[str]) -> "_Parameter":
        rows = self.rows & self.file.coded(column).among(np.atleast_1d(value).tolist())
        return replace(self, filter=self.filter | {column: value}, rows=rows)

    def _has(self, column: str | None) -> bool:
        return column in self.names and bool(self.file.column(column)[self.rows].notna().any())

    def flagged(self) -> "_Parameter":
        """The rows that are flagged for analysis and were observed, at one time of the day."""
        found = self
        for column, value in ("ANL01FL", "Y"), ("DTYPE", ""):
            values = self.file.coded(column).present(found.rows) if column in self.file else []
            if value in values and len(values) > 1:
                found = found.where(column, value)
        if self._has("ATPT") and len(times := self.file.coded("ATPT").present(found.rows)) > 1:
            found = found.where("ATPT", next(filter(None, times)))
        return found

    def choices(self) -> Iterator[Choices]:
        """For each outcome that its rows hold."""
        names = list(filter(self._has, self.names))
        visit = first_named(_VISITS, names)
        baseline = first_named(_BASELINES, names)
        time = "AVAL" if "CNSR" in names else first_named(_TIMES, names)
        censored = first_named(_CENSORINGS, names)
        status = first_named(_STATUSES, [name for name in names if name != time])
        if time and (censored or status):
            event = f"censored={as_code(censored)}" if censored else as_code(str(status))
            model = f"Surv({as_code(time)}, {event}) ~ 1"
            reason = "a time to an event, by Cox's model; a longer time is taken as better"
            yield [self._entry(self.title or time, reason, model, [])]
            return
        if "AVAL" in self.file or "AVALC" in self.file:
            outcomes = [name for name in _ADAM_OUTCOMES if name in names][:1]
        elif Path(self.path).name.casefold().startswith("ad") and "USUBJID" in self.file:
            outcomes = []
        else:
            outcomes = [name for name in names if name not in (visit, baseline)]
        for outcome in outcomes:
            title = ", ".join(filter(None, [self.title, outcome * (outcome[:4] != "AVAL")]))
            title = title.replace(", CHG", ", change from baseline") or Path(self.path).stem
            if found := self._models(title, outcome, baseline, visit):
                yield found

    def _models(self, title: str, outcome: str, baseline: str | None, visit: str | None) -> Choices:
        measured = self.rows & self.file.column(outcome).notna().to_numpy()
        values = self.file.column(outcome)[measured].reset_index(drop=True)
        try:
            family = settle_outcome("auto", as_code(outcome), values, None, False).family
        except InputError:
            return []
        family = "gaussian" if outcome == "CHG" else family
        if family not in _KINDS or (family == "gaussian" and values.dtype.kind not in "iuf"):
            return []
        kind = f"{_KINDS[family]} ({values.nunique()} values)"
        model = f"{as_code(outcome)} ~ {as_code(baseline) if baseline else 1}"
        options = [GuessedSetting("family", family)]
        if family == "binomial":
            reason = "With absent, a patient without an outcome would count as a non-responder."
            options.append(GuessedSetting("measure", ["RD", "RR"], reason))
        visits = self._scheduled(visit, measured) if visit else []
        if not (visit and visits):
            return [self._entry(title, kind, model, options)]
        last = visits[-1]
        title += f", {last}" if re.search("[^-.0-9]", last) else f", {visit} {last}"
        choices = [
            self.where(visit, last)._entry(title, f"{kind}, at the last visit", model, options)
        ]
        if family == "gaussian" and len(visits) > 1:
            is_all = set(self.file.coded(visit).present(measured)) == set(visits)
            options = [GuessedSetting("visit", visit), GuessedSetting("at", last)]
            reason = f"{kind} at {len(visits)} visits, by MMRM, reported at the last"
            own = self if is_all else self.where(visit, visits)
            choices.insert(0, own._entry(title, reason, model, options))
        return choices

    def _scheduled(self, visit: str, measured: np.ndarray) -> list[str]:
        """The visits after baseline, in order."""
        own = self.file.coded(visit)
        if "ABLFL" in self.file:
            measured = measured & ~self.file.coded("ABLFL").among(["Y"])
        counts = np.bincount(own.codes[measured], minlength=len(own.texts))
        codes = np.flatnonzero(counts > SPARSE_VISIT * counts.max())
        if f"{visit}N" in self.file:
            numbers = pd.to_numeric(self.file.column(f"{visit}N"), errors="coerce")
            order = numbers[measured].groupby(own.codes[measured]).min()[codes].sort_values().index
            labels = [own.texts[code] for code in order]
        else:
            labels = list(map(str, visit_order([*sorted(own.texts[code] for code in codes)])))
        usual = [t for t in labels if t not in ("", "0") and not re.search(_UNSCHEDULED, t)]
        return usual or list(filter(None, labels[-1:]))

    def _entry(
        self, title: str, reason: str, model: str, options: list[GuessedSetting]
    ) -> GuessedEntry:
        settings = [GuessedSetting("name", title), GuessedSetting("file", self.path)]
        settings += [GuessedSetting("where", self.filter)] if self.filter else []
        settings += [GuessedSetting("model", model), *options]
        return GuessedEntry(ENDPOINT, f"Guessed: {reason}.", settings)
