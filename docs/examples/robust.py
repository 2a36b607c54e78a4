"""Birthweight in the OPT trial: outliers, or a subgroup?"""

import subgroupreg as sgr

FORMULA = "birthweight ~ age + bmi + black + tobacco + hypertension + pd_base | treat"


def analyse():
    data = sgr.datasets.load_opt()
    squared = sgr.fit(FORMULA, data, "fusion")
    print("Squared loss")
    print(squared.subgroup_effects()[["share", "effect", "std_err"]].round(2))
    robust = sgr.fit(FORMULA, data, "fusion", loss="huber", select="scad")
    print(f"\nHuber loss, selecting covariates\n{robust.summary()}")
    return squared.plot_path, robust.plot_residuals


if __name__ == "__main__":
    analyse()
