"""Where each patient of an entry's population went."""

import numpy as np
import pandas as pd

from .prepare import PreparedEntry

NO_ARM = "(no arm)"


def count_patients(prepared: PreparedEntry, rows: np.ndarray) -> pd.DataFrame:
    """By arm. ``rows`` are those of the entry's frame that its model took.

    ``imputed`` are among the ``analysed``, and ``no_record`` among the ``left_out``.
    """
    joined = prepared.joined
    everyone = np.arange(len(prepared.arm))
    is_analysed = np.isin(everyone, joined.patient[rows])
    counted = pd.DataFrame(
        {
            "population": True,
            "analysed": is_analysed,
            "imputed": np.isin(everyone, joined.patient[rows[joined.is_imputed[rows]]]),
            "left_out": ~is_analysed,
            "no_record": ~is_analysed & ~prepared.has_record,
        }
    )
    arms = prepared.head.arms + [NO_ARM] * bool(prepared.arm.isna().any())
    counts = counted.groupby(prepared.arm.astype(object).fillna(NO_ARM).to_numpy()).sum()
    return counts.loc[arms].rename_axis("arm")
