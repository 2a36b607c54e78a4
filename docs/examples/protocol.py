"""Adjuvant therapy for colon cancer, in the subgroups that a protocol might name."""

import subgroupreg as sgr


def analyse():
    table = sgr.subgroup_table(
        "Surv(time, status) ~ 1 | rx | sex + age + obstruct + node4",
        sgr.datasets.load_colon().query("rx != 'Lev'"),
        cuts={"age": [65]},
        variable_labels={"obstruct": "Obstruction", "node4": "More than four nodes"},
    )
    print(table)
    return (table.plot,)


if __name__ == "__main__":
    analyse()
