"""Bundled trials, and simulators for the papers' designs."""

from ._simulate import (
    simulate_calcium,
    simulate_fusion,
    simulate_intercepts,
    simulate_logistic_normal,
    simulate_mdsp,
    simulate_sgem,
)
from ._trials import load_btheb, load_calcium, load_nsw, load_opt

__all__ = [
    "load_btheb",
    "load_calcium",
    "load_nsw",
    "load_opt",
    "simulate_calcium",
    "simulate_fusion",
    "simulate_intercepts",
    "simulate_logistic_normal",
    "simulate_mdsp",
    "simulate_sgem",
]
