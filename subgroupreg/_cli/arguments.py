"""The command's arguments. Those of a function's options are made from its signature."""

import argparse
import inspect
import re
from collections.abc import Callable
from pathlib import Path

from .. import api
from .._options import option_names
from .._version import __version__
from ..chapters.plan.entries import tomllib
from ..files.read import read

# Every command has these as arguments of its own.
_OF_RUN = ("n_jobs", "progress")
# Their values are names, even if they look like numbers.
_NAMES = ("treatment", "groups", "cluster", "weights", "offset", "study", "visit", "re_formula")
_EPILOG = """exit codes:
  0  done
  2  bad input; nothing was written
  3  the chapter was written, but some of its tables could not be fitted"""
_VALUES = (
    "Each is as in the function's manual. A value is written as in TOML, and text needs no quotes: "
    "--control Placebo, --shrinkage false, --strata '[\"site\", \"stage\"]', --cuts '{age = [65]}'."
)


def option_value(text: str) -> object:
    words = {"True": True, "False": False, "None": None}
    try:
        value = tomllib.loads(f"value = {text}")["value"]
    except tomllib.TOMLDecodeError:
        return words.get(text, text)
    return value if isinstance(value, (str, int, float, list, dict)) else text


def _described(function: Callable[..., object]) -> dict[str, str]:
    """The first sentence on each option in a docstring, where it has one of its own."""
    found = re.findall(r"^(\w+) : .*\n((?: +.*\n?)+)", inspect.getdoc(function) or "", re.MULTILINE)
    firsts = {name: re.split(r"(?<=\.) ", " ".join(text.split()))[0] for name, text in found}
    plain = {name: re.sub(r":\w+:|`", "", text) for name, text in firsts.items()}
    return {name: text.replace("%", "%%") for name, text in plain.items()}


def _add_options(
    command: argparse.ArgumentParser, title: str, names: list[str], helps: dict[str, str], into: str
) -> None:
    group = command.add_argument_group(title, _VALUES if into == "option" else None)
    for name in names:
        spellings = dict.fromkeys([f"--{name.replace('_', '-')}", f"--{name}"])
        group.add_argument(
            *spellings,
            dest=f"{into}:{name}",
            type=str if name in _NAMES else option_value,
            default=argparse.SUPPRESS,
            metavar="X",
            help=helps.get(name),
        )


def _add_run(command: argparse.ArgumentParser, has_workers: bool = True) -> None:
    if has_workers:
        text = "workers; -1 for all cores"
        command.add_argument("-j", "--n-jobs", "--jobs", type=int, metavar="N", help=text)
    command.add_argument(
        "-q", "--quiet", action="store_true", help="print only warnings and errors"
    )


def _add_outputs(command: argparse.ArgumentParser, kinds: str) -> None:
    text = f"a file to write, by its ending: {kinds}; may be given several times"
    command.add_argument("-o", "--output", type=Path, action="append", default=[], help=text)


def parser() -> argparse.ArgumentParser:
    top = argparse.ArgumentParser(
        prog="subgroupreg",
        description="Treatment effects in subgroups, from a study's files to a report.",
        epilog=_EPILOG,
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    top.add_argument("--version", action="version", version=f"subgroupreg {__version__}")
    commands = top.add_subparsers(dest="command", required=True, metavar="COMMAND")

    def add(name: str, text: str, usage: str) -> argparse.ArgumentParser:
        usage = f"subgroupreg {name} {usage} [options]"
        return commands.add_parser(
            name, help=text, description=f"{text.capitalize()}.", usage=usage, allow_abbrev=False
        )

    draft = add("draft", "guess a commented plan from a folder of files", "FOLDER -o plan.toml")
    draft.add_argument("folder", type=Path, metavar="FOLDER", help="ADaM, or other tidy files")
    draft.add_argument("-o", "--output", type=Path, help="the plan; by default it is printed")
    draft.add_argument("--id", help="the column that names each patient, if it is not found")
    draft.add_argument("--arm", help="the column of the arms, if it is not found")
    draft.add_argument("--force", action="store_true", help="replace a plan that exists")
    _add_run(draft, has_workers=False)

    chapter = add("chapter", "run a plan: every endpoint in every subgroup", "PLAN -o OUTPUT")
    chapter.add_argument("plan", type=Path, metavar="PLAN", help="a TOML file")
    _add_outputs(chapter, ".docx, .html, .tex, .csv, .txt or .sgr")
    _add_run(chapter)

    for name, text, function, options in (
        ("table", "tabulate the effect in a protocol's subgroups", api.subgroup_table, None),
        ("analyze", "search a trial for effect modifiers", api.analyze, None),
        ("fit", "find latent subgroups", api.fit, ["method", *api.fit_options()]),
    ):
        command = add(name, text, 'FILE "FORMULA" -o OUTPUT')
        command.add_argument("file", type=Path, metavar="FILE", help="the data")
        command.add_argument(
            "formula", metavar="FORMULA", help="outcome ~ adjust | arm | covariates"
        )
        _add_outputs(command, ".docx, .html, .tex, .csv, .txt or .sgr")
        _add_run(command)
        names = [each for each in options or option_names(function) if each not in _OF_RUN]
        helps = _described(api.analyze) | _described(function) if options is None else {}
        _add_options(command, f"options of {function.__name__}", names, helps, "option")
        reading = [each for each in option_names(read) if each not in names]
        _add_options(command, "options of read", reading, _described(read), "read")
    return top


def given(arguments: argparse.Namespace, kind: str) -> dict[str, object]:
    """The options of the function ("option") or of the reader ("read") that the user gave."""
    pairs = ((key.partition(":"), value) for key, value in vars(arguments).items())
    return {name: value for (own, _, name), value in pairs if own == kind}
