"""The offsets of new rows."""

import numpy as np
import pandas as pd

from ...design.columns.table import Column, Data, Table
from ...design.design import Design
from ...design.encoder import NewRows
from ...design.units.labels import read_numbers
from ...errors import OptionError


def offsets_of(design: Design, data: Data, given: Column, new: NewRows) -> np.ndarray:
    """Those given, or else those of the column that the fit used."""
    if given is None and (data is None or design.offset is None):
        return design.row_offsets if data is None else np.zeros(len(new.rows))
    if isinstance(given, (int, float)):
        return np.full(len(new.rows), float(given))
    table = Table(pd.DataFrame(index=design.index) if data is None else data)
    if given is None and (given := design.option_columns["offset"]) not in table:
        raise OptionError("The fit has an offset, so give predict these rows' own as offset=.")
    return np.asarray(read_numbers("offset", given, table))[new.rows]
