"""The choice of membership covariates, against exhaustive searches and plain fits."""

import math
import pickle
from itertools import combinations

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from likelihoods import two_classes
from support.cohorts import CROSSING, straight_courses
from trials import assert_same_fit, family_fit, family_trial, visit_trial

import subgroupreg as sgr
from subgroupreg.engines.mixture.prognostic import forward_selection
from subgroupreg.engines.mixture.selection import score_statistics
from subgroupreg.methods.base.trial import SUBJECTS_A_CANDIDATE, adjusting_covariates
from subgroupreg.methods.mixture.selection import Selector

QUICK = {"k": [1, 2], "n_starts": 6}


def with_idle(data, count=4, by=None):
    """With columns z0, z1 ... and a region, which mean nothing."""
    generator = np.random.default_rng(99)
    subject = data[by].factorize()[0] if by else np.arange(len(data))
    idle = {f"z{j}": generator.standard_normal(len(data))[subject] for j in range(count)}
    idle["region"] = generator.choice(list("abc"), len(data))[subject]
    return data.join(pd.DataFrame(idle, data.index))


DATA = with_idle(two_classes(500, 3).drop(columns="responds"))


def selected(data=DATA, formula="y ~ x1 | t | .", **options):
    return sgr.fit(formula, data, select=True, **QUICK | options)


@pytest.fixture(scope="module")
def res():
    return selected()


def test_the_kept_model_is_the_plain_fit(res):
    plain = sgr.fit("y ~ x1 | t | x2", DATA, **QUICK)
    assert (res.k, res.selected, plain.selected) == (2, ["x2"], None)
    assert res.model.formula == plain.model.formula
    assert_same_fit(res, plain)
    np.testing.assert_allclose(*(fit.predict({"x2": [1.0]}, "effect") for fit in (res, plain)))


def test_the_search_finds_the_least_extended_bic_of_all_sets():
    data = family_trial("gaussian", 400).assign(z=DATA["z0"], w=DATA["z1"])
    data = data.assign(a=data["m"] + data["z"], b=data["m"] - data["z"])
    fit = selected(data, "y ~ age | t | a + b + w", variance="equal")
    extended = {
        terms: sgr.fit(
            f"y ~ age | t | {' + '.join(terms) or 1}", data, variance="equal", check=False, **QUICK
        ).bic
        + 2 * math.log(math.comb(3, size))
        for size in range(4)
        for terms in combinations("abw", size)
    }
    assert tuple(fit.selected) == min(extended, key=extended.get) == ("a", "b")
    for terms, value in fit.covariate_search[["terms", "extended"]].to_numpy():
        assert value == pytest.approx(extended[tuple(terms.strip("1").split()[::2])], abs=0.01)


def test_the_score_statistic_is_that_of_the_auxiliary_regression():
    generator = np.random.default_rng(0)
    own = generator.standard_normal((60, 4)) + 0.1
    columns = generator.standard_normal((60, 3))
    weight = generator.integers(1, 4, 60)

    def explained(scores):
        return sm.WLS(np.ones(60), scores, weight).fit().fittedvalues @ weight

    expected = [explained(np.c_[own, own[:, :2] * x[:, None]]) - explained(own) for x in columns.T]
    np.testing.assert_allclose(score_statistics(own, own[:, :2], columns, weight), expected, 1e-6)


def test_forward_selection_stops_where_bic_does():
    generator = np.random.default_rng(3)
    fixed, *columns = generator.standard_normal((9, 200))
    columns = np.transpose(columns)
    y = fixed + columns @ [0.5, 0, 0.2, 0.15, 0.1, 0, 0.3, 0.3] + generator.standard_normal(200)
    terms = [[0], [1], [2], [3], [4], [5], [6, 7]]

    def bic(chosen):
        own = columns[:, [j for term in chosen for j in terms[term]]]
        return sm.OLS(y, np.c_[np.ones(200), fixed, own]).fit().bic

    chosen = forward_selection(y, fixed[:, None], columns, terms, np.ones(200))
    assert {0, 6} <= set(chosen)
    assert all(bic(set(chosen) ^ {term}) > bic(chosen) for term in range(7))


