from concurrent.futures import ThreadPoolExecutor
from itertools import combinations

import numpy as np
import pytest
from scipy.integrate import quad
from scipy.linalg import block_diag

from subgroupreg._kernels.admm import threshold
from subgroupreg.engines.fusion import path as fusion_path
from subgroupreg.engines.fusion.path import Fusion, Objective, ridge_fusion
from subgroupreg.engines.panel import Panel
from subgroupreg.engines.penalties import Loss, Penalty
from subgroupreg.engines.separation.path import Grouping, Separator

PENALTIES = [Penalty("l1", np.inf), Penalty("mcp", 3.0), Penalty("scad", 3.7)]


def panel(subjects, q, visits=1, seed=0):
    generator = np.random.default_rng(seed)
    rows = subjects * visits
    subject = np.repeat(np.arange(subjects), visits)
    z = generator.standard_normal((rows, 2))
    x = generator.standard_normal((rows, q))
    y = z.sum(axis=1) + 2 * x.sum(axis=1) * (subject % 2) + generator.standard_normal(rows)
    return Panel.of(y, z, x, subject)


def slope(size, penalty, lam):
    """The penalties' derivatives, by which the papers define them."""
    gamma = penalty.gamma
    if penalty.name == "mcp":
        return lam * max(1 - size / (gamma * lam), 0)
    return lam * min(1, max(gamma - size / lam, 0) / (gamma - 1)) if penalty.name == "scad" else lam


@pytest.mark.parametrize("penalty", PENALTIES)
@pytest.mark.parametrize("stiffness", [0.6, 1.0, 4.0])
def test_threshold_is_the_brute_force_minimiser(penalty, stiffness):
    lam = 0.7
    grid = np.linspace(-5, 5, 100_001)
    values = np.linspace(-4, 4, 81)
    for size in (0.3, 1.5, 4):
        assert penalty.value(size, lam) == pytest.approx(
            quad(slope, 0, size, (penalty, lam))[0], 1e-5
        )
    costs = penalty.value(np.abs(grid), lam)
    expected = [grid[np.argmin(costs + stiffness / 2 * (grid - z) ** 2)] for z in values]
    threshold(values, penalty.rule(lam, stiffness))
    np.testing.assert_allclose(values, expected, atol=1e-4)


def dense_admm(data, penalty, lam, stiffness, coefs, iterations):
    """The textbook iteration, with the difference matrix written out."""
    n, q = coefs.shape
    pairs = np.array([np.eye(n)[i] - np.eye(n)[j] for i, j in combinations(range(n), 2)])
    differences = np.c_[np.zeros((len(pairs) * q, 2)), np.kron(pairs, np.eye(q))]
    design = np.c_[data.shared, block_diag(*np.split(data.varying, n))]
    split = pairs @ coefs
    dual = 0.0
    for _ in range(iterations):
        solution = np.linalg.solve(
            design.T @ design + stiffness * differences.T @ differences,
            design.T @ data.outcome + stiffness * differences.T @ (split - dual).ravel(),
        )
        coefs = solution[2:].reshape(n, q)
        total = pairs @ coefs + dual
        sizes = np.linalg.norm(total, axis=1)
        shrunk = sizes.copy()
        threshold(shrunk, penalty.rule(lam, stiffness))
        split = total * (shrunk / sizes)[:, None]
        dual = total - split
    return solution[:2], coefs, penalty.value(np.linalg.norm(pairs @ coefs, axis=1), lam).sum()


@pytest.mark.parametrize("penalty", PENALTIES)
@pytest.mark.parametrize(
    ("n", "q", "visits"), [(21, 1, 1), (20, 1, 2), (20, 3, 1), (15, 2, 3), (37, 4, 2), (22, 5, 2)]
)
def test_sweep_matches_dense_admm(penalty, n, q, visits):
    data = panel(n, q, visits)
    lam = 0.02 if penalty.name == "l1" else 0.4
    start = ridge_fusion(data)
    fusion = Fusion(data, Objective(penalty), start)
    point = fusion.solve(lam, 15, 0.0, False)
    shared, coefs, cost = dense_admm(data, penalty, lam, fusion.stiffness, start[0], 15)
    np.testing.assert_allclose(point.shared, shared, atol=1e-9)
    np.testing.assert_allclose(point.coefs, coefs, atol=1e-9)
    assert point.objective - point.loss == pytest.approx(cost)
    assert point.iterations == 15


