"""The speed of a chapter: 20 endpoints and 200 adverse events, in 8 covariates."""

import tempfile
import time
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
from support.common import Study, hardware

import subgroupreg as sgr

TERMS = 200
EACH_KIND = 5
WEEKS = (4, 8, 12, 24)
# The risks of the rarest and the commonest term.
RISKS = 0.01, 0.2


def simulated_plan(patients, arms=2, terms=TERMS, each_kind=EACH_KIND, **adverse_options):
    generator = np.random.default_rng(0)
    names = ["Placebo", "Low dose", "High dose"][:arms]
    subjects = pd.DataFrame({"USUBJID": [f"S-{j:06}" for j in range(patients)]})
    subjects["ARM"] = generator.choice(names, patients)
    for j in range(7):
        subjects[f"GROUP{j}"] = generator.choice(list("ABC")[: 2 + j % 2], patients)
    subjects["AGE"] = generator.normal(62, 10, patients).round()
    who = subjects[["USUBJID"]]

    endpoints = []
    for j in range(each_kind):
        base = generator.normal(size=patients)
        own = generator.normal(size=patients)
        visits = pd.concat(
            who.assign(AVISIT=f"Week {week}", BASE=base, CHG=own + generator.normal(size=patients))
            .sample(frac=1 - week / 100, random_state=week + j)
            for week in WEEKS
        )  # fmt: skip
        days = generator.exponential(400, patients)
        times = who.assign(AVAL=days.clip(0, 365), CNSR=1 * (days > 365))
        last = {"file": visits, "where": {"AVISIT": "Week 24"}}
        endpoints += [
            {"name": f"MMRM {j}", "file": visits, "model": "CHG ~ BASE", "visit": "AVISIT"},
            {"name": f"ANCOVA {j}", **last, "model": "CHG ~ BASE"},
            {
                "name": f"Response {j}",
                **last,
                "model": "I(CHG < 0) ~ 1",
                "absent": 0,
                "measure": "RD",
            },
            {"name": f"Time {j}", "file": times, "model": "Surv(AVAL, censored=CNSR) ~ 1"},
        ]
    events = pd.concat(
        who[generator.random(patients) < risk].assign(AEDECOD=f"Term {j}")
        for j, risk in enumerate(np.geomspace(*RISKS, terms))
    )
    # With so many terms, everyone would have had one.
    events = events[events.index % 10 > 0]
    return {
        "subjects": subjects,
        "arm": "ARM",
        "subgroups": list(subjects.columns[2:]),
        "cuts": {"AGE": [65]},
        "endpoint": endpoints,
        "adverse_events": [{"file": events, "by": "AEDECOD", "least": 1, **adverse_options}],
    }


def timed(call):
    start = time.process_time()
    result = call()
    return result, time.process_time() - start


def chapter_row(patients, arms, measure):
    plan = simulated_plan(patients, arms, measure=measure)
    chapter, seconds = timed(lambda: sgr.chapter(plan))
    assert not chapter.failed
    row = {"patients": patients, "arms": arms, "terms by": measure, "numbers": seconds}
    with tempfile.TemporaryDirectory() as folder:
        for title, writer in ("Word", chapter.to_docx), ("HTML", chapter.to_html):
            row[title] = timed(lambda writer=writer: writer(Path(folder, "chapter")))[1]
    return row


def speed_chapter(study):
    warnings.simplefilter("ignore", sgr.SubgroupWarning)
    settings = (2000, 2, "OR"), (2000, 2, "RR"), (2000, 3, "RR"), (20_000, 2, "OR")
    return [
        f"A simulated study with {4 * EACH_KIND} endpoints (MMRM at four visits, ANCOVA, response "
        f"and survival), and {TERMS} terms with risks from {RISKS[0]:.0%} to {RISKS[1]:.0%}, in 8 "
        f"covariates. These are CPU seconds on one thread ({hardware()}). Word's time includes "
        "laying out the tables, which HTML then reuses.",
        [chapter_row(*setting) for setting in settings],
    ]


if __name__ == "__main__":
    Study([speed_chapter])
