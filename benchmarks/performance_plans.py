"""The speed of MMRM and of the plain table. It needs R with mmrm, as Rscript or in $RSCRIPT."""

import os
import subprocess
import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd
import statsmodels.formula.api as smf
from support.common import Study, hardware
from support.timing import ONE_THREAD

import subgroupreg as sgr
from subgroupreg.analysis.intake import Request
from subgroupreg.analysis.options import TrialOptions
from subgroupreg.analysis.pipeline import lay_groundwork
from subgroupreg.analysis.plan import AnalysisPlan

REPEATS = 3
FORMULA = "BCVA_CHG ~ BCVA_BL | ARMCD | RACE"
IN_R = f"""
library(mmrm)
data <- droplevels(na.omit(bcva_data))
write.csv(data, commandArgs(TRUE)[1], row.names = FALSE)
fit <- function() mmrm(BCVA_CHG ~ BCVA_BL + ARMCD * AVISIT + us(AVISIT | USUBJID), data)
cat(min(replicate({REPEATS}, sum(system.time(fit())[1:2]))))
"""


def seconds(call):
    """The least CPU time."""
    times = []
    for _ in range(REPEATS):
        start = time.process_time()
        call()
        times.append(time.process_time() - start)
    return min(times)


def mmrm_row(data, copies):
    data = pd.concat(data.assign(USUBJID=data["USUBJID"] + 10**6 * j) for j in range(copies))
    request = Request.checked(FORMULA, 0.05, None, AnalysisPlan(visit="AVISIT"))
    model = lay_groundwork(request, data, TrialOptions(groups="USUBJID"), None).visits
    options = {"groups": "USUBJID", "visit": "AVISIT", "shrinkage": False}
    return {
        "patients": data["USUBJID"].nunique(),
        "one fit, s": seconds(lambda: model.at_visit(model.regression.everyone)),
        "table of four fits, s": seconds(lambda: sgr.subgroup_table(FORMULA, data, **options)),
    }


def table_row(outcome, regression, **fitting):
    generator = np.random.default_rng(0)
    names = [f"g{j}" for j in range(10)]
    levels = {
        name: generator.choice(list("abc")[: 2 + j % 2], 2000) for j, name in enumerate(names)
    }
    data = pd.DataFrame(levels).assign(t=np.arange(2000) % 2, base=generator.normal(size=2000))
    data["continuous"] = data["base"] + generator.normal(size=2000)
    data["event"] = 1 * (data["continuous"] > 0.5)

    def regressions():
        for name in names:
            regression(f"{outcome} ~ base + t * {name}", data).fit(**fitting)
            for _, own in data.groupby(name):
                regression(f"{outcome} ~ base + t", own).fit(**fitting)

    formula = f"{outcome} ~ base | t | {' + '.join(names)}"
    return {
        "outcome": outcome,
        "table, s": seconds(lambda: sgr.subgroup_table(formula, data, shrinkage=False)),
        "statsmodels, s": seconds(regressions),
    }


def speed_plans(study):
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "bcva.csv"
        command = [os.environ.get("RSCRIPT", "Rscript"), "-e", IN_R, str(path)]
        in_r = float(subprocess.check_output(command, env=ONE_THREAD, text=True))
        data = pd.read_csv(path)
    rows = [mmrm_row(data, copies) for copies in (1, 4, 16)]
    return [
        "An unstructured MMRM of mmrm's simulated ``bcva_data``, with ten visits, and of copies of "
        f"it. One fit takes R's mmrm {in_r:.2f} s, which is {in_r / rows[0]['one fit, s']:.0f} "
        f"times as long. These are CPU times on one thread ({hardware()}).",
        rows,
        "A table with ``shrinkage=False``, of 2000 simulated patients and ten covariates, beside "
        "its 35 regressions by statsmodels' formulas:",
        [table_row("continuous", smf.ols), table_row("event", smf.logit, disp=0)],
    ]


if __name__ == "__main__":
    Study([speed_plans])
