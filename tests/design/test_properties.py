"""Any formula on any small frame gives a valid fit or one of our errors."""

import os
import re
import warnings

import numpy as np
import pandas as pd
import pytest
from hypothesis import HealthCheck, Phase, given, settings
from hypothesis import strategies as st
from trials import METHODS

import subgroupreg as sgr

PROPERTY = settings(
    derandomize=True,
    max_examples=int(os.environ.get("SUBGROUPREG_EXAMPLES", 100)),
    deadline=None,
    database=None,
    phases=[Phase.generate],
    suppress_health_check=list(HealthCheck),
)
TERMS = ["a", "b", "g", "t", "1", "0", "t*a", "t:g", "np.log(a)", "C(b)", "center(b)", "I(a**2)"]
OPTIONS = {
    "sgem": [
        {},
        {"k": 2, "variance": "unequal"},
        {"k": 3, "membership_penalty": 0, "cov_type": "opg"},
    ],
    "logistic-normal": [{}, {"variance": "equal"}, {"k": [1, 3], "lam": 0, "cov_type": "sandwich"}],
    "fusion": [
        {},
        {"k": 2, "loss": "huber"},
        {"loss": "l1", "select": "lasso", "penalty": "l1"},
        {"refine": False, "maxiter": 50},
        {"lam": 0.1, "maxiter": 50},
        {"groups": "id", "k": 2},
        {"early_stop": True, "criterion": "mbic", "max_subjects": 10},
    ],
    "mdsp": [
        {},
        {"corr": "ar1", "k": [1, 3]},
        {"corr": "exchangeable", "signed": True, "joint": True},
        {"lam": 0},
    ],
}


def part(*first):
    return st.lists(st.sampled_from(TERMS), min_size=not first, max_size=2).map(
        lambda terms: " + ".join([*first, *terms])
    )


@st.composite
def frames(draw):
    n = draw(st.integers(1, 60))
    generator = np.random.default_rng(draw(st.integers(0, 1000)))
    kinds = {
        "normal": lambda: generator.normal(3, 1, n),
        "ties": lambda: 1.0 * generator.integers(3, size=n),
        "binary": lambda: generator.integers(2, size=n),
        "rare": lambda: 1.0 * (generator.random(n) < 0.1),
        "wild": lambda: 1e6 * generator.standard_cauchy(n) ** 3,
        "gaps": lambda: np.where(generator.random(n) < 0.3, np.nan, generator.random(n)),
    }
    columns = {name: kinds[draw(st.sampled_from(list(kinds)))]() for name in "yabt"}
    labels = {
        "g": generator.choice(["u", "v", "w"], n),
        "id": generator.integers(1 + n // 3, size=n),
    }
    return pd.DataFrame(columns | labels)


def check(formula, data, method, options):
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        warnings.simplefilter("ignore", sgr.SubgroupWarning)
        try:
            res = sgr.fit(formula, data, method, **options)
        except sgr.InputError as error:
            assert len(str(error)) > 20
            return
        assert not [line for line in res.summary().as_text().splitlines() if len(line) > 80]
        assert np.isfinite(res.fittedvalues).all()
        assert len(res.predict()) == res.nobs
        assert not np.isinf(res.params).any()
        if res.bse.isna().any():
            assert any(
                note.warning or re.search("Selection dropped|at zero", note.text)
                for note in res._notes()
            )


@pytest.mark.parametrize("method", METHODS)
@PROPERTY
@given(frames(), part(), part("t") | part(), st.none() | part(), st.data())
def test_formulas_and_frames(method, data, shared, varying, membership, drawn):
    formula = f"y ~ {shared} | {varying}" + (
        f" | {membership}" if membership and method != "mdsp" else ""
    )
    fixed = {"mdsp": {"groups": "id", "maxiter": 200}, "fusion": {}}.get(method, {"n_starts": 3})
    check(formula, data, method, fixed | drawn.draw(st.sampled_from(OPTIONS[method])))


@PROPERTY
@given(
    st.lists(
        st.sampled_from([*"~|+-*:()/'\"[]#\\,. 012", "**", "\n", "CA", "age", "Q", "C"]), max_size=8
    )
)
def test_garbled_formulas(pieces):
    text = "".join(pieces)
    data = sgr.datasets.load_calcium()
    for formula in (f"y ~ {text} | CA", f"y ~ age | {text}", text):
        check(formula, data, "sgem", {"k": 1})
