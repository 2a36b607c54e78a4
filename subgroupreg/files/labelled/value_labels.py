"""What a file's value labels say: which codes are missing, and the names and order of the rest."""

from collections.abc import Hashable
from typing import Any

import pandas as pd

from ..cells import MISSING, as_written, means_missing
from ..options import ReadOptions, tell

# The name of categories that stand in the order of a file's codes. That is an order for a scale,
# but does not make the first arm the control. Unlike a frame's attrs, it survives a merge.
CODE_ORDER = "in the order of their codes"

Labels = dict[Any, str]


class ValueLabels:
    def __init__(self, options: ReadOptions) -> None:
        self.options = options
        # By column, the labelled codes that were taken as missing, and those that may be.
        self.dropped: dict[str, Labels] = {}
        self.suspected: dict[str, Labels] = {}

    def applied(self, name: str, values: pd.Series, labels: Labels) -> pd.Series:
        """Categories in their codes' order. A scale with only some values labelled stays one."""
        given = self.options.missing_codes_of(name)
        if given is None and not labels:
            return values
        codes = sorted(values.dropna().unique().tolist())
        labels = {code: labels[code] for code in codes if code in labels}
        if given is None:
            missing = self._guessed(name, codes, labels)
        else:
            missing = [code for code in codes if code in given or labels.get(code, code) in given]
        if missing:
            values = values.mask(values.isin(missing))
            codes = [code for code in codes if code not in missing]
        if not labels or _is_scale(codes, labels):
            return values
        texts = {code: labels.get(code, as_written(code)) for code in codes}
        categories = pd.Index(list(dict.fromkeys(texts.values())), name=CODE_ORDER)
        return pd.Series(pd.Categorical(values.map(texts), categories), values.index)

    def _guessed(self, name: str, codes: list[Any], labels: Labels) -> list[Hashable]:
        """The codes whose labels mean missing. In a list of levels, "Unknown" may be the next."""
        worded = [code for code in labels if labels[code] in MISSING or means_missing(labels[code])]
        real = [code for code in codes if code not in worded]
        is_scale = _is_scale(real, labels)
        missing = [
            code
            for code in worded
            if is_scale or "missing" in labels[code].casefold() or _is_apart(code, real)
        ]
        if missing:
            self.dropped[name] = {code: labels[code] for code in missing}
        if is_scale:
            plain = [code for code in real if code not in labels]
            odd = [code for code in real if code in labels and _is_off_the_scale(code, plain)]
            if odd:
                self.suspected[name] = {code: labels[code] for code in odd}
        return missing

    def report(self) -> None:
        for found, done in (
            (self.dropped, "were taken as missing"),
            (self.suspected, "lie off their scales, but were kept as numbers"),
        ):
            if not found:
                continue
            shown = "; ".join(
                f"{', '.join(f'{as_written(c)} {text!r}' for c, text in own.items())} in {name!r}"
                for name, own in found.items()
            )
            first, own = next(iter(found.items()))
            tell(
                f"These labelled codes of {self.options.file_name!r} {done}: {shown}. Settle it "
                f"for each column, as with missing_codes={{{first!r}: {list(own.values())}}} or, "
                f"if they are real, with missing_codes={{{first!r}: []}}."
            )


def _is_scale(codes: list[Any], labels: Labels) -> bool:
    are_numbers = not any(isinstance(code, str) for code in codes)
    return are_numbers and 2 * sum(code not in labels for code in codes) >= len(codes)


def _is_apart(code: Any, real: list[Any]) -> bool:
    """As -1 or 9 is from 0, 1 and 2."""
    if isinstance(code, str) or not real:
        return False
    return bool(code < 0 <= real[0] or not real[0] - 1 <= code <= real[-1] + 1)


def _is_off_the_scale(code: float, plain: list[float]) -> bool:
    """A negative code beside values that are not, or one like 99 that is far above them."""
    return bool(plain) and (code < 0 <= plain[0] or code > 2 * max(plain[-1], 1) + 1)
