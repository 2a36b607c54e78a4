"""Each guess that can flip a sign or a scale: its value, its warning, and what settles it."""

import warnings

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf

import subgroupreg as sgr
from subgroupreg.design.build import build
from subgroupreg.design.guesses.order import visit_order

GENERATOR = np.random.default_rng(0)
N = 300
T = np.arange(N) % 2
EVENT = GENERATOR.logistic(T - 0.5) > 0
GRADE = np.digitize(GENERATOR.logistic(T), [-0.5, 0.5, 1.5])
DEATH = GENERATOR.exponential(300 * np.exp(0.5 * T))
SEEN = GENERATOR.uniform(300, 900, N)
DAYS = np.minimum(DEATH, SEEN)
DIED = DEATH < SEEN
COUNTS = GENERATOR.poisson(SEEN / 100 * np.exp(-0.5 * T))


def built(formula, columns, **options):
    design = build(formula, {"t": T, "days": DAYS, **columns}, **options)
    return design, " ".join(note.text for note in design.notes if note.warning)


@pytest.mark.parametrize(
    "labels",
    [
        ("Cured", "Not cured"),
        ("Progression", "Progression-free"),
        ("Stable", "Unstable"),
        ("Checked", "Unchecked"),
        ("1 - Yes", "2 - No"),
        (b"Y", b"N"),
    ],
)
def test_an_evident_event(labels):
    design, said = built(
        "y ~ 1 | t", {"y": np.where(EVENT, *labels).astype(object)}, family="binomial"
    )
    assert (design.outcome == EVENT).all() and not said


@pytest.mark.parametrize("labels", [(1, 2), ("A", "B")])
def test_an_unclear_event_warns_until_it_is_named(labels):
    columns = {"y": np.where(EVENT, *labels)}
    assert f"event={labels[0]!r}" in built("y ~ 1 | t", columns, family="auto")[1]
    design, said = built("y ~ 1 | t", columns, family="binomial", event=labels[0])
    assert (design.outcome == EVENT).all() and not said


@pytest.mark.parametrize(
    ("flag", "values", "warns"),
    [
        ("censored=s", np.where(DIED, 0, 1 + T), False),
        ("censored=s", np.where(DIED, "N", "Y"), False),
        ("s", np.where(DIED, "Deceased", "Censored"), False),
        ("s == 'Y'", np.where(DIED, "Y", None), True),
        ("s.notna()", np.where(DIED, DAYS, np.nan), False),
        ("s == 0", np.where(DIED, 16.0**-65, 1), False),
        ("OS_CNSR", 1 * ~DIED, True),
        ("censor", 1 * ~DIED, True),
        ("cens", 1 * DIED, False),
    ],
)
def test_who_had_the_event(flag, values, warns):
    design, said = built(
        f"Surv(days, {flag}) ~ 1 | t", {flag if flag.isidentifier() else "s": values}
    )
    np.testing.assert_array_equal(design.outcome, np.column_stack([DAYS, DIED]))
    assert bool(said) == warns


def test_the_times_doubt_a_flag_whose_name_says_nothing():
    assert "censored=status" in built("Surv(days, status) ~ 1 | t", {"status": ~DIED})[1]
    assert not built("Surv(days, event=status) ~ 1 | t", {"status": ~DIED})[1]
    design = built(
        "Surv(fu, s) ~ 1 | t", {"fu": pd.to_timedelta(DAYS, "D"), "s": 2 - DIED}, event=1
    )[0]
    np.testing.assert_allclose(design.outcome, np.column_stack([DAYS, DIED]))


@pytest.mark.parametrize(
    "labels",
    [
        ["ECOG-0", "ECOG-1", "ECOG-2", "ECOG-3"],
        ["36 hours", "2 days", "1 month", "1 year"],
        ["score -2", "score -1", "score 0", "score 1"],
    ],
)
def test_the_order_of_categories(labels):
    assert (
        built("y ~ 1 | t", {"y": np.array(labels)[GRADE]}, family="ordinal")[0].outcome == GRADE
    ).all()