def test_a_prognostic_candidate_is_not_taken_for_a_marker():
    fit = selected(DATA.assign(y=DATA["y"] + DATA["z0"]))
    assert fit.selected == ["x2"]
    assert any("controls' outcomes depend on 'z0'" in note for note in fit.notes)


def test_a_fit_that_idle_columns_sink_names_the_option():
    fit = sgr.fit("y ~ x1 | t | .", with_idle(DATA[["y", "x1", "x2", "t"]], 15), **QUICK)
    assert fit.k == 1
    assert any("all 18 membership columns" in note and "select=True" in note for note in fit.notes)


def test_nothing_to_find():
    fit = selected(with_idle(two_classes(300, 0).drop(columns="responds")))
    assert (fit.k, fit.selected, fit.supported) == (1, [], None)


def test_the_summary_says_what_was_tried_and_kept():
    data = DATA.assign(id=range(500), arm=np.where(DATA["t"], "drug", "placebo"))
    text = " ".join(selected(data, "y ~ x1 | t | . - z3").summary().as_text().split())
    assert "tried 'region', 'x2', 'z0', 'z1', 'z2' for membership, and kept 'x2'" in text
    assert "Candidates tried: 5" in text
    assert "'id' (identifier), 'x1' (adjusted for), 'arm' (gives the arm away)" in text


def test_the_check_searches_every_candidate(res):
    every = sgr.fit("y ~ x1 | t | .", DATA, k=1)
    alone = sgr.fit("y ~ x1 | t | x2", DATA, k=1)
    ours, theirs, unadjusted = (fit.test_homogeneity(9).null_draws for fit in (res, every, alone))
    np.testing.assert_allclose(ours, theirs)
    assert not np.allclose(ours, unadjusted)
    assert res.supported


def test_many_candidates_and_few_rows():
    data = with_idle(two_classes(200, 5).drop(columns="responds"), 210)
    data = data.assign(y=data["y"] + data["z150"])
    fit = selected(data, check=False)
    assert fit.selected == ["x2"]
    covariates = adjusting_covariates(fit._design)
    assert covariates.shape[1] == 1 + 200 // SUBJECTS_A_CANDIDATE
    assert all((covariates == data[[name]].to_numpy()).all(axis=0).any() for name in ("x1", "z150"))
    with pytest.raises(sgr.DataError, match=r"limit of 200.*select=True"):
        sgr.fit("y ~ x1 | t | .", data)


def test_each_replicate_chooses_again():
    # The twin is as good a marker, so a repeated selection often takes it instead.
    data = DATA.assign(twin=DATA["x2"] + 0.05 * DATA["z0"])
    fit = selected(data, "y ~ x1 | t | x2 + twin")
    (kept,) = fit.selected
    plain = sgr.fit(f"y ~ x1 | t | {kept}", data, **QUICK)
    boot = fit.bootstrap(30)
    dropped = (boot.bootstrap_params[f"g1.member.{kept}"] == 0).mean()
    assert 0.1 < dropped < 0.9
    assert any(f"{kept} in {1 - dropped:.0%}" in note for note in boot.notes)
    ratios = boot.bse / plain.bootstrap(30).bse
    assert ratios[f"g1.member.{kept}"] > 2
    np.testing.assert_allclose(ratios[["g1.t", "g2.t", "g1.member.Intercept"]], 1, atol=0.5)
    assert boot.bse.equals(fit.bootstrap(30, n_jobs=2).bse)


def test_a_fold_never_sees_its_own_outcomes():
    # The treated of the first half follow z0 in place of x2.
    first = np.arange(500) < 250
    y = np.where(first, 0.5 * DATA["x1"] + 3 * DATA["t"] * (DATA["z0"] > 0) + DATA["z1"], DATA["y"])
    both = selected(DATA.assign(y=y), "y ~ x1 | t | x2 + z0")
    selector = Selector(both._problem)
    order = selector.problem.data.order
    plan = both._estimate.plan
    assert selector.without(plan, first[order]) == [0, 1]
    assert selector.without(plan, ~first[order]) == [0, 2]


