"""A new trial is checked as the first one was, and may come from other sites."""

import numpy as np
import pandas as pd
import pytest

import subgroupreg as sgr


def trial(seed, n=240):
    """The marker modifies the effect on ``y``, on ``event`` and on ``time``."""
    generator = np.random.default_rng(seed)
    data = pd.DataFrame(
        {
            "t": generator.permutation(n) % 2,
            "age": generator.integers(40, 80, n),
            "marker": generator.normal(5, 2, n).round(2),
            "site": generator.choice(["Lund", "Bern"], n),
            "ward": np.arange(n) % 20,
            "status": 1 * (generator.random(n) < 0.8),
        }
    )
    effect = data["t"] * (data["marker"] - 5) / 2
    y = (effect + generator.normal(size=n)).round(2)
    return data.assign(y=y, event=1 * (y > 0), time=generator.exponential(np.exp(effect)))


OLD = trial(0)
NEW = trial(1)
CANDIDATES = " ~ 1 | t | marker + age + site"


@pytest.fixture(scope="module")
def first():
    return sgr.analyze("y" + CANDIDATES, OLD)


def test_a_code_for_missing_is_taken_as_missing(first):
    with pytest.warns(sgr.DataWarning, match="12 values 999"):
        found = first.confirm(NEW.assign(y=NEW["y"].mask(NEW.index < 12, 999)))
    assert found.pvalue == pytest.approx(first.confirm(NEW[12:]).pvalue)
    assert "999" in str(found)


@pytest.mark.parametrize(
    ("data", "message"),
    [
        (NEW.assign(marker=88.4 * NEW["marker"]), "'marker' has a mean of"),
        (NEW.assign(marker=NEW["marker"] / 18), "'marker' has a mean of"),
        (NEW.assign(y=NEW["y"].mask(NEW.index == 0, 40.0)), "outweighs"),
        (NEW.assign(y=NEW["y"].mask(NEW.index < 150)), "150 of 240 rows"),
        (pd.concat([NEW.assign(id=NEW.index)] * 2), "repeated visits"),
    ],
)
def test_doubtful_data_warn(first, data, message):
    with pytest.warns(sgr.DataWarning, match=message):
        first.confirm(data)


@pytest.mark.parametrize(
    ("data", "message"),
    [
        (NEW.assign(y=1.0), "constant"),
        (NEW.assign(site=NEW["site"].str.lower()), "one spelling"),
        (OLD.assign(age=OLD["age"] + 1), "whom the analysis was made from"),
        (OLD[:80].assign(age=OLD["age"] + 1, site="Oslo"), "whom the analysis was made from"),
        (OLD.assign(marker=OLD["marker"] + 0.005), "whom the analysis was made from"),
    ],
)
def test_unfit_data_are_refused(first, data, message):
    with pytest.raises(sgr.DataError, match=message):
        first.confirm(data)


def test_statuses_must_be_coded_alike_and_each_arm_needs_events():
    first = sgr.analyze("Surv(time, status)" + CANDIDATES, OLD)
    assert first.confirm(NEW).pvalue < 1e-4
    with pytest.raises(sgr.DataError, match="Code it alike"):
        first.confirm(NEW.assign(status=NEW["status"] + 1))
    with pytest.raises(sgr.DataError, match="fewer than two events"):
        first.confirm(NEW.assign(status=0))
    with pytest.raises(sgr.DataError, match="no events, or only events, in an arm"):
        first.confirm(NEW.assign(status=NEW["status"] * NEW["t"]))


def test_a_new_trial_needs_enough_clusters():
    first = sgr.analyze("event" + CANDIDATES, OLD, cluster="ward")
    assert first.confirm(NEW).pvalue < 1e-3
    with pytest.raises(sgr.DataError, match="2 clusters"):
        first.confirm(NEW.assign(ward=NEW["ward"] % 2))


def test_a_new_site_is_predicted_as_the_mean_of_the_old_ones():
    old = OLD.assign(y=OLD["y"] + 2 * OLD["t"] * (OLD["site"] == "Lund"))
    first = sgr.analyze("y ~ site | t | marker + site", old)
    with pytest.warns(sgr.DataWarning, match="lacked: 'Oslo'"):
        found = first.confirm(NEW.assign(site="Oslo"))
    # The slope is that on the mean of the predictions, which differ mostly by a constant.
    slopes = [first.confirm(NEW.assign(site=site)).slope for site in ("Lund", "Bern")]
    assert found.pvalue < 1e-6 and found.slope == pytest.approx(np.mean(slopes), abs=0.05)


def test_the_groups_of_a_new_site_have_the_mean_prediction(first):
    with pytest.warns(sgr.DataWarning, match="Oslo"):
        found = first.confirm(NEW.assign(site="Oslo")).groups["predicted"]
    shares = OLD["site"].value_counts(normalize=True)
    each = [w * first.confirm(NEW.assign(site=s)).groups["predicted"] for s, w in shares.items()]
    np.testing.assert_allclose(found, sum(each), atol=2e-3)


def test_a_finding_about_sites_cannot_be_confirmed_at_others():
    old = OLD.assign(y=np.sin(OLD.index) + 3 * OLD["t"] * (OLD["site"] == "Lund"))
    with pytest.raises(sgr.DataError, match="The finding is about 'site'"):
        sgr.analyze("y" + CANDIDATES, old).confirm(NEW.assign(site="Oslo"))
