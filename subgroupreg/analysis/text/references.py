"""The sources that a report cites."""

# By the words with which a report cites each.
SOURCES = {
    "Aalen and Johansen 1978": (
        "Aalen OO, Johansen S (1978). An empirical transition matrix for non-homogeneous Markov "
        "chains based on censored observations. Scandinavian Journal of Statistics 5, 141-150."
    ),
    "Denison et al. 1998": (
        "Denison DGT, Mallick BK, Smith AFM (1998). Bayesian MARS. Statistics and Computing 8, "
        "337-346."
    ),
    "Hahn et al. 2020": (
        "Hahn PR, Murray JS, Carvalho CM (2020). Bayesian regression tree models for causal "
        "inference: regularization, confounding, and heterogeneous effects. Bayesian Analysis 15, "
        "965-1056."
    ),
    "Ionides 2008": (
        "Ionides EL (2008). Truncated importance sampling. Journal of Computational and Graphical "
        "Statistics 17, 295-311."
    ),
    "Kaplan and Meier 1958": (
        "Kaplan EL, Meier P (1958). Nonparametric estimation from incomplete observations. Journal "
        "of the American Statistical Association 53, 457-481."
    ),
    "Kent et al. 2020": (
        "Kent DM, Paulus JK, van Klaveren D, et al. (2020). The Predictive Approaches to Treatment "
        "effect Heterogeneity (PATH) statement. Annals of Internal Medicine 172, 35-45."
    ),
    "Meinshausen and B\u00fchlmann 2010": (
        "Meinshausen N, B\u00fchlmann P (2010). Stability selection. Journal of the Royal "
        "Statistical Society B 72, 417-473."
    ),
    "Phipson and Smyth 2010": (
        "Phipson B, Smyth GK (2010). Permutation p-values should never be zero. Statistical "
        "Applications in Genetics and Molecular Biology 9, article 39."
    ),
    "Schandelmaier et al. 2020": (
        "Schandelmaier S, Briel M, Varadhan R, et al. (2020). Development of the Instrument to "
        "assess the Credibility of Effect Modification Analyses (ICEMAN) in randomized controlled "
        "trials and meta-analyses. CMAJ 192, E901-E906."
    ),
    "van der Laan and Rubin 2006": (
        "van der Laan MJ, Rubin D (2006). Targeted maximum likelihood learning. International "
        "Journal of Biostatistics 2, article 11."
    ),
    "VanderWeele and Ding 2017": (
        "VanderWeele TJ, Ding P (2017). Sensitivity analysis in observational research: "
        "introducing the E-value. Annals of Internal Medicine 167, 268-274."
    ),
    "Westfall and Young 1993": (
        "Westfall PH, Young SS (1993). Resampling-Based Multiple Testing. New York: Wiley."
    ),
}


def cited_in(text: str) -> list[str]:
    return [source for citation, source in SOURCES.items() if citation in text]
