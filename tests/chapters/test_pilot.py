"""The CDISC pilot study, against R 4 with mmrm, lm, coxph and glm on rows merged by hand."""

import numpy as np
import pandas as pd
import pytest
from statsmodels.stats.contingency_tables import StratifiedTable
from trials import outside_data

import subgroupreg as sgr

DOSES = ["Xanomeline High Dose", "Xanomeline Low Dose"]
# Each dose's estimate and error: in everyone, and at a BMI of 30 or more.
IN_R = {
    "MMRM": [-0.952143, 1.078036, -0.755913, 1.028555, -10.094974, 2.872424, -14.069508, 2.691446],
    "LOCF": [-1.006014, 0.840529, -0.466782, 0.818042, -8.414085, 3.283040, -9.895227, 3.596131],
    "Time to First Dermatologic Event": [
        1.614618, 0.233261, 1.422555, 0.229510, 0.774981, 0.694589, 0.351956, 0.682461,
    ],
    "TEAE": [1.121427, 0.448510, 1.268030, 0.467812, 0.405465, 1.092906, 0.693147, 1.172604],
    "TEAE: PRURITUS": [
        1.474921, 0.439913, 1.178655, 0.448679, 0.510826, 1.282359, 0.762140, 1.294678,
    ],
}  # fmt: skip


@pytest.fixture(scope="module")
def pilot():
    folder = outside_data("pilot")
    adas = {"file": folder / "adadas.csv"}
    last = {"ANL01FL": "Y", "AVISIT": "Week 24"}
    safety = {"population": {"SAFFL": "Y"}}
    endpoints = [
        {
            "name": "MMRM",
            **adas,
            "where": {"ANL01FL": "Y", "DTYPE": ""},
            "model": "CHG ~ BASE",
            "visit": "AVISIT",
        },
        {"name": "LOCF", **adas, "where": last, "model": "CHG ~ BASE + SITEGR1"},
        {
            "name": "CIBIC",
            "file": folder / "adcibc.xpt",
            "where": last | {"DTYPE": ""},
            "model": "I(AVAL <= 4) ~ 1",
            "absent": 0,
            "measure": "RR",
            "method": "cmh",
            "strata": "SITEGR1",
        },
        {"file": folder / "adtte.xpt", "model": "Surv(AVAL, censored=CNSR) ~ 1", **safety},
    ]
    terms = {"name": "TEAE", "file": folder / "adae.xpt", "where": {"TRTEMFL": "Y"}, **safety}
    return sgr.chapter(
        {
            "subjects": folder / "adsl.xpt",
            "arm": "TRT01P",
            "population": {"EFFFL": "Y"},
            "subgroups": ["BMIBL"],
            "cuts": {"BMIBL": [25, 30]},
            "endpoint": endpoints,
            "adverse_events": [terms | {"by": "AEDECOD", "least": 50}],
        }
    )


@pytest.mark.parametrize("name", IN_R)
def test_the_numbers_are_those_of_r(pilot, name):
    rows = pilot.results.set_index(["table", "level", "arm"])[["effect", "std_err"]]
    found = [rows.loc[(name, level, arm)] for level in ("All patients", ">= 30") for arm in DOSES]
    np.testing.assert_allclose(np.ravel(found), IN_R[name], atol=1e-6)


def test_responders_are_those_of_statsmodels(pilot):
    subjects = sgr.read(outside_data("pilot/adsl.xpt")).query("EFFFL == 'Y'")
    scores = sgr.read(outside_data("pilot/adcibc.xpt"))
    scores = scores.query(
        "AVISIT == 'Week 24' and ANL01FL == 'Y' and DTYPE != 'LOCF' and AVAL <= 4"
    )
    responded = pd.Categorical(subjects["USUBJID"].isin(scores["USUBJID"]), [True, False])
    counts = pd.crosstab([subjects["SITEGR1"], subjects["TRT01P"]], responded, dropna=False)
    for dose in DOSES:
        tables = [own.droplevel(0).loc[[dose, "Placebo"]] for _, own in counts.groupby(level=0)]
        expected = StratifiedTable([table.to_numpy() for table in tables]).riskratio_pooled
        assert np.exp(pilot.tables["CIBIC"].overall.loc[dose, "effect"]) == pytest.approx(expected)


def test_the_labels_reach_the_document(pilot):
    page = pilot.to_html()
    assert "Baseline BMI (kg/m^2)" in page and "Efficacy Population (EFFFL = Y), 234 of 254" in page
