"""Saved fits: a zip archive of one JSON document and NumPy arrays, without pickle.

Format 1 stores the records in ``_records`` field by field. Changing a field needs a
new format number and a migration in ``_read``, tested on the kept files.
"""

import json
import os
import secrets
import zipfile
import zlib
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from .._version import __version__
from ..errors import SavedFileError
from .codec import Codec

if TYPE_CHECKING:
    from .base import Results

FORMAT = 1
DOCUMENT = "fit.json"
_DAMAGE = (
    zipfile.BadZipFile, zlib.error, EOFError, LookupError, TypeError, ValueError, AttributeError,
    RuntimeError, OSError,
)  # fmt: skip


def _methods() -> dict[str, tuple[Any, Any]]:
    # These import this module, through the results' base class.
    import subgroupreg as sgr

    return {
        "sgem": (sgr.SubgroupEffects, sgr.MixtureResults),
        "logistic-normal": (sgr.LogisticNormal, sgr.LogisticNormalResults),
        "fusion": (sgr.PairwiseFusion, sgr.FusionResults),
        "mdsp": (sgr.MultidirectionalSelection, sgr.MDSPResults),
    }


def _records() -> dict[str, type]:
    from .._notes import Note
    from ..design.build import Design
    from ..design.subjects import Subjects
    from ..inference.bootstrap import Draws
    from ..solvers.fusion_choice import FusionPlan
    from ..solvers.mixture_choice import Plan
    from .fusion import FusionEstimate
    from .mdsp import MDSPEstimate
    from .mixture import MixtureEstimate

    return {
        "note": Note,
        "design": Design,
        "subjects": Subjects,
        "draws": Draws,
        "mixture plan": Plan,
        "mixture estimate": MixtureEstimate,
        "fusion plan": FusionPlan,
        "fusion estimate": FusionEstimate,
        "mdsp estimate": MDSPEstimate,
    }


def save(results: "Results", path: str | os.PathLike[str]) -> None:
    codec = Codec(_records(), {})
    document = {
        "package": "subgroupreg",
        "format": FORMAT,
        "version": __version__,
        "method": next(
            n for n, (model, _) in _methods().items() if isinstance(results.model, model)
        ),
        "content": codec.encode([results._design, results._estimate, results._draws]),
    }
    # Written beside the target and renamed, so that a failure leaves any old file whole.
    target = Path(path).expanduser().resolve()
    draft = target.with_name(f".{secrets.token_hex(8)}.part")
    try:
        with draft.open("xb") as file:
            if target.is_file():
                draft.chmod(target.stat().st_mode & 0o777)
            with zipfile.ZipFile(file, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive:
                archive.writestr(DOCUMENT, json.dumps(document, allow_nan=False))
                for name, array in codec.arrays.items():
                    with archive.open(name, "w", force_zip64=True) as member:
                        np.lib.format.write_array(member, array, allow_pickle=False)
            file.flush()
            os.fsync(file.fileno())
        draft.replace(target)
    except OSError as error:
        raise type(error)(error.errno, error.strerror or str(error), str(path)) from None
    finally:
        draft.unlink(missing_ok=True)


def load(path: str | os.PathLike[str]) -> "Results":
    with Path(path).expanduser().open("rb") as file:
        try:
            with zipfile.ZipFile(file) as archive:
                return _read(archive, str(path))
        except SavedFileError:
            raise
        except _DAMAGE as error:
            raise SavedFileError(
                f"{str(path)!r} is damaged, or is not a fit that subgroupreg saved ({error})."
            ) from None


def _read(archive: zipfile.ZipFile, name: str) -> "Results":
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
    design, estimate, draws = Codec(_records(), arrays).decode(document["content"])
    model, results = _methods()[document["method"]]
    return results(model._from_design(design), estimate, draws)
