"""The Bayesian model of the effect. docs/effect_model.rst has its equations."""
