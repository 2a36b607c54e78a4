"""The model of the effect: arrays in, draws out. docs/effect_model.rst has its equations."""
