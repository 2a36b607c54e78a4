import json
from pathlib import Path

import numpy as np
import pytest
from released.record import CASES, numbers, public_names

from subgroupreg.engines.mixture.choice import Candidate

HERE = Path(__file__).parent
GOLDEN = json.loads((HERE / "golden.json").read_text())
NAMES = json.loads((HERE / "names.json").read_text())


@pytest.mark.parametrize("case", CASES)
def test_golden_results(case, monkeypatch):
    # Each fold of validate() chooses k, and that release charged every k for unequal variances.
    monkeypatch.setattr(Candidate, "score", lambda self, criterion: self.criteria[criterion])
    now = numbers(case)
    for name, values in GOLDEN[case].items():
        np.testing.assert_allclose(now[name], values, rtol=1e-6, atol=1e-6, err_msg=name)


def test_released_names_keep_their_arguments():
    now = public_names()
    assert not set(NAMES) - set(now)
    for name, before in NAMES.items():
        if before is None:
            continue
        if name.endswith(".test_homogeneity"):
            # The default now depends on the fit; the golden results hold the released nulls.
            before = [["null", "KEYWORD_ONLY", "None"] if p[0] == "null" else p for p in before]
        if name.endswith(".fit"):
            # None is 1 too, unless joblib.parallel_config says otherwise.
            before = [["n_jobs", "KEYWORD_ONLY", "None"] if p[0] == "n_jobs" else p for p in before]
        positional = [p for p in before if p[1] == "POSITIONAL_OR_KEYWORD"]
        assert now[name][: len(positional)] == positional, name
        assert [p for p in before if p not in now[name]] == [], name
        added = [p for p in now[name] if p not in before]
        assert all(default or kind.startswith("VAR_") for _, kind, default in added), name
