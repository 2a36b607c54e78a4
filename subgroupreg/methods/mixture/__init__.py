"""The subgroup-effects and logistic-normal models."""
