"""ACTG 175 as in Huang (2016), on all patients: python actg175.py FILE

FILE is the data set ACTG175 of the R package speff2trial (Hammer et al. 1996), as CSV.
"""

import argparse

import pandas as pd

import subgroupreg as sgr

FORMULA = (
    "np.log(cd420) ~ age + wtkg + karnof + cd40 + cd80 + hemo + homo + drugs + race + gender"
    " + str2 + symptom | C(arms)"
)


def analyse(path):
    model = sgr.PairwiseFusion.from_formula(FORMULA, pd.read_csv(path))
    squared = model.fit()
    robust = model.fit(loss="huber")
    print(squared.summary())
    print(f"With Huber loss: k={robust.k}\n{robust.subgroup_effects().round(3)}")
    return squared.plot_path, robust.plot_effects


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("file")
    analyse(parser.parse_args().file)
