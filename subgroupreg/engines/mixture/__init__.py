"""Mixtures of regressions: EM and Newton from many starts."""
