"""Absorbed factors, BLAS blocks, hopeless k, and the choice of instruction set."""

import os
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from trials import assert_same_fit, family_fit, family_trial

import subgroupreg as sgr
from subgroupreg import _factors, _kernels
from subgroupreg.engines.mixture.data import Spec
from subgroupreg.engines.mixture.starts import random_starts

RIGHT = "age + C(site) + I(age**2) | t | m"


def with_sites(family="gaussian"):
    return family_trial(family, 700, effects=(-1.5, 2)).assign(site=lambda d: d.index % 15)


@pytest.mark.parametrize(
    ("family", "options"),
    [
        ("gaussian", {}),
        ("gaussian", {"adjust": "flexible", "cluster": np.arange(700) // 10}),
        ("gaussian", {"adjust": "flexible", "cluster": np.arange(700) // 5}),
        ("negbin", {"cov_type": "sandwich"}),
        ("survival", {}),
    ],
)
def test_absorbing_a_factor_changes_no_number(family, options, monkeypatch):
    quick = family_fit(family, with_sites(family), RIGHT, k=2, **options)
    monkeypatch.setattr(_factors, "LEAST_LEVELS", 10**6)
    dense = family_fit(family, with_sites(family), RIGHT, k=2, **options)
    assert (quick._problem.data.levels, dense._problem.data.levels) == (14, 0)
    assert_same_fit(quick, dense, 1e-4)
    np.testing.assert_allclose(quick.bootstrap(4).bse, dense.bootstrap(4).bse, rtol=5e-3, atol=1e-6)


@pytest.mark.parametrize("formula", ["0 + C(site)", "age + C(site):m", "C(site) + C(site % 2):age"])
def test_an_absorbed_factor_matches_least_squares(formula):
    ours = sgr.fit(f"y ~ {formula} | t", with_sites(), k=1, variance="equal")
    theirs = smf.ols(f"y ~ {formula} + t", with_sites()).fit()
    assert ours._problem.data.levels >= 14
    names = ours.shared_params.index
    np.testing.assert_allclose(ours.shared_params, theirs.params[names], atol=1e-9)
    np.testing.assert_allclose(ours.bse[names], theirs.bse[names] * np.sqrt(theirs.df_resid / 700))


def wide_trial(columns, n=400):
    generator = np.random.default_rng(3)
    data = pd.DataFrame(generator.standard_normal((n, columns))).add_prefix("x")
    data = data.assign(t=data.index % 2, y=generator.standard_normal(n), site=data.index % 13)
    return data, " + ".join(data.columns[:columns])


def test_wide_derivatives_match_finite_differences():
    frame, terms = wide_trial(35)
    data = sgr.SubgroupEffects.from_formula(
        f"y ~ C(site) + {terms} | t | {terms}", frame
    )._problem.data
    spec = Spec(3, "random")
    generator = np.random.default_rng(0)
    theta = random_starts(data, data.layout(spec), 1, generator)[0]
    engine = data.engine(spec)

    def at(values):
        return engine.derivatives(values, data.outcome, data.weight, 1.0)

    _, gradient, upper = at(theta)
    assert not np.tril(upper, -1).any()
    steps = [(at(theta + h), at(theta - h)) for h in 1e-6 * np.eye(len(theta))]
    for j, exact in enumerate((gradient, upper + np.triu(upper, 1).T)):
        numeric = [(up[j] - down[j]) / 2e-6 for up, down in steps]
        np.testing.assert_allclose(exact, numeric, rtol=1e-4, atol=1e-4)


def test_a_hopeless_k_is_set_aside_but_a_late_winner_is_found():
    data, terms = wide_trial(20, 900)
    table = sgr.fit(f"y ~ 1 | t | {terms}", data).selection
    assert table["status"].tolist()[2:] == ["set aside"] * 2
    assert table["selected"].tolist() == [True, False, False, False]
    # With a variance of their own, two groups gain little on three.
    data["y"] = 0.3 * data["y"] + data["t"] * 4 * (data.index % 3 - 1)
    assert sgr.fit(f"y ~ 1 | t | {terms}", data, check=False).k == 3


def test_the_environment_chooses_the_instruction_set():
    def loaded(level):
        code = "from subgroupreg._kernels import mixture; print(mixture.__name__)"
        environment = os.environ | {"SUBGROUPREG_SIMD": level}
        return subprocess.run(
            [sys.executable, "-c", code], env=environment, capture_output=True, text=True
        )

    assert loaded("baseline").stdout.strip() == "subgroupreg._kernels.mixture"
    assert "'sse9', but this machine" in loaded("sse9").stderr
    assert _kernels.LEVEL in _kernels.mixture.__name__ + " baseline"
