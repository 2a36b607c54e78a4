"""Size and power of the randomization test, and the flexible adjustment."""

import numpy as np
import pandas as pd
from scipy import special
from support.common import Study, with_coin

import subgroupreg as sgr

FULL = "y ~ age + m | t | m"
STARRED = "y ~ age | t | m"

UNTREATED = {
    "e": lambda m, e: e,
    "m + e": lambda m, e: m + e,
    "0.5 m^2 + e": lambda m, e: 0.5 * m**2 + e,
    "2 (m > 0) + e": lambda m, e: 2 * (m > 0) + e,
    "exp(m / 2) e": lambda m, e: np.exp(m / 2) * e,
    "exp(e)": lambda m, e: np.exp(e),
    "m^2 + e^3": lambda m, e: m**2 + e**3,
    "5 (e > 0.5)": lambda m, e: 5.0 * (e > 0.5),
}
EFFECTS = {
    "0.5": lambda m, u: 0.5,
    "5": lambda m, u: 5.0,
    "2.5 in a random 40%": lambda m, u: 2.5 * (u < 0.4),
    "1.2 with probability expit(2 m)": lambda m, u: 1.2 * (u < special.expit(2 * m)),
    "3 with probability expit(2 m)": lambda m, u: 3.0 * (u < special.expit(2 * m)),
    "0.3 m": lambda m, u: 0.3 * m,
}


def simulate(seed, untreated, effect, design):
    generator = np.random.default_rng(seed)
    n = 60 if design == "n=60" else 400
    age, m, e = generator.standard_normal((3, n))
    site = generator.integers(4, size=n)
    chance = {"1 in 5": 0.2, "strata": 0.2 + 0.2 * site, "confounded": special.expit(m)}.get(
        design, 0.5
    )
    t = 1.0 * (generator.random(n) < chance)
    if design == "three arms":
        t = generator.integers(3, size=n)
    elif design == "dose":
        t = generator.choice([0, 0.5, 1, 2, 4], n)
    elif design == "strata":
        m = m + (site - 1.5) / 2
        e = e + site % 2
    y = 0.5 * age + UNTREATED[untreated](m, e) + t * EFFECTS[effect](m, generator.random(n))
    if design == "three arms":
        t = np.array(["control", "low", "high"])[t]
    return pd.DataFrame({"y": y, "t": t, "age": age, "m": m, "site": site})


def decisions(res, seed):
    return {"test": res.test_homogeneity(99, rng=seed).pvalue <= 0.05, "supported": res.supported}


def one_trial(seed, formula, untreated, effect, design):
    options = {"strata": "site"} if design == "strata" else {}
    data = simulate(seed, untreated, effect, design)
    # Neither the test nor the check looks at the fit, so it needs no search.
    return decisions(sgr.fit(formula, data, k=2, n_starts=0, rng=seed, **options), seed)


def rates(study, settings):
    rows = []
    for formula, untreated, effect, design in settings:
        found = study.run(one_trial, 400, formula, untreated, effect, design).mean()
        name = f"``{untreated}``" + " \\*" * (formula == STARRED)
        rows.append({"untreated": name, "effect": effect, "design": design, **found})
    return rows


CONSTANT = [(STARRED, "e"), (STARRED, "m + e"), *((FULL, name) for name in list(UNTREATED)[2:6])]


def evidence_size(study):
    settings = [(*setting, "0.5", "1:1") for setting in CONSTANT]
    settings += [(FULL, name, "5", "1:1") for name in list(UNTREATED)[6:]]
    for design in ("1 in 5", "n=60", "three arms", "dose", "strata", "confounded"):
        settings += [(*setting, "0.5", design) for setting in (CONSTANT[2], CONSTANT[5])]
    return [
        "Rejections at 5% under a constant effect, by the test (99 replicates) and by "
        "``supported``: 400 simulated samples each, so a Monte Carlo error of 0.011. n=400, "
        "``age``, ``m`` and ``e`` are standard normal, and ``y = 0.5 age + untreated + t effect``. "
        f"The formula is ``{FULL}``; with a star, ``{STARRED}``. Strata treat 20 to 80%, and "
        "confounded trials treat with probability ``expit(m)``.",
        rates(study, settings),
    ]


def evidence_power(study):
    names = ["2.5 in a random 40%", "1.2 with probability expit(2 m)", "0.3 m"]
    settings = [(FULL, "e", name, "1:1") for name in names]
    settings.append((FULL, "0.5 m^2 + e", names[1], "1:1"))
    return ["The same, where the effect does differ.", rates(study, settings)]


REAL = {
    "opt": ("pd_final ~ age + pd_base | coin | pd_base + bop_base", "treat == 0"),
    "nsw": ("re78 ~ age + educ + re75 | coin | educ + black", "trt == 0"),
    "btheb": ("bdi ~ bdi_pre | coin | bdi_pre + drug", "treat == 0 and month == 2"),
    "btheb, all visits": ("bdi ~ month | coin | bdi_pre + drug", "treat == 0", ("groups", "id")),
    "gbsg": ("Surv(rfstime, status) ~ age | coin | er + pgr + nodes", "hormon == 0"),
    "colon": ("Surv(time, status) ~ node4 | coin | age + sex", "rx == 'Obs'"),
    "rhdnase": ("episodes ~ fev | coin | fev", "trt == 0", ("family", "negbin")),
    "indo_rct": ("outcome ~ risk | coin | age + risk", "rx == 'placebo'", ("family", "binomial")),
}


def coin_flip(seed, name):
    formula, controls, *options = REAL[name]
    data = with_coin(name.split(",")[0], controls, seed, dict(options).get("groups"))
    return decisions(sgr.fit(formula, data, k=2, n_starts=0, rng=seed, **dict(options)), seed)


def evidence_coin(study):
    rows = [
        {"trial": name, "formula": f"``{REAL[name][0]}``", **study.run(coin_flip, 400, name).mean()}
        for name in REAL
    ]
    return [
        "Rejections at 5% when the controls of a real trial get an arm by coin flip, 400 times.",
        rows,
    ]


def chosen(seed, formula, untreated):
    data = simulate(seed, untreated, "0.5", "1:1")
    fits = {"plain": None, "flexible": "flexible"}
    return {n: sgr.fit(formula, data, adjust=a, check=False).k == 1 for n, a in fits.items()}


def covered(seed, untreated):
    data = simulate(seed, untreated, "3 with probability expit(2 m)", "1:1")
    table = sgr.fit(FULL, data, k=2, adjust="flexible").subgroup_effects()
    hits = (table["lower"] <= [0, 3]) & (table["upper"] >= [0, 3])
    return dict(zip(("effect 0", "effect 3"), hits, strict=True))


def flexible(study):
    ones = [
        {"untreated": f"``{u}``" + " \\*" * (f == STARRED), **study.run(chosen, 100, f, u).mean()}
        for f, u in CONSTANT[:4]
    ]
    twos = [
        {"untreated": f"``{u}``", **study.run(covered, 400, u).mean()} for _, u in CONSTANT[2:4]
    ]
    return [
        "How often BIC takes one group under a constant effect, without and with "
        '``adjust="flexible"``: 100 simulated samples.',
        ones,
        "Coverage of its 95% intervals when the effect is 3 with probability ``expit(2 m)``, and "
        "otherwise 0: 400 simulated samples.",
        twos,
    ]


if __name__ == "__main__":
    Study([evidence_size, evidence_power, evidence_coin, flexible])
