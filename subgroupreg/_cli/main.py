"""Running a command, and turning what happens into messages and an exit code."""

import argparse
import io
import os
import sys
import warnings
from collections.abc import Callable, Sequence
from enum import IntEnum
from pathlib import Path

from .. import api
from ..chapters.draft.plan import draft_plan
from ..chapters.plan.entries import files_of
from ..errors import InputError, OptionError, SubgroupWarning
from ..files.read import read
from ..storage.replacing import write_whole
from .arguments import given, parser
from .outputs import Outcome, check_outputs, check_place, write


class Exit(IntEnum):
    DONE = 0
    # argparse's own code for a wrong argument.
    BAD_INPUT = 2
    INCOMPLETE = 3
    # As the shell has them: 128 and the signal's number.
    INTERRUPTED = 130
    PIPE_CLOSED = 141


def main(argv: Sequence[str] | None = None) -> int:
    if isinstance(sys.stdout, io.TextIOWrapper):
        # A console's code page may lack a label's letters.
        sys.stdout.reconfigure(errors="backslashreplace")
    arguments = parser().parse_args(argv)
    command = {"draft": _draft, "chapter": _chapter}.get(arguments.command, _one_file)
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("default", SubgroupWarning)
            warnings.showwarning = lambda message, *_: _say(f"warning: {message}")
            return int(command(arguments))
    except (InputError, ImportError) as error:
        _say(f"error: {error}")
    except BrokenPipeError:
        # Python would complain again as it flushes on the way out.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return int(Exit.PIPE_CLOSED)
    except OSError as error:
        _say(f"error: {error.strerror}: {error.filename}" if error.filename else f"error: {error}")
    except KeyboardInterrupt:
        return int(Exit.INTERRUPTED)
    return int(Exit.BAD_INPUT)


def _say(text: str) -> None:
    print(text, file=sys.stderr)


def _draft(arguments: argparse.Namespace) -> Exit:
    path: Path | None = arguments.output
    if path is not None:
        check_place(path)
        if path.exists() and not arguments.force:
            raise OptionError(
                f"{str(path)!r} exists, and may hold your edits. --force replaces it."
            )
    text = draft_plan(
        arguments.folder,
        path.parent if path else Path(),
        not arguments.quiet,
        arguments.id,
        arguments.arm,
    )
    if path is None:
        print(text, end="")
        return Exit.DONE
    write_whole(path, text.encode())
    if not arguments.quiet:
        _say(f"Wrote {path}. Check its guesses, then: subgroupreg chapter {path} -o subgroups.docx")
    return Exit.DONE


def _chapter(arguments: argparse.Namespace) -> Exit:
    check_outputs(arguments.output, [arguments.plan, *files_of(arguments.plan)])
    chapter = api.chapter(arguments.plan, n_jobs=arguments.n_jobs, progress=not arguments.quiet)
    _deliver(chapter, arguments)
    if failed := chapter.failed:
        _say(f"error: {len(failed)} of the tables could not be fitted, and are marked so.")
    return Exit.INCOMPLETE if failed else Exit.DONE


def _one_file(arguments: argparse.Namespace) -> Exit:
    check_outputs(arguments.output, [arguments.file])
    functions: dict[str, Callable[..., Outcome]]
    functions = {"table": api.subgroup_table, "analyze": api.analyze, "fit": api.fit}
    options = given(arguments, "option")
    if arguments.n_jobs is not None:
        options["n_jobs"] = arguments.n_jobs
    if arguments.quiet and arguments.command != "fit":
        options["progress"] = False
    data = read(arguments.file, **given(arguments, "read"))  # type: ignore[arg-type]
    _deliver(functions[arguments.command](arguments.formula, data, **options), arguments)
    return Exit.DONE


def _deliver(outcome: Outcome, arguments: argparse.Namespace) -> None:
    for path in arguments.output:
        if not arguments.quiet:
            _say(f"Writing {path}")
        write(outcome, path)
    if not (arguments.quiet and arguments.output):
        print(outcome.summary().as_text())