def test_stripes_and_threads_do_not_change_the_sweep(monkeypatch):
    data = panel(601, 2)

    def solve(threads):
        return (
            Fusion(data, Objective(), ridge_fusion(data)).solve(0.3, 5, 0.0, False, threads).coefs
        )

    whole = solve(map)
    monkeypatch.setattr(fusion_path, "STRIPED_PAIRS", 0)
    with ThreadPoolExecutor(2) as pool:
        threaded = solve(pool.map)
    np.testing.assert_array_equal(threaded, solve(map))
    np.testing.assert_allclose(threaded, whole, atol=1e-10)


@pytest.mark.parametrize("lam", [0.5, 3.0, 50.0])
def test_separation_step_is_the_brute_force_minimiser(lam):
    separator = Separator(panel(20, 1, visits=8))
    grouping = Grouping(np.array([2]), np.array([0]), False)
    state = separator._state(grouping, separator.starting_centres(grouping))
    state.separate(lam, 500)
    targets = separator.individual[0]
    stiffness = separator.stiffness.T

    def cost(values, centre):
        pull = np.minimum(np.abs(values), np.abs(values - centre))
        return stiffness / 2 * (values - targets) ** 2 + lam * pull

    grid = np.arange(-300, 501) / 100
    brute = min(cost(grid, centre).min(axis=1).sum() for centre in grid)
    ours = cost(np.asarray(state.values).T, state.centres[0, 1]).sum()
    assert brute - 0.02 < ours <= brute + 1e-9


@pytest.mark.parametrize("weighted", [False, True])
def test_the_start_is_a_ridge_on_all_pairs(weighted):
    data = panel(12, 1, visits=2)
    own = np.eye(12)[data.subject] * data.varying
    pairs = np.array([np.eye(12)[i] - np.eye(12)[j] for i, j in combinations(range(12), 2)])
    penalty = 0.2 / 12 * pairs.T @ pairs
    weights = np.linspace(0.1, 1, 24) if weighted else np.ones(24)
    both = np.hstack([data.shared, own])
    gram = (both.T * weights) @ both + block_diag(np.zeros((2, 2)), penalty)
    shared = np.linalg.solve(gram, (both.T * weights) @ data.outcome)[:2]
    coefs = np.linalg.solve(own.T @ own + penalty, own.T @ (data.outcome - data.shared @ shared))
    found = ridge_fusion(data, weights=weights if weighted else None)
    np.testing.assert_allclose(np.append(*found), np.append(coefs, shared))


@pytest.mark.parametrize("penalty", PENALTIES)
@pytest.mark.parametrize("loss", ["l2", "huber"])
def test_the_path_runs_from_many_subgroups_to_one_and_reports_its_objective(penalty, loss):
    data = panel(30, 1, visits=3)
    objective = Objective(penalty, Loss(loss))
    path = list(Fusion(data, objective, ridge_fusion(data)).path(None, 3000, 1e-7))
    assert path[0].k > 10
    assert path[-1].k == 1
    assert 15 < len(path) < 40
    point = path[len(path) // 2]
    gaps = np.array([abs(a - b) for a, b in combinations(point.coefs[:, 0], 2)])
    resid = (
        data.outcome
        - data.shared @ point.shared
        - data.varying[:, 0] * point.coefs[data.subject, 0]
    )
    expected = objective.loss.value(resid).sum() + penalty.value(gaps, point.lam).sum()
    assert point.objective == pytest.approx(expected, rel=1e-4)


def test_a_solve_in_several_calls_stops_at_maxiter(monkeypatch):
    monkeypatch.setattr(fusion_path, "PAIRS_PER_CALL", 1500)
    data = panel(30, 1)
    assert Fusion(data, Objective(), ridge_fusion(data)).solve(0.1, 10, 0, False).iterations == 10
