"""Reading a folder, and trying each guess before it goes into the plan."""

import os
from dataclasses import replace
from pathlib import Path
from typing import cast

from ..._notes import without_advice
from ..._parallel import Run, progress_bar
from ...errors import DataError, InputError
from ...files.read import kind_of
from ..plan.entries import read_plan
from ..plan.slips import Slips
from ..rows.sources import SourceFile, SourceFiles
from ..run import fit_plan
from .entries import Choices, guess_entries
from .guesses import GuessedEntry, GuessedSetting, as_dict, comment, setting_lines
from .subjects import find_subjects, top_settings

_HEAD = (
    "A draft. Every setting is a guess from the files: check each against the statistical "
    "analysis plan, and delete the entries that you do not need. Give an endpoint "
    "higher_is_better = true or false, and its plot says which arm it favours."
)


def draft_plan(
    folder: Path, beside: Path, progress: bool | None, identifier: str | None, arm: str | None
) -> str:
    """As TOML, whose paths are relative to the folder ``beside``."""
    sources = SourceFiles(beside)
    files, remarks = _read_folder(folder, beside, sources)
    path, identifier, arm = find_subjects(files, identifier, arm)
    subjects = files[path]
    top = top_settings(subjects, path, identifier, arm)
    taken = [identifier, arm, *cast(list[str], as_dict(top)["subgroups"])]
    guessed: list[Choices] = []
    for name, file in files.items():
        own = list(guess_entries(file, name, subjects, taken)) if identifier in file else []
        guessed += own
        if not own and file is not subjects:
            lacks = "no outcome that could be guessed" if identifier in file else f"no {identifier}"
            remarks.append(f"{name} is not used: it has {lacks}.")

    lines = [*comment(_HEAD), *(line for text in remarks for line in comment(text)), ""]
    lines += setting_lines(top)
    names: list[object] = []
    failures = []
    with progress_bar(len(guessed), "trying each guess", progress) as bar:
        for choices in guessed:
            entry, failure = _first_that_runs(top, choices, sources)
            if failure:
                failures.append(failure)
            else:
                entry = _named_apart(entry, names)
            lines += ["", *_entry_lines(entry, failure)]
            bar.update()
    if not names:
        reasons = " ".join([*remarks, *failures[:1]])
        raise DataError(
            f"No endpoint or adverse event in {str(folder)!r} could be fitted. {reasons}"
        )
    return "\n".join([*lines, ""])


def _read_folder(
    folder: Path, beside: Path, sources: SourceFiles
) -> tuple[dict[str, SourceFile], list[str]]:
    if not folder.is_dir():
        raise DataError(f"{str(folder)!r} is no folder.")
    files: dict[str, SourceFile] = {}
    remarks = []
    stems: dict[str, str] = {}
    found = [each for each in folder.iterdir() if each.is_file() and kind_of(each)]
    # Of a data set's copies, a statistical package's has the labels.
    for file in sorted(found, key=lambda each: (_stem(each), kind_of(each) == ".csv", each.name)):
        path = _path_from(beside, file)
        if file.name.startswith((".", "~$")):
            continue
        if _stem(file) in stems:
            remarks.append(f"{path} is not used: it is taken as a copy of {stems[_stem(file)]}.")
            continue
        try:
            files[path] = sources.get(path, path)
            stems[_stem(file)] = path
        except InputError as error:
            remarks.append(f"{path} is not used: {error}")
    if not files:
        raise DataError(" ".join([f"{str(folder)!r} has no data file that can be read.", *remarks]))
    return files, remarks


def _stem(file: Path) -> str:
    return Path(file.name.casefold().removesuffix(".gz")).stem


def _path_from(beside: Path, file: Path) -> str:
    whole = file.parent.resolve() / file.name
    try:
        return Path(os.path.relpath(whole, beside.resolve())).as_posix()
    except ValueError:  # They are on two drives.
        return whole.as_posix()


def _first_that_runs(
    top: list[GuessedSetting], choices: Choices, sources: SourceFiles
) -> tuple[GuessedEntry, str]:
    """Or else the last, with the reason that it does not."""
    failure = ""
    for entry in choices:
        earlier = f" Another model failed: {failure}" if failure else ""
        # Of adverse events, the table of any event shows whether the entry runs.
        settings = {k: v for k, v in as_dict(entry.settings).items() if k not in ("by", "least")}
        slips = Slips()
        plan = read_plan(as_dict(top) | {entry.kind: [settings]}, slips)
        try:
            tables = fit_plan(plan, sources, slips, Run(0)).entries[0].tables
            failure = without_advice(next((each.failure for each in tables if each.failure), ""))
        except InputError as error:
            failure = " ".join(line.removeprefix("- ") for line in str(error).splitlines()[1:])
        if not failure:
            return replace(entry, reason=entry.reason + earlier), ""
    return choices[-1], failure


def _named_apart(entry: GuessedEntry, names: list[object]) -> GuessedEntry:
    first, *others = entry.settings
    names.append(first.value)
    if (count := names.count(first.value)) > 1:
        first = replace(first, value=f"{first.value} ({count})")
    return replace(entry, settings=[first, *others])


def _entry_lines(entry: GuessedEntry, failure: str) -> list[str]:
    lines = [f"[[{entry.kind}]]", *setting_lines(entry.settings)]
    if failure:
        reason = f"{entry.reason} It is switched off, since it does not run: {failure}"
        return [*comment(reason), *(f"# {line}" for line in lines)]
    return [*comment(entry.reason), *lines]
