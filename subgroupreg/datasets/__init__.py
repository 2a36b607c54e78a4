"""Bundled trials, and simulators for the papers' designs."""

from ._simulate import (
    simulate_calcium,
    simulate_fusion,
    simulate_intercepts,
    simulate_logistic_normal,
    simulate_mdsp,
    simulate_sgem,
)
from ._trials import (
    adam_folder,
    load_btheb,
    load_calcium,
    load_colon,
    load_gbsg,
    load_indo_rct,
    load_nhefs,
    load_nsw,
    load_opt,
    load_rhdnase,
)

__all__ = [
    "adam_folder",
    "load_btheb",
    "load_calcium",
    "load_colon",
    "load_gbsg",
    "load_indo_rct",
    "load_nhefs",
    "load_nsw",
    "load_opt",
    "load_rhdnase",
    "simulate_calcium",
    "simulate_fusion",
    "simulate_intercepts",
    "simulate_logistic_normal",
    "simulate_mdsp",
    "simulate_sgem",
]
