import numpy as np

UNIFORMS: int

class Library:
    def __init__(
        self,
        bins: np.ndarray,
        values: np.ndarray,
        sizes: np.ndarray,
        covariate: np.ndarray,
        low: np.ndarray,
        high: np.ndarray,
        pieces: np.ndarray,
    ) -> None: ...
    def columns(self, terms: np.ndarray) -> np.ndarray: ...

class Excess:
    def __init__(
        self,
        response: np.ndarray,
        precision: np.ndarray,
        unit: float,
        slope: np.ndarray,
        size: np.ndarray,
        shift: np.ndarray,
    ) -> None: ...
    def __call__(self, resid: np.ndarray) -> float: ...

class Terms:
    count: int
    shift: float
    factors: np.ndarray
    coefs: np.ndarray
    scales: np.ndarray
    def __init__(
        self,
        library: Library,
        first: np.ndarray,
        shape_prior: np.ndarray,
        urn_start: np.ndarray,
        inclusion: np.ndarray,
        birth_odds: np.ndarray,
        multiplier: np.ndarray,
        pair_share: float,
        birth_share: float,
        fewest: float,
    ) -> None: ...
    def statistics(
        self, held: int, resid: np.ndarray, precision: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]: ...
    def update(
        self,
        resid: np.ndarray,
        precision: np.ndarray,
        uniforms: np.ndarray,
        normals: np.ndarray,
        fresh_scales: np.ndarray,
        excess: Excess | None = None,
    ) -> None: ...
