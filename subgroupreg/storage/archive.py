"""Writing and reading the zip archive, without pickle."""

import json
import os
import zipfile
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import TypeVar

import numpy as np

from .._version import __version__
from ..errors import SavedFileError
from .codec import Codec
from .replacing import replacing
from .schema import FORMAT, Classes

Loaded = TypeVar("Loaded")

DOCUMENT = "fit.json"


def write_file(
    path: str | os.PathLike[str], method: str, content: list[object], classes: Classes
) -> None:
    codec = Codec(classes, {}, FORMAT)
    document = {
        "package": "subgroupreg",
        "format": FORMAT,
        "version": __version__,
        "method": method,
        "content": codec.encode(content),
    }
    _require_readable(document["content"], codec)
    with (
        replacing(path) as file,
        zipfile.ZipFile(file, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive,
    ):
        archive.writestr(DOCUMENT, json.dumps(document, allow_nan=False))
        for name, array in codec.arrays.items():
            with archive.open(name, "w", force_zip64=True) as member:
                np.lib.format.write_array(member, array, allow_pickle=False)


def _require_readable(content: object, codec: Codec) -> None:
    try:
        codec.decode(json.loads(json.dumps(content, allow_nan=False)))
    except Exception as error:  # pandas may raise anything about a value that it cannot rebuild.
        raise SavedFileError(
            f"The data or their index hold values that could not be read back ({error}). "
            "Convert them to text or numbers, and fit again."
        ) from None


def read_file(
    path: str | os.PathLike[str], classes: Classes, makers: Mapping[str, Callable[..., Loaded]]
) -> Loaded:
    """``makers`` turn each method's content into what the user gets."""
    with Path(path).expanduser().open("rb") as file:
        try:
            with zipfile.ZipFile(file) as archive:
                method, content = _read(archive, str(path), classes)
            return makers[method](*content)
        except SavedFileError:
            raise
        except Exception as error:  # Each decompressor and parser has errors of its own.
            raise SavedFileError(
                f"{str(path)!r} is damaged, or is not a fit that subgroupreg saved ({error})."
            ) from None


def _read(archive: zipfile.ZipFile, name: str, classes: Classes) -> tuple[str, list[object]]:
    if (broken := archive.testzip()) is not None:
        raise ValueError(f"the checksum of {broken} is wrong")
    document = json.loads(archive.read(DOCUMENT))
    if document["package"] != "subgroupreg":
        raise ValueError("another program wrote it")
    if document["format"] > FORMAT:
        raise SavedFileError(
            f"{name!r} is in the newer format {document['format']}, from subgroupreg "
            f"{document.get('version')}. This is version {__version__}; upgrade to read it."
        )
    arrays = {}
    for member in set(archive.namelist()) - {DOCUMENT}:
        with archive.open(member) as file:
            arrays[member] = np.lib.format.read_array(file, allow_pickle=False)
    codec = Codec(classes, arrays, document["format"])
    return document["method"], codec.decode(document["content"])