def test_an_order_by_unknown_units_warns_and_visits_are_in_time():
    labels = np.array(["500 mg", "1 g", "2 g", "750 mg"])[GRADE]
    assert "ordered=True" in built("y ~ 1 | t", {"y": labels}, family="ordinal")[1]
    visits = ["Screening", "Baseline", "Day 10", "Week 2", "Week 12", "Month 6", "End"]
    assert visit_order(sorted(visits)) == visits


@pytest.mark.parametrize(
    ("values", "code"),
    [(1 * EVENT, 9), (50 + GRADE * 7.5, -99), (np.array(["0 a", "1 b"])[1 * EVENT], "Unknown")],
)
def test_codes_for_missing(values, code):
    columns = {"y": np.where(np.arange(N) < 10, code, values)}
    design, said = built("y ~ 1 | t", columns, family="auto")
    assert design.rows.tolist() == list(range(10, N)) and "missing_codes={'y': [" in said
    design, said = built("y ~ 1 | t", columns, family="auto", missing_codes={"y": [code]})
    assert design.nobs == N - 10 and "missing_codes" not in said


def test_real_nines_are_kept():
    assert built("y ~ 1 | t", {"y": np.arange(N) % 10})[0].nobs == N
    assert built("y ~ 1 | t", {"y": np.where(T, 9, EVENT)}, missing_codes={"y": []})[0].nobs == N


def test_codes_of_arms_and_doses():
    columns = {"y": DAYS, "group": np.arange(N) % 3, "dose": np.arange(N) % 3}
    assert "C(group)" in built("y ~ 1 | group", columns)[1]
    assert not any(
        built(f"y ~ 1 | {term}", columns)[1] for term in ("I(group)", "C(group)", "dose")
    )


def test_an_offset_makes_counts_and_must_be_a_logarithm():
    res = sgr.fit("y ~ 1 | t", {"y": COUNTS, "t": T}, k=1, family="auto", offset=np.log(SEEN))
    plain = smf.poisson("y ~ t", {"y": COUNTS, "t": T}, offset=np.log(SEEN)).fit(disp=0)
    assert res.params["g1.t"] == pytest.approx(plain.params["t"], abs=0.01)
    assert "negbin" in "\n".join(res.summary().as_text().splitlines()[:14])
    with pytest.raises(sgr.DataError, match=r"np.log\(data\['seen'\]\)"):
        built("y ~ 1 | t", {"y": COUNTS, "seen": SEEN}, family="poisson", offset="seen")
    assert (
        "looks like an exposure"
        in built("y ~ 1 | t", {"y": COUNTS, "seen": SEEN / 150}, family="poisson", offset="seen")[1]
    )
    assert "family='negbin'" in built("y ~ 1 | t", {"y": COUNTS}, offset=np.log(SEEN))[1]


def test_stacked_measures_are_not_sent_to_groups():
    ids = np.arange(N) // 4 * 2 + T
    columns = {
        "id": ids,
        "what": np.arange(N) // 2 % 2,
        "y": 50.0 * (np.arange(N) // 2 % 2) + GRADE,
    }
    for options in ({}, {"groups": "id"}):
        said = built("y ~ 1 | t", columns, **options)[1]
        assert "'what' tells apart" in said and "groups=" not in said


def test_a_row_without_an_outcome_needs_no_weight():
    gaps = np.where(np.arange(N) < 9, np.nan, 1)
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        res = sgr.fit("y ~ 1 | t", {"y": gaps * DAYS, "t": T}, k=1, weights=gaps * SEEN)
    plain = smf.wls("y ~ t", {"y": DAYS[9:], "t": T[9:]}, weights=SEEN[9:]).fit()
    assert res.params["g1.t"] == pytest.approx(plain.params["t"], rel=1e-5)


def test_measures_are_stacked_within_patients_and_not_within_centres():
    data = pd.DataFrame({"unit": np.arange(120) // 12, "grade": np.arange(120) % 3})
    data["y"] = 10 * data["grade"] + np.sin(data.index)
    for arm, is_stacked in ((data["unit"] % 2, True), (data.index % 2, False)):
        notes = build("y ~ 1 | t", data.assign(t=arm), cluster="unit").notes
        assert any("seem to stack 3" in note.text for note in notes) == is_stacked
