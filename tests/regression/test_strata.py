"""Regressions whose strata are solved out, against the same with a column for each."""

import numpy as np
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from arrays import ALPHA, arrays_of
from sandwiches import cr2_estimate
from scipy import stats
from statsmodels.miscmodels.ordinal_model import OrderedModel
from trials import lopsided_trial

from subgroupreg._codes import running_sums
from subgroupreg.regression.common import TrialRegression
from subgroupreg.regression.difference import DifferenceModel
from subgroupreg.regression.fit import regress
from subgroupreg.regression.plain import PlainModel
from subgroupreg.trial.assigned import AssignedTrial

EVERYONE = np.ones(240, bool)


def planned(data, formula="y ~ age | t | region", **options):
    trial_data, rows = arrays_of(data, formula, **options)
    return TrialRegression(AssignedTrial(trial_data.plain_trial), ALPHA), rows


def values_of(estimate):
    return np.ravel(list(vars(estimate).values()))


@pytest.mark.parametrize("family", ["gaussian", "binomial", "poisson", "negbin", "ordinal"])
def test_solving_the_strata_out_changes_nothing(family):
    trial = planned(lopsided_trial(family), family=family, strata="ward")[0].trial
    weights = 1 + np.arange(240) % 3 / 2
    given = trial.family, trial.outcome
    offset = np.sin(np.arange(240)) / 3
    solved = regress(*given, trial.regressors, offset, weights, True, trial.stratum)
    columns = np.hstack([trial.regressors, np.eye(6)[trial.stratum]])
    dense = regress(*given, columns, offset, weights, True)
    np.testing.assert_allclose(solved.linear, dense.linear, atol=1e-5)
    np.testing.assert_allclose(solved.cov[1:, 1:], dense.cov[1:3, 1:3], rtol=1e-5)
    assert solved.rank == dense.rank == 8
    assert solved.is_determined(np.eye(3)).tolist() == [False, True, True]


@pytest.mark.parametrize("value", [0, 1])
def test_a_stratum_of_one_outcome_says_nothing(value):
    data = lopsided_trial("binomial")
    data["y"] = data["y"].where(data["ward"] > 0, value)
    found = PlainModel(planned(data, strata="ward")[0]).effect(EVERYONE)
    fit = smf.logit("y ~ age + C(ward) + t", data[data["ward"] > 0]).fit(disp=0)
    np.testing.assert_allclose(values_of(found)[:2], [fit.params["t"], fit.bse["t"]], 1e-6)


@pytest.mark.parametrize(("patients", "terms"), [(60, "C(ward)"), (59, "share")])
def test_under_ten_patients_a_stratum_the_share_treated_stands_for_it(patients, terms):
    regression, rows = planned(lopsided_trial("binomial"), strata="ward")
    rows["share"] = rows.groupby("ward")["t"].transform("mean")
    inside = np.arange(240) % 4 == 0
    inside[4 * patients :] = False
    assert rows["ward"][inside].nunique() == 6
    fit = smf.glm(f"y ~ age + t + {terms}", rows[inside], family=sm.families.Binomial()).fit()
    assert PlainModel(regression).effect(inside).effect[0] == pytest.approx(fit.params["t"], 1e-5)


@pytest.mark.parametrize("lacking", [0, 2, 4])
def test_a_subgroup_may_lack_a_category(lacking):
    regression, rows = planned(lopsided_trial("ordinal"), family="ordinal")
    inside = (rows["y"] != lacking).to_numpy()
    model = OrderedModel(rows["y"][inside], rows[["age", "t"]][inside], distr="logit")
    fit = model.fit(method="newton", disp=0)
    found = values_of(PlainModel(regression).effect(inside))
    np.testing.assert_allclose(found[:2], [fit.params["t"], fit.bse["t"]], rtol=1e-4)


@pytest.mark.parametrize("cluster", [None, "pair"])
def test_the_sandwich_allows_for_the_strata_levels(cluster):
    data = lopsided_trial("gaussian").assign(
        pair=lambda d: d.groupby(["ward", "t", d.index % 3]).ngroup()
    )
    regression, rows = planned(data, strata="ward", weights="weight", cluster=cluster)
    fit = smf.wls("y ~ age + C(ward) + t", rows, weights=rows["weight"]).fit()
    expected = cr2_estimate(fit, ALPHA, cluster and rows[cluster], variances=rows["weight"])
    for model in (PlainModel(regression), DifferenceModel(regression, is_adjusted=True)):
        np.testing.assert_allclose(values_of(model.effect(EVERYONE)), expected, rtol=1e-7)


def test_matched_pairs_of_clusters_have_the_paired_t_test():
    data = lopsided_trial("gaussian").assign(
        unit=np.arange(240) // 20, pair=np.arange(240) // 40, t=np.arange(240) // 20 % 2
    )
    regression, _ = planned(data, "y ~ 1 | t | region", strata="pair", cluster="unit")
    differences = data.groupby(["pair", "t"])["y"].mean().unstack().diff(axis=1)[1]
    test = stats.ttest_1samp(differences, 0)
    found = values_of(PlainModel(regression).effect(EVERYONE))
    # The pairs' levels tie each two residuals together, which halves the clusters' number.
    np.testing.assert_allclose(found[2:], test.confidence_interval(1 - ALPHA), rtol=1e-7)


def test_running_sums_start_again_and_lose_no_small_run():
    codes = np.repeat([3, 1, 2, 0], [1, 9, 2, 5])
    values = np.arange(1.0, 18) * np.where(codes == 1, 1e30, 1e-30)
    expected = np.concatenate([values[codes == code].cumsum() for code in (3, 1, 2, 0)])
    np.testing.assert_allclose(running_sums(codes, values), expected, rtol=1e-14)
