"""Latent subgroups, a search for effect modifiers, and a study's subgroup chapter."""

import sys
from pathlib import Path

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

    print('\n3. chapter("plan.toml"), on a simulated study\'s ADaM files\n')
    chapter = sgr.chapter(sgr.datasets.adam_folder() / "plan.toml")
    print(chapter)
    chapter.to_html(document := Path(page).with_name("chapter.html"))
    print(f"\nThe full report is in {page}, and the chapter in {document}.")


if __name__ == "__main__":
    main(*sys.argv[1:])
