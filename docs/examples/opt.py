"""The OPT trial with one subgroup model, its checks, and a plainer rival."""

import subgroupreg as sgr


def analyse():
    data = sgr.datasets.load_opt()
    res = sgr.fit("pd_final ~ age + pd_base | treat | pd_base + bop_base", data)
    print("The OPT trial (Michalowicz et al. 2006): gum pocket depth in mm, late in pregnancy\n")
    print(res.summary())
    print(res.profile().round(2))
    print(res.test_homogeneity(199))
    check = res.validate(higher_is_better=False)
    print(check)

    # The plainer rival: an effect that grows smoothly with the baseline depth.
    smooth = sgr.fit("pd_final ~ age | treat*pd_base | pd_base + bop_base", data)
    print(f"\nBIC with subgroups alone: {res.bic:.1f} (k={res.k})")
    print("With a treatment by baseline depth interaction:")
    print(smooth.selection[["k", "bic", "selected"]].round(1).to_string(index=False))
    return res.plot_effects, check.plot


if __name__ == "__main__":
    analyse()
