"""Writing a result to the files that the user named."""

import importlib
from pathlib import Path

from ..analysis.reporting import Reporting
from ..analysis.search.results import Analysis
from ..analysis.table.results import SubgroupTable
from ..chapters.results import Chapter
from ..errors import OptionError
from ..methods.base.results import Results
from ..report.document import Document
from ..report.writers.latex import to_latex
from ..report.writers.page import render
from ..storage.replacing import write_whole

Outcome = Chapter | SubgroupTable | Analysis | Results

ENDINGS = (".docx", ".html", ".tex", ".csv", ".txt", ".sgr")


def check_outputs(paths: list[Path], inputs: list[Path]) -> None:
    """Before the work, which may be long."""
    for path in paths:
        if path.suffix.lower() not in ENDINGS:
            raise OptionError(f"{path.name!r} must end in one of {', '.join(ENDINGS)}.")
        check_place(path)
        if path.exists() and any(each.exists() and path.samefile(each) for each in inputs):
            raise OptionError(f"{str(path)!r} is an input, and would be lost. Name another file.")
        if path.suffix.lower() == ".docx":
            importlib.import_module("..report.writers.word_file", __package__)


def check_place(path: Path) -> None:
    if not path.parent.is_dir():
        raise OptionError(f"There is no folder {str(path.parent)!r} to write {path.name!r} in.")
    if path.is_dir():
        raise OptionError(f"{str(path)!r} is a folder; name a file.")


def write(outcome: Outcome, path: Path) -> None:
    ending = path.suffix.lower()
    if ending == ".sgr":
        outcome.save(path)
    elif ending == ".txt":
        write_whole(path, f"{outcome.summary().as_text()}\n".encode())
    elif ending == ".csv" and isinstance(outcome, Chapter):
        outcome.to_csv(path)
    elif ending == ".csv":
        write_whole(path, outcome.summary().as_csv().encode())
    elif isinstance(outcome, (Chapter, Reporting)):
        writers = {".docx": outcome.to_docx, ".html": outcome.to_html, ".tex": outcome.to_latex}
        writers[ending](path)  # type: ignore[operator]
    else:
        write_whole(path, _content(Document.of_summary(outcome.summary()), ending))


def _content(document: Document, ending: str) -> bytes:
    if ending == ".docx":
        from ..report.writers.word import to_docx

        return to_docx(document)
    return (render(document, whole=True) if ending == ".html" else to_latex(document)).encode()
