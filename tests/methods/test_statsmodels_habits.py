import pickle

import numpy as np
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from scipy.special import entr
from statsmodels.iolib.summary2 import summary_col
from trials import METHODS, family_trial, fit, trial

import subgroupreg as sgr


@pytest.mark.parametrize("method", METHODS)
def test_criteria_follow_from_the_likelihood(method):
    res = fit(method, trial())
    assert res.aic == pytest.approx(2 * res.df_model - 2 * res.llf)
    assert res.bic == pytest.approx(np.log(len(res.posterior)) * res.df_model - 2 * res.llf)
    assert res.icl == pytest.approx(res.bic + entr(res.posterior).to_numpy().sum())
    assert pickle.loads(pickle.dumps(res)).conf_int().equals(res.conf_int())


def test_summary_col_sets_all_four_side_by_side():
    fits = [fit(method, trial()) for method in METHODS]
    table = summary_col(fits, model_names=METHODS, info_dict={"N": lambda res: res.nobs}).tables[0]
    assert table.loc["age"].tolist() == [f"{res.params['age']:.4f}" for res in fits]


def test_one_groups_predictions_are_statsmodels():
    data = family_trial("binomial")
    ours = sgr.fit("y ~ age | t", data, k=1, family="binomial").get_prediction(data.head())
    theirs = smf.glm("y ~ age + t", data, family=sm.families.Binomial()).fit()
    expected = theirs.get_prediction(data.head()).summary_frame(0.1)
    np.testing.assert_allclose(ours.summary_frame(0.1), expected, rtol=1e-5)


@pytest.mark.parametrize("method", ["fusion", "mdsp"])
def test_a_labelled_subjects_prediction_has_its_subgroups_error(method):
    data = trial()
    res = fit(method, data, groups="id")
    found = res.get_prediction()
    labels = res.labels.squeeze()[data["id"]].fillna(0).to_numpy()
    columns = {"Intercept": 1, "age": data["age"]}
    columns |= {f"g{g}.trt": data["trt"] * (labels == g) for g in (1, 2)}
    design = data.assign(**columns).reindex(columns=res.params.index, fill_value=0).to_numpy(float)
    expected = np.sqrt((design @ res.cov_params().to_numpy() * design).sum(axis=1))
    np.testing.assert_allclose(found.se_mean, expected, rtol=1e-6)
    np.testing.assert_allclose(found.predicted_mean, res.fittedvalues)
