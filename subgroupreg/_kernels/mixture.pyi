import numpy as np

ROW_MULTIPLE: int

class Engine:
    def __init__(
        self,
        columns: np.ndarray,
        p: int,
        q: int,
        k: int,
        structure: int,
        member_intercept: bool,
        df: float,
        ridge: float,
        lam: float,
        prior: np.ndarray | None = None,
        family: int = 0,
        cuts: int = 0,
        visits: tuple[int, int, int] = ...,
        levels: int = 0,
    ) -> None: ...
    def climb(
        self,
        thetas: np.ndarray,
        outcomes: np.ndarray,
        weight: np.ndarray,
        references: np.ndarray,
        em_iterations: int,
        newton_iterations: int,
        tol: float,
        hold_membership: bool,
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]: ...
    def refit(
        self,
        theta: np.ndarray,
        extras: np.ndarray,
        counts: np.ndarray,
        reference: float,
        maxiter: int,
        tol: float,
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray, np.ndarray]: ...
    def boxed_em(
        self,
        thetas: np.ndarray,
        outcomes: np.ndarray,
        weight: np.ndarray,
        references: np.ndarray,
        iterations: int,
        smallest: float,
        largest: float,
    ) -> np.ndarray: ...
    def fit_logit(
        self, theta: np.ndarray, posterior: np.ndarray, weight: np.ndarray, maxiter: int, tol: float
    ) -> tuple[int, np.ndarray]: ...
    def posterior(
        self, theta: np.ndarray, outcome: np.ndarray, weight: np.ndarray
    ) -> np.ndarray: ...
    def derivatives(
        self, theta: np.ndarray, outcome: np.ndarray, weight: np.ndarray, reference: float
    ) -> tuple[float, np.ndarray, np.ndarray]: ...
    def scores(
        self, theta: np.ndarray, outcome: np.ndarray, weight: np.ndarray, start: int, stop: int
    ) -> np.ndarray: ...
