"""From the records of an earlier format to today's."""

from .schema import FORMAT, RECORDS, Fields


def _to_format_2(kind: str, fields: Fields) -> Fields:
    added: dict[str, Fields] = {
        "note": {"until_supported": False},
        # Its columns must come out as they did when it was fitted.
        "encoder": {"control": None, "literal": True, "sources": None},
        "design": {"strata": None, "option_columns": {}, "adjustment": None},
    }
    return fields | added.get(kind, {})


# The step that leads out of each earlier format.
_STEPS = {1: _to_format_2}


def migrate(kind: str, fields: Fields, written_in: int) -> Fields:
    for step in range(written_in, FORMAT):
        fields = _STEPS[step](kind, fields)
    if odd := set(fields) ^ set(RECORDS[kind]):
        raise ValueError(f"its {kind} differs from the schema in {', '.join(sorted(odd))}")
    return fields
