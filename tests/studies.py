"""The bundled ADaM study as frames, and plans for it."""

from functools import cache

import pandas as pd

import subgroupreg as sgr

FOLDER = sgr.datasets.adam_folder()
LAST_SEEN = {"AVISIT": "Week 12", "DTYPE": ""}


def frame(name):
    return pd.read_csv(FOLDER / f"{name}.csv")


def plan_of(*endpoints, **top):
    plan = {"subjects": frame("adsl"), "arm": "TRT01P", "subgroups": ["SEX", "AGEGR1"]}
    return plan | {"endpoint": list(endpoints)} | top


def ancova(**settings):
    own = {"name": "score", "file": frame("adeff"), "where": LAST_SEEN, "model": "CHG ~ BASE"}
    return own | settings


def events(**settings):
    return [{"name": "AE", "file": frame("adae"), "by": "AEDECOD", **settings}]


def last_seen():
    """Every subject, merged by hand with the last visit's row."""
    rows = frame("adeff").query("AVISIT == 'Week 12' and DTYPE != DTYPE")
    return frame("adsl").merge(rows, how="left")


@cache
def bundled():
    return sgr.chapter(FOLDER / "plan.toml")
