"""The dot keeps every usable column, under any name, and reads new rows alike."""

import numpy as np
import pandas as pd
import pytest

import subgroupreg as sgr
from subgroupreg.design.build import build
from subgroupreg.design.columns.table import Table
from subgroupreg.design.covariates.dot import expand_dot

GENERATOR = np.random.default_rng(0)
N = 200
LEVEL = GENERATOR.normal(6, 2, N).round(2).clip(1)
DATA = pd.DataFrame({"y": GENERATOR.normal(size=N), "t": np.arange(N) % 2})
TEXT = pd.Series(LEVEL).astype(str)
FIRST = np.arange(N) == 0


def candidates(data, **options):
    patient = data[options["groups"]].to_numpy() if options else None
    found = expand_dot("y ~ 1 | t | .", Table(data), list(options.values()), patient)
    design = build(
        found.text, data, missing="fill", searched=True, readings=found.readings, **options
    )
    values = design.encode(None, ["candidates"]).parts["candidates"]
    np.testing.assert_array_equal(
        design.encode(data, ["candidates"]).parts["candidates"][design.rows], values
    )
    return values, design, found


@pytest.mark.parametrize(
    ("given", "wanted", "warns"),
    [
        (TEXT.str.replace(".", ","), LEVEL, False),
        (TEXT + "%", LEVEL, False),
        (TEXT.str.replace(".", ",") + " %", LEVEL, False),
        (TEXT.mask(FIRST, TEXT + "%"), LEVEL, True),
        (TEXT.mask(LEVEL < 5, "< 5"), np.where(LEVEL < 5, 2.5, LEVEL), True),
        (np.where(LEVEL > 9, 1, np.nan), LEVEL > 9, False),
        (np.where(LEVEL > 6, "X", ""), LEVEL > 6, False),
        (np.float32(LEVEL), LEVEL, False),
    ],
)
def test_untidy_columns_are_read(given, wanted, warns):
    values, _, found = candidates(DATA.assign(x=given))
    np.testing.assert_array_equal(values, 1.0 * wanted[:, None])
    assert any(note.warning for note in found.notes) == warns


def test_an_infinite_cell_is_missing():
    values, _, found = candidates(DATA.assign(x=np.where(FIRST, -np.inf, LEVEL)))
    assert (values[1:, 0] == LEVEL[1:]).all() and (values[:, 1] == FIRST).all()
    assert "infinite in 1 rows" in found.notes[0].text


@pytest.mark.parametrize(
    "name",
    [
        "",
        "Q",
        "C",
        "Intercept",
        "class",
        "\ufb01brin",
        "\u0e2d\u0e32\u0e22\u0e38",
        "a\n'b\"",
        7,
        "wbc_number",
        "Barthel index",
    ],
)
def test_any_name_works(name):
    data = DATA.assign(**{"a b": 2.0 * LEVEL})
    data[name] = np.round(40 * LEVEL)
    values, design, _ = candidates(data)
    place = [source.candidate for source in design.encoder.candidates].index(str(name))
    assert (values[:, place] == data[name]).all()


def test_identifiers_are_told_by_their_values_and_never_shown():
    codes = [f"00{j}" for j in GENERATOR.choice(10**6, N, replace=False) + 10**6]
    data = DATA.assign(
        x=LEVEL,
        a=codes,
        b=500 + GENERATOR.permutation(2 * N)[:N],
        c=np.tile(["Ann Lee", "ann lee"], N // 2),
    )
    found = candidates(data)[2]
    assert found.left_out == {"a": "identifier", "b": "identifier", "c": "needs mending"}
    assert "Lee" not in found.notes[0].text


def test_fields_on_one_row_of_a_patient_hold_for_all():
    long = DATA.assign(id=np.arange(N), x=LEVEL, tick=np.where(LEVEL > 6, 1, np.nan)).merge(
        pd.DataFrame({"k": [0, 1, 2]}), how="cross"
    )
    sparse = long.assign(
        **{n: long[n].where(long["k"] == 0) for n in ("x", "tick", "t")},
        y=(long["y"] + long["k"]).where(long["k"] > 0),
    )
    values, design, _ = candidates(sparse, groups="id")
    np.testing.assert_array_equal(values, np.column_stack([LEVEL > 6, LEVEL]).repeat(2, axis=0))
    assert design.nobs == 2 * N


def test_labels_as_bytes_and_as_text_are_alike():
    data = DATA.assign(sex=np.where(LEVEL > 6, b"F", b"M").astype(object))
    res = sgr.fit("y ~ sex | t", data, k=1)
    assert res.predict(data.assign(sex=np.where(LEVEL > 6, "F", "M"))).equals(res.predict(data))
