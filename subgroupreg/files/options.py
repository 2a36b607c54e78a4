"""What the user said of a file, and how they are told of what was guessed."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass

from .._notes import doubt, warn
from .._options import choice, whole
from ..errors import DataWarning, OptionError


@dataclass(frozen=True)
class ReadOptions:
    """None leaves a matter to be found. Rows count from 0."""

    file_name: str
    sep: str | None
    encoding: str | None
    sheet: str | int | None
    header: list[int] | None
    skip_rows: list[int] | None
    # These two are by column, and the key None stands for every other column.
    decimal: dict[str | None, str]
    missing_codes: dict[str | None, list[object]]

    @classmethod
    def checked(cls, file_name: str, given: Mapping[str, object]) -> "ReadOptions":
        sep = given["sep"]
        encoding = given["encoding"]
        sheet = given["sheet"]
        if not (sep is None or (isinstance(sep, str) and len(sep) == 1 and sep not in '"\r\n')):
            raise OptionError(f"sep must be one character, and no quote or line end, not {sep!r}.")
        if not (encoding is None or isinstance(encoding, str)):
            raise OptionError(f"encoding= takes a name, such as 'cp1252', not {encoding!r}.")
        if (header := _rows("header", given["header"])) == []:
            raise OptionError("header= takes the number of a row, or a list of them.")
        marks = _by_column(given["decimal"]).items()
        codes = _by_column(given["missing_codes"]).items()
        return cls(
            file_name=file_name,
            sep=sep,
            encoding=encoding,
            sheet=sheet if sheet is None or isinstance(sheet, str) else whole("sheet", sheet, 0),
            header=header,
            skip_rows=_rows("skip_rows", given["skip_rows"]),
            decimal={name: choice("decimal", str(mark), (".", ",")) for name, mark in marks},
            missing_codes={name: _as_list(values) for name, values in codes},
        )

    def decimal_of(self, column: str) -> str | None:
        return self.decimal.get(column, self.decimal.get(None))

    def missing_codes_of(self, column: str) -> list[object] | None:
        return self.missing_codes.get(column, self.missing_codes.get(None))

    def require_columns(self, names: list[str]) -> None:
        for option, named in (("decimal", self.decimal), ("missing_codes", self.missing_codes)):
            if unknown := [name for name in named if name is not None and name not in names]:
                raise OptionError(
                    f"{option}= names {unknown[0]!r}, which is no column of {self.file_name!r}."
                )

    def chosen_table(self, names: list[str]) -> int | None:
        """The place of the sheet or data set that ``sheet=`` names."""
        if self.sheet in names:
            return names.index(str(self.sheet))
        if self.sheet is None or (isinstance(self.sheet, int) and self.sheet < len(names)):
            return self.sheet
        known = ", ".join(map(repr, names))
        raise OptionError(f"sheet={self.sheet!r} is not in {self.file_name!r}: {known}.")


def _as_list(given: object) -> list[object]:
    return list(given) if isinstance(given, Iterable) and not isinstance(given, str) else [given]


def _rows(option: str, given: object) -> list[int] | None:
    return None if given is None else sorted({whole(option, row, 0) for row in _as_list(given)})


def _by_column(given: object) -> dict[str | None, object]:
    if isinstance(given, Mapping):
        return {str(name): value for name, value in given.items()}
    return {} if given is None else {None: given}


def tell(text: str) -> None:
    warn([doubt(DataWarning, text)])