def test_validation_selects_in_each_fold(res, monkeypatch):
    assert res.validate(2).pvalue < 0.05
    monkeypatch.setattr(Selector, "without", lambda *arguments: [0])
    assert res.validate(2).scores.nunique() == 2


def test_a_saved_fit_still_repeats_its_selection(res, tmp_path):
    res.save(tmp_path / "f")
    for again in (sgr.load(tmp_path / "f"), pickle.loads(pickle.dumps(res))):
        assert again.summary().as_text() == res.summary().as_text()
        assert again.covariate_search.equals(res.covariate_search)
        assert again.bootstrap(5).bse.equals(res.bootstrap(5).bse)


def test_the_order_of_rows_and_columns_does_not_matter(res):
    other = selected(DATA.iloc[::-1, ::-1])
    assert_same_fit(res.bootstrap(5), other.bootstrap(5))


def test_gaps_in_the_dot_cost_no_rows_unless_asked():
    data = DATA.assign(z0=DATA["z0"].mask(DATA["z1"] > 1))
    assert selected(data).nobs == 500
    assert selected(data, missing="drop").nobs == data["z0"].count()


def test_a_factor_is_kept_whole_and_an_interaction_with_its_terms():
    sign = np.where(DATA["region"] == "b", -1, 1)
    data = DATA.assign(u=DATA["x2"] * sign, y=DATA["y"] + 3 * DATA["t"] * (DATA["x2"] > 0))
    assert selected(data, "y ~ x1 | t | u * region").selected == ["region", "u", "u:region"]


def test_a_later_column_gets_a_warning():
    with pytest.warns(sgr.DataWarning, match="arms differ in 'later'"):
        selected(DATA.assign(later=DATA["y"] + DATA["z0"].abs()))


@pytest.mark.parametrize("family", ["t", "binomial", "poisson", "negbin", "ordinal", "survival"])
def test_every_family(family):
    fit = family_fit(
        family, with_idle(family_trial(family), 2), "age | t | .", select=True, **QUICK
    )
    assert (fit.k, fit.selected) == (2, ["m"])
    assert fit.bootstrap(3).bootstrap_failed == 0


@pytest.mark.parametrize(
    "options",
    [
        {"cluster": "site"},
        {"strata": "site", "weights": "w"},
        {"adjust": "flexible"},
        {"method": "logistic-normal"},
    ],
)
def test_every_design(options):
    data = DATA.assign(site=np.arange(500) % 20, w=1 + np.arange(500) % 3)
    fit = selected(data, **options)
    assert (fit.k, fit.selected, fit.supported) == (2, ["x2"], True)
    np.testing.assert_allclose(fit.predict(data), fit.fittedvalues)
    assert fit.bootstrap(3).bootstrap_failed == 0


def test_with_visits_and_without_a_treatment():
    visits = with_idle(visit_trial(patients=250), by="id")
    assert selected(visits, "y ~ month | t | .", groups="id").selected == ["m"]
    cohort = with_idle(straight_courses(0, CROSSING, 200).drop(columns="member"), by="id")
    fit = selected(cohort, "y ~ 0 | 1 + time | .", groups="id", treatment=False)
    assert (fit.k, fit.selected) == (2, ["marker"])
    assert fit.bootstrap(3).bootstrap_failed == 0


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda res: selected(formula="y ~ x1 | t"), "third part"),
        (lambda res: selected(formula="y ~ x1 | t | 0 + x2"), "intercept"),
        (lambda res: selected(DATA[["y", "x1", "t"]]), "no usable column.*'x1'"),
        (lambda res: selected(DATA.assign(change=DATA["y"] - DATA["x1"])), "sum of .*'change'"),
        (lambda res: selected(start_params=res.params), "select=True"),
        (lambda res: sgr.fit("y ~ x1 | t | x2", DATA, select="scad"), "True or False"),
        (lambda res: sgr.fit("y ~ x1 | t | .", DATA, "fusion"), "cannot honour a dot"),
        (lambda res: res.test_homogeneity(null="residual"), "select=True"),
    ],
)
def test_refusals(res, call, message):
    with pytest.raises(sgr.InputError, match=message):
        call(res)
