"""The kept files of format 2, of simulated data. They must never be written again."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import subgroupreg as sgr

KEPT = Path(__file__).parent / "format2"
EXPECTED = json.loads((KEPT / "expected.json").read_text())


def numbers(saved, new):
    if isinstance(saved, sgr.Analysis):
        found = [
            saved.pvalue,
            saved.overall,
            saved.groups["effect"],
            saved.by_covariate["shrunken"],
        ]
        return [*found, saved.predict(new), saved.predict(new, "difference"), saved.fit.params]
    return [saved.params, saved.bse, saved.predict(new), saved.predict(new, "effect")]


@pytest.mark.parametrize("name", EXPECTED)
def test_format_2_still_opens(name):
    saved, expected = sgr.load(KEPT / f"{name}.sgr"), EXPECTED[name]
    found = numbers(saved, pd.DataFrame(expected["new"]))
    for values, kept in zip(found, expected["numbers"], strict=True):
        np.testing.assert_allclose(values, np.array(kept, float), rtol=1e-5)
    assert expected["formula"] in " ".join(saved.summary().as_text().split())
