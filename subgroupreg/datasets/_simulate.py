"""The papers' simulation designs. Every frame has the true labels."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from scipy.special import expit, softmax

from .._options import Seed, choice, whole


def _errors(generator: np.random.Generator, kind: str, n: int) -> np.ndarray:
    choice("errors", kind, ("normal", "t3", "t5", "contaminated", "lognormal"))
    if kind in ("t3", "t5"):
        return generator.standard_t(int(kind[1]), n)
    draws = generator.standard_normal(n)
    if kind == "contaminated":
        return draws * np.where(generator.random(n) < 0.05, 10, 1)
    return np.exp(draws) - np.exp(0.5) if kind == "lognormal" else draws


def _named(prefix: str, matrix: np.ndarray) -> dict[str, np.ndarray]:
    return {f"{prefix}{j + 1}": column for j, column in enumerate(matrix.T)}


def simulate_sgem(
    n: int = 200,
    *,
    effect_sd: float = 0.5,
    error_sd: float = 0.5,
    exposure: str = "binary",
    membership: str = "logit",
    errors: str = "normal",
    constant_effect: bool = False,
    rng: Seed = 0,
) -> pd.DataFrame:
    """Simulate the three subgroups of Zhou et al. (2022).

    The model is ``y ~ 0 + z0 | x + x:z1 | z2``. The effect of ``x`` is
    ``c * (1 + z1)`` with ``c`` = -1, 1 or 3, plus a personal normal deviation.

    Parameters
    ----------
    n : int
    effect_sd, error_sd : float
        Standard deviation of the personal effects, and scale of the errors.
    exposure : {"binary", "continuous"}
    membership : {"logit", "squared"}
        "squared" squares the first two probabilities and renormalises, so that a
        multinomial logit is misspecified.
    errors : {"normal", "t3", "t5", "contaminated", "lognormal"}
    constant_effect : bool
        Put everyone in subgroup 2, without personal deviations.
    rng : int or Generator

    Returns
    -------
    DataFrame
        ``y``, ``x``, ``z0``, ``z1``, ``z2`` and the true ``subgroup``.

    Examples
    --------
    >>> sorted(sgr.datasets.simulate_sgem()["subgroup"].unique().tolist())
    [1, 2, 3]
    """
    generator = np.random.default_rng(rng)
    n = whole("n", n, 1)
    z0, z1, z2 = generator.standard_normal((3, n))
    binary = choice("exposure", exposure, ("binary", "continuous")) == "binary"
    x = generator.integers(2, size=n) if binary else generator.standard_normal(n)
    shares = softmax(np.column_stack([z2 - 1, -z2 - 1, np.zeros(n)]), axis=1)
    if choice("membership", membership, ("logit", "squared")) == "squared":
        shares[:, :2] **= 2
        shares /= shares.sum(axis=1, keepdims=True)
    subgroup = 1 + (generator.random((n, 1)) > shares.cumsum(axis=1)[:, :2]).sum(axis=1)
    personal = effect_sd * generator.standard_normal(n)
    if constant_effect:
        subgroup[:] = 2
        personal[:] = 0
    effect = (2 * subgroup - 3) * (1 + z1) + personal
    y = 0.4 * z0 + x * effect + error_sd * _errors(generator, errors, n)
    return pd.DataFrame({"y": y, "x": x, "z0": z0, "z1": z1, "z2": z2, "subgroup": subgroup})


def simulate_calcium(n: int = 351, *, rng: Seed = 0) -> pd.DataFrame:
    """Simulate a calcium trial from the left block of Table 5 of Zhou et al. (2022).

    The paper gives no variances. Here the error has standard deviation 1.5, and
    the personal effects 0.75 in subgroup 1 and 1.25 in subgroup 2.

    Parameters
    ----------
    n : int
    rng : int or Generator

    Returns
    -------
    DataFrame
        The columns of :func:`load_calcium` and the true ``subgroup``.

    Examples
    --------
    >>> sgr.datasets.simulate_calcium(100).shape
    (100, 10)
    """
    generator = np.random.default_rng(rng)
    n = whole("n", n, 20)
    names = ["age", "weight", "education", "marriage", "parity", "bDCA", "bPB"]
    table = pd.DataFrame(generator.standard_normal((n, 7)), columns=names)
    table["marriage"] = table["marriage"] > table["marriage"].quantile(0.3)
    table["parity"] = generator.poisson(1, n)
    table = (table - table.mean()) / table.std()
    table.insert(0, "CA", generator.permutation(np.arange(n) % 2))
    first = generator.random(n) < expit(1.673 + 1.562 * table["age"] - 4.950 * table["bPB"])
    effect = generator.normal(np.where(first, -1.782, 2.424), np.where(first, 0.75, 1.25))
    mean = 5.065 + table[names[:6]] @ np.array([0.648, -0.096, -0.221, 0.137, -0.299, -0.135])
    table.insert(0, "y", mean + table["CA"] * effect + 1.5 * generator.standard_normal(n))
    return table.astype({name: float for name in names}).assign(subgroup=np.where(first, 1, 2))


def simulate_logistic_normal(
    n: int = 100,
    *,
    difference: Sequence[float] = (1.0, 1.0, 1.0),
    sigmas: Sequence[float] = (0.5, 0.5),
    rng: Seed = 0,
) -> pd.DataFrame:
    """Simulate the design of Tables 1 and 2 of Shen, Wang and He.

    The model is ``y ~ 0 | 1 + trt + x | x``.

    Parameters
    ----------
    n : int
    difference : three floats
        What subgroup 2 adds to the coefficients (1, 0, 2); zeros give the null.
    sigmas : two floats
        Error standard deviations in the paper's order: subgroup 2, then 1.
    rng : int or Generator

    Returns
    -------
    DataFrame
        ``y``, ``trt``, ``x`` and the true ``subgroup``.

    Examples
    --------
    >>> list(sgr.datasets.simulate_logistic_normal())
    ['y', 'trt', 'x', 'subgroup']
    """
    generator = np.random.default_rng(rng)
    n = whole("n", n, 1)
    trt = generator.integers(2, size=n)
    x = generator.normal(-1, 1, n)
    second = generator.random(n) < expit(1 + x)
    added = np.column_stack([np.ones(n), trt, x]) @ np.asarray(difference)
    y = generator.normal(1 + 2 * x + second * added, np.where(second, *sigmas))
    return pd.DataFrame({"y": y, "trt": trt, "x": x, "subgroup": 1 + second})


def simulate_fusion(
    n: int = 200, *, effects: Sequence[float] = (-2.0, 2.0), treatments: int = 1, rng: Seed = 0
) -> pd.DataFrame:
    """Simulate the examples of Huang (2016).

    The model is ``y ~ z1 + z2 + z3 + z4 | x1``. Example 1 is the default,
    Example 2 has ``treatments=3``, and Example 3 has ``effects=[2]``.

    Parameters
    ----------
    n : int
    effects : sequence of float
        The effect of every treatment in each of the equally likely subgroups.
    treatments : int
        ``x1`` is normal; the others are standardised Bernoulli(0.7).
    rng : int or Generator

    Returns
    -------
    DataFrame
        ``y``, ``z1`` to ``z4``, ``x1`` and so on, and the true ``subgroup``.

    Examples
    --------
    >>> list(sgr.datasets.simulate_fusion())
    ['y', 'z1', 'z2', 'z3', 'z4', 'x1', 'subgroup']
    """
    generator = np.random.default_rng(rng)
    n = whole("n", n, 1)
    z = 0.7**0.5 * generator.standard_normal((n, 4)) + 0.3**0.5 * generator.standard_normal((n, 1))
    coins = generator.random((n, whole("treatments", treatments, 1) - 1)) < 0.7
    x = np.column_stack([generator.standard_normal(n), (coins - 0.7) / 0.21**0.5])
    shared = generator.uniform(1, 2, 5)
    subgroup = generator.integers(len(effects), size=n)
    mean = shared[0] + z @ shared[1:] + x.sum(axis=1) * np.asarray(effects)[subgroup]
    y = generator.normal(mean, 0.5)
    return pd.DataFrame({"y": y, **_named("z", z), **_named("x", x), "subgroup": subgroup + 1})


def simulate_intercepts(
    n: int = 200,
    *,
    centers: Sequence[float] = (-1.0, 1.0),
    covariates: int = 5,
    errors: str = "normal",
    rng: Seed = 0,
) -> pd.DataFrame:
    """Simulate the subgroup intercepts of Cheng and Feng (2021).

    The model is ``y ~ x1 + x2 + ... | 1``. The first five covariates have
    coefficient 1 and the others 0.

    Parameters
    ----------
    n : int
    centers : sequence of float
        The intercept of each of the equally likely subgroups.
    covariates : int
    errors : {"normal", "t3", "t5", "contaminated", "lognormal"}
        Each is multiplied by 0.5. "contaminated" is normal, with 5% ten times as wide.
    rng : int or Generator

    Returns
    -------
    DataFrame
        ``y``, ``x1`` and so on, and the true ``subgroup``.

    Examples
    --------
    >>> sgr.datasets.simulate_intercepts(covariates=100).shape
    (200, 102)
    """
    generator = np.random.default_rng(rng)
    n = whole("n", n, 1)
    x = generator.standard_normal((n, whole("covariates", covariates, 0)))
    subgroup = generator.integers(len(centers), size=n)
    y = np.asarray(centers)[subgroup] + x[:, :5].sum(axis=1) + 0.5 * _errors(generator, errors, n)
    return pd.DataFrame({"y": y, **_named("x", x), "subgroup": subgroup + 1})


def simulate_mdsp(
    subjects: int = 40,
    visits: int = 10,
    *,
    effects: Sequence[Sequence[float]] = ((1.0,), (0.0,)),
    corr: str = "independence",
    rho: float = 0.5,
    rng: Seed = 0,
) -> pd.DataFrame:
    """Simulate the longitudinal designs of Tang, Xue and Qu (2021).

    The model is ``y ~ z1 + z2 | x1``, with ``groups="id"``. The default is their
    Table 1; Table 3 has ``effects=[(1, 0), (0, -2)]``.

    Parameters
    ----------
    subjects, visits : int
    effects : sequence of sequences
        The effects of ``x1``, ``x2``, ... in each of the equally large subgroups.
    corr : {"independence", "exchangeable", "ar1"}
    rho : float
        The errors' correlation, unless they are independent.
    rng : int or Generator

    Returns
    -------
    DataFrame
        ``id``, ``time``, ``y``, ``z1``, ``z2``, ``x1`` and so on, the true
        effects ``beta1`` and so on, and the true ``subgroup``.

    Examples
    --------
    >>> list(sgr.datasets.simulate_mdsp())
    ['id', 'time', 'y', 'z1', 'z2', 'x1', 'beta1', 'subgroup']
    """
    generator = np.random.default_rng(rng)
    n = whole("subjects", subjects, 1) * whole("visits", visits, 1)
    ids, time = np.divmod(np.arange(n), visits)
    subgroup = ids * len(effects) // subjects
    beta = np.asarray(effects, float).reshape(len(effects), -1)[subgroup]
    z = generator.standard_normal((n, 2))
    x = generator.standard_normal(beta.shape)
    lags = np.abs(np.subtract.outer(np.arange(visits), np.arange(visits)))
    forms = {"independence": lags == 0, "exchangeable": rho ** (lags > 0), "ar1": rho**lags}
    root = np.linalg.cholesky(1.0 * forms[choice("corr", corr, tuple(forms))])
    noise = generator.standard_normal((subjects, visits)) @ root.T
    y = 1 + z.sum(axis=1) + (x * beta).sum(axis=1) + noise.ravel()
    columns = {**_named("z", z), **_named("x", x), **_named("beta", beta)}
    return pd.DataFrame(
        {"id": ids + 1, "time": time + 1, "y": y, **columns, "subgroup": subgroup + 1}
    )
