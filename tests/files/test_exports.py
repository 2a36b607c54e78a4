"""Simulated exports, from the file to the subgroup table."""

import numpy as np
import pandas as pd
import pytest

import subgroupreg as sgr

GENERATOR = np.random.default_rng(0)
WIDE = pd.DataFrame(
    {
        "id": np.arange(80),
        "arm": np.tile(["drug", "placebo"], 40),
        "sex": GENERATOR.choice(["F", "M"], 80),
        "marker": GENERATOR.uniform(0, 10, 80).round(1),
        "y": GENERATOR.normal(size=80).round(2),
    }
)


def differences(by):
    means = WIDE.groupby([by, "arm"])["y"].mean().unstack()
    return (means["drug"] - means["placebo"]).tolist()


def test_a_baseline_row_and_one_follow_up_are_one_patient(tmp_path):
    rows = [WIDE[["id", "arm", "sex"]].assign(event="entry"), WIDE[["id", "y"]].assign(event="end")]
    pd.concat(rows).sort_values("id").to_csv(tmp_path / "a.csv", index=False)
    table = sgr.subgroup_table("y ~ 1 | arm | .", sgr.read(tmp_path / "a.csv"), groups="id")
    assert table.table["effect"].tolist() == pytest.approx(differences("sex"))
    with pytest.raises(sgr.DataError, match="drop groups="):
        sgr.subgroup_table("y ~ 1 | arm | sex", WIDE, groups="id")


def test_a_named_subgroup_may_lie_below_a_limit():
    typed = WIDE.assign(marker=WIDE["marker"].astype(str).mask(WIDE["marker"] < 2, "<2"))
    with pytest.warns(sgr.DataWarning, match="'marker' holds numbers as text"):
        table = sgr.subgroup_table("y ~ 1 | arm | marker", typed, cuts={"marker": [5]})
    assert table.table["effect"].tolist() == pytest.approx(differences(WIDE["marker"] >= 5))
    coded = WIDE.assign(site=["01", "01", "02", "02"] * 20)
    by_site = sgr.subgroup_table("y ~ 1 | arm | site", coded).table
    assert by_site.index.tolist() == [("site", "01"), ("site", "02")]


def test_unordered_categories_are_a_guess_at_a_scale():
    def fit(levels, ordered=False):
        grades = pd.Categorical.from_codes(np.arange(80) % 3, levels, ordered)
        return sgr.fit("y ~ 1 | arm", WIDE.assign(y=grades), k=1, family="ordinal")

    with pytest.warns(sgr.DataWarning, match="mild < none < bad.*first met"):
        fit(["mild", "none", "bad"])
    assert "none < mild < bad" in str(fit(["none", "mild", "bad"], ordered=True).summary())
    assert "Grade 8 < Grade 9" in str(fit(["Grade 8", "Grade 9", "Grade 10"]).summary())
