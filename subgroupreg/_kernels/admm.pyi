import numpy as np

_Rule = tuple[float, float, float]

class SubjectSystem:
    def __init__(
        self,
        shared: np.ndarray,
        varying: np.ndarray,
        bounds: np.ndarray,
        inverses: np.ndarray,
        reduced: np.ndarray,
        tie: float,
    ) -> None: ...
    def minimise(
        self, target: np.ndarray, pull: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]: ...

class FusionState:
    duals: np.ndarray
    coefs: np.ndarray
    shared: np.ndarray
    stripes: int
    primal: float
    change: float
    def __init__(
        self,
        system: SubjectSystem,
        outcome: np.ndarray,
        coefs: np.ndarray,
        shared: np.ndarray,
        fitted: np.ndarray,
        stiffness: float,
        loss_cap: float | None,
        loss_share: float,
        shared_stiffness: np.ndarray,
        stripes: int,
    ) -> None: ...
    def set_rules(self, rule: _Rule, shared_rule: _Rule) -> None: ...
    def iterate(self, iterations: int, primal_tol: float, change_tol: float) -> int: ...
    def begin_iteration(self) -> None: ...
    def sweep_stripe(self, stripe: int) -> None: ...
    def end_iteration(self) -> None: ...
    def components(self) -> np.ndarray: ...
    def pair_penalty(self) -> float: ...

class SeparationState:
    values: np.ndarray
    centres: np.ndarray
    labels: np.ndarray
    shared: np.ndarray
    residual: float
    def __init__(
        self,
        system: SubjectSystem,
        outcome: np.ndarray,
        stiffness: np.ndarray,
        values: np.ndarray,
        centres: np.ndarray,
        counts: np.ndarray,
        blocks: np.ndarray,
        signs: np.ndarray,
    ) -> None: ...
    def separate(self, lam: float, rounds: int) -> None: ...
    def iterate(
        self, lam: float, iterations: int, tol: float, reassign: bool, move_centres: bool
    ) -> int: ...

def threshold(values: np.ndarray, rule: _Rule) -> None: ...
def descend(
    columns: np.ndarray, resid: np.ndarray, coefs: np.ndarray, rule: _Rule, maxiter: int, tol: float
) -> None: ...
