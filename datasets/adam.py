"""Rebuild the shipped ADaM study, which is simulated: ``python datasets/adam.py``.

The drug lowers a symptom score, twice as much at a BMI of 30 or more, and delays relapse. It
causes nausea and dizziness.
"""

from pathlib import Path

import numpy as np
import pandas as pd

TARGET = Path(__file__).parents[1] / "subgroupreg" / "datasets" / "data" / "adam"
PATIENTS = 320
WEEKS = (4, 8, 12)
# Each term's risk with placebo, and with the drug.
RISKS = {
    "Nausea": (0.08, 0.24),
    "Headache": (0.16, 0.16),
    "Dizziness": (0.05, 0.13),
    "Nasopharyngitis": (0.09, 0.09),
    "Insomnia": (0.015, 0.015),
    "Rash": (0.01, 0.02),
}


def subjects(generator):
    age = generator.normal(60, 11, PATIENTS).round().astype(int)
    group = np.searchsorted([65, 75], age, "right")
    arm = generator.permutation(np.resize(["Placebo", "Drug"], PATIENTS))
    was_treated = generator.random(PATIENTS) > 0.02
    return pd.DataFrame(
        {
            "USUBJID": [f"SIM-{number:03}" for number in range(1, PATIENTS + 1)],
            "TRT01P": arm,
            "TRT01A": np.where(was_treated, arm, ""),
            "ITTFL": "Y",
            "SAFFL": np.where(was_treated, "Y", "N"),
            "SEX": generator.choice(["F", "M"], PATIENTS),
            "AGE": age,
            "AGEGR1": np.array(["<65", "65-74", ">=75"])[group],
            "AGEGR1N": group + 1,
            "REGION1": generator.choice(
                ["Americas", "Asia", "Europe"], PATIENTS, p=[0.4, 0.2, 0.4]
            ),
            "BMIBL": generator.normal(28, 4.5, PATIENTS).round(1),
        }
    )


def scores(adsl, generator):
    """A patient who leaves has the last value carried forward to the last visit."""
    base = generator.normal(30, 5, PATIENTS).round()
    effect = -2.5 * (adsl["TRT01A"] == "Drug") * (1 + (adsl["BMIBL"] >= 30))
    own = generator.normal(0, 3.5, PATIENTS) - 0.3 * (base - 30)
    stays = generator.choice([0, *WEEKS], PATIENTS, p=[0.02, 0.05, 0.06, 0.87])
    who = adsl[["USUBJID"]].assign(PARAMCD="SCORE", PARAM="Symptom score", BASE=base)
    visits = [who.assign(AVISIT="Baseline", AVISITN=0, AVAL=base)]
    for week in WEEKS:
        change = ((effect - 4) * week / WEEKS[-1] + own + generator.normal(0, 3, PATIENTS)).round()
        seen = who.assign(AVISIT=f"Week {week}", AVISITN=week, AVAL=base + change, CHG=change + 0)
        visits.append(seen[stays >= week])
    last = pd.concat(visits[1:]).drop_duplicates("USUBJID", keep="last")
    carried = last[last["AVISITN"] < WEEKS[-1]]
    visits.append(carried.assign(AVISIT=f"Week {WEEKS[-1]}", AVISITN=WEEKS[-1], DTYPE="LOCF"))
    rows = pd.concat(visits).sort_values(["USUBJID", "AVISITN"])
    return rows.astype(dict.fromkeys(("BASE", "AVAL", "CHG"), "Int64"))


def relapses(adsl, generator):
    days = np.ceil(generator.exponential(np.where(adsl["TRT01A"] == "Drug", 520, 340)))
    followed = generator.integers(180, 366, PATIENTS)
    return adsl[["USUBJID"]].assign(
        PARAMCD="RELAPSE",
        PARAM="Time to relapse (days)",
        AVAL=np.minimum(days, followed).astype(int),
        CNSR=1 * (days > followed),
    )


def adverse_events(adsl, generator):
    treated = adsl[adsl["SAFFL"] == "Y"]
    events = []
    for term, (placebo, drug) in RISKS.items():
        risk = np.where(treated["TRT01A"] == "Drug", drug, placebo)
        episodes = generator.poisson(-np.log1p(-risk))
        events.append(
            pd.DataFrame({"USUBJID": treated["USUBJID"].repeat(episodes), "AEDECOD": term})
        )
    rows = pd.concat(events).sort_values("USUBJID", kind="stable")
    return rows.assign(TRTEMFL=np.where(generator.random(len(rows)) < 0.95, "Y", ""))


if __name__ == "__main__":
    generator = np.random.default_rng(0)
    adsl = subjects(generator)
    adsl.to_csv(TARGET / "adsl.csv", index=False)
    for name, make in ("adeff", scores), ("adtte", relapses), ("adae", adverse_events):
        make(adsl, generator).to_csv(TARGET / f"{name}.csv", index=False)
