"""Latent subgroups in a simulated trial, and then a search of a real one for effect modifiers."""

import sys

import subgroupreg as sgr

LABELS = {
    "pd_final": "final pocket depth (mm)",
    "pd_base": "baseline pocket depth",
    "bop_base": "baseline bleeding",
    "cal_base": "baseline attachment level",
    "assistance": "public assistance",
}


def opt_report():
    # The other outcomes were measured after treatment, so they cannot be modifiers.
    later = ["bop_final", "cal_final", "gestation", "birthweight"]
    data = sgr.datasets.load_opt().drop(columns=later)
    data["treat"] = data["treat"].map({0: "control", 1: "therapy"})
    return sgr.analyze(
        "pd_final ~ 1 | treat | .", data, higher_is_better=False, variable_labels=LABELS
    )


def main(page="report.html"):
    print('1. fit("y ~ age | CA*bDCA | age+bPB", data).summary(), on a simulated trial\n')
    print(sgr.fit("y ~ age | CA*bDCA | age+bPB", sgr.datasets.load_calcium()).summary())

    print('\n2. analyze("pd_final ~ 1 | treat | .", data), on a real trial of periodontal')
    print("   therapy in pregnancy (Michalowicz et al. 2006)\n")
    report = opt_report()
    print(report)
    report.to_html(page, title="Periodontal therapy in pregnancy: who benefits most?")
    print(f"\nThe full report is in {page}.")


if __name__ == "__main__":
    main(*sys.argv[1:])
