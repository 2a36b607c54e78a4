"""Tables of coefficients, as sections of a summary."""

from collections.abc import Iterable

import pandas as pd

from .summary import Section

COLUMNS = ["estimate", "std_err", "z", "pvalue", "lower", "upper"]


def coefficient_section(
    title: str, table: pd.DataFrame, names: Iterable[str], alpha: float
) -> Section:
    header = ["", "coef", "std err", "z", "P>|z|", f"[{alpha / 2:g}", f"{1 - alpha / 2:g}]"]
    rows = zip(names, table[COLUMNS].to_numpy().tolist(), strict=True)
    return Section(title, header, [[name, *values] for name, values in rows], [4, 4, 2, 3, 4, 4])


def part_section(title: str, frame: pd.DataFrame, part: str, alpha: float) -> Section:
    table = frame[frame["part"] == part]
    return coefficient_section(title, table, table.index, alpha)
