"""Personal slopes against one slope for all, on held-out last visits.

Without an argument it uses the bundled Beat the Blues trial. With a file it uses ACTG 193A
(Henry et al. 1998): the data set aidscd4 of the R package bcmixed, as CSV.
"""

import argparse

import numpy as np
import pandas as pd
import statsmodels.formula.api as smf

import subgroupreg as sgr


def compare(data, outcome, shared, time):
    data = data.dropna()
    visits = data.groupby("id")[time]
    held_out = (data[time] == visits.transform("max")) & (visits.transform("size") > 1)
    earlier = data[~held_out]
    last = data[held_out]
    fits = {"one slope (OLS)": smf.ols(f"{outcome} ~ {shared} + {time}", earlier).fit()}
    for corr in ("independence", "exchangeable", "ar1"):
        formula = f"{outcome} ~ {shared} | {time}"
        fits[f"mdsp, {corr}"] = sgr.fit(formula, earlier, "mdsp", groups="id", time=time, corr=corr)
    print(fits["mdsp, exchangeable"].summary())
    errors = {n: np.sqrt(np.mean((last[outcome] - f.predict(last)) ** 2)) for n, f in fits.items()}
    print(f"\nRoot mean square error on {len(last)} held-out last visits, best first")
    print(pd.Series(errors).sort_values().round(3).to_string())
    return fits["mdsp, exchangeable"].plot_individual, fits["mdsp, exchangeable"].plot_effects


def analyse(path=None):
    if path is None:
        return compare(sgr.datasets.load_btheb(), "bdi", "bdi_pre + treat + drug", "month")
    data = pd.read_csv(path)
    data = data.assign(log_cd4=np.log1p(data["cd4"]), baseline=np.log1p(data["cd4.bl"]))
    return compare(data, "log_cd4", "baseline + age + sex + C(treatment)", "weekc")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("file", nargs="?")
    analyse(parser.parse_args().file)
