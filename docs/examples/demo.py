"""Did periodontal therapy help some women more than others in the OPT trial?"""

import sys

import subgroupreg as sgr


def opt_report():
    # The other outcomes were measured after treatment, so they cannot be modifiers.
    data = sgr.datasets.load_opt().drop(
        columns=["bop_final", "cal_final", "gestation", "birthweight"]
    )
    data["treat"] = data["treat"].map({0: "control", 1: "therapy"})
    return sgr.analyze("pd_final ~ 1 | treat | .", data, higher_is_better=False)


def analyse():
    report = opt_report()
    print(report)
    return (report.plot,)


if __name__ == "__main__":
    page, report = (*sys.argv[1:], "report.html")[0], opt_report()
    print("The OPT trial (Michalowicz et al. 2006): pd_final is gum pocket depth, in mm.\n")
    print(report)
    report.to_html(page)
    print(f"\nThe full report is in {page}.")
