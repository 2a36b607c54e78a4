"""The words that pages and plots show for a column."""

from collections.abc import Mapping

from ...errors import OptionError
from .table import Data, Table


def read_variable_labels(given: object, data: Data, table: Table) -> dict[str, str]:
    """The option's labels or, by default, the frame's. Two columns never share one."""
    if given is None:
        given = getattr(data, "attrs", {}).get("variable_labels") or {}
    if not isinstance(given, Mapping):
        raise OptionError("variable_labels= takes a dict from columns to words, as {'bm': 'Bone'}.")
    labels = {str(name): " ".join(str(text).split()) for name, text in given.items() if text}
    labels = {name: text for name, text in labels.items() if name in table and text}
    texts = list(labels.values())
    return {n: text if texts.count(text) == 1 else f"{text} ({n})" for n, text in labels.items()}
