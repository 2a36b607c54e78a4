import numpy as np
import pytest

from subgroupreg import datasets


@pytest.mark.parametrize(
    "name", ["opt", "nsw", "btheb", "calcium", "gbsg", "colon", "rhdnase", "indo_rct", "nhefs"]
)
def test_every_column_is_described(name):
    load = getattr(datasets, f"load_{name}")
    described = {line.split()[0] for line in load.__doc__.splitlines() if line.strip()}
    assert set(load()) <= described
    assert "Terms of use" in load.__doc__


def test_the_trials_have_their_published_arms():
    assert datasets.load_opt()["treat"].value_counts().to_dict() == {1: 413, 0: 410}
    assert datasets.load_nsw()["trt"].value_counts().to_dict() == {0: 425, 1: 297}
    assert datasets.load_btheb().groupby("id")["treat"].first().sum() == 52


def test_calcium_follows_table_5():
    data = datasets.simulate_calcium(200_000)
    treated = [data["CA"] * (data["subgroup"] == g) for g in (1, 2)]
    design = np.c_[np.ones(len(data)), data.loc[:, "age":"bDCA"], treated[0], treated[1]]
    published = [5.065, 0.648, -0.096, -0.221, 0.137, -0.299, -0.135, -1.782, 2.424]
    np.testing.assert_allclose(
        np.linalg.lstsq(design, data["y"], rcond=None)[0], published, atol=0.03
    )
