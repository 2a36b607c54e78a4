"""Beat the Blues at its last visit, by a mixed model for repeated measures in each subgroup."""

import subgroupreg as sgr


def analyse():
    table = sgr.subgroup_table(
        "bdi ~ bdi_pre | treat | drug + long_episode",
        sgr.datasets.load_btheb(),
        groups="id",
        visit="month",
        df_method="kenward-roger",
        higher_is_better=False,
        shrinkage=False,
    )
    print(table)
    return (table.plot,)


if __name__ == "__main__":
    analyse()
