"""The logistic-normal mixture of Shen and He (2015), and of Shen, Wang and He."""

from collections.abc import Iterable

from ..._options import Seed, choice, lists_options, number
from ...design.columns.table import Column
from ...errors import OptionError
from .logistic_normal_results import LogisticNormalResults
from .model import MixtureModel


class LogisticNormal(MixtureModel):
    """A mixture of normal regressions whose weights follow a logistic model.

    It takes the arguments of :class:`~subgroupreg.Model`, without ``time``.

    Examples
    --------
    >>> data = sgr.datasets.simulate_logistic_normal(200)
    >>> sgr.LogisticNormal.from_formula("y ~ 0 | 1 + trt + x | x", data).fit().scale.shape
    (2,)
    """

    @lists_options
    def fit(
        self,
        k: int | Iterable[int] = 2,
        *,
        criterion: str = "bic",
        variance: str = "unequal",
        lam: float | str = 1.0,
        select: bool = False,
        n_starts: int | None = None,
        start_params: Column = None,
        membership_penalty: float | str = "auto",
        cov_type: str = "observed",
        maxiter: int = 500,
        tol: float = 1e-8,
        check: bool = True,
        rng: Seed = 0,
        n_jobs: int | None = None,
        progress: bool | None = None,
    ) -> LogisticNormalResults:
        """Maximise the likelihood, penalised if the variances are unequal.

        The other options are those of :meth:`SubgroupEffects.fit`.

        Parameters
        ----------
        variance : {"unequal", "equal"}
        lam : float or "cv"
            The weight of the penalty that draws unequal variances towards that of the
            equal-variance fit; equal variances need none. "cv" chooses it by five-fold
            cross-validation of the effect among those ranked highest, and needs two arms.

        Returns
        -------
        LogisticNormalResults
        """
        choice("variance", variance, ("unequal", "equal"))
        variance = self._problem.settle_variance(variance, "unequal")
        unequal = variance == "unequal"
        weight = None if isinstance(lam, str) and lam == "cv" else number("lam (or 'cv')", lam)
        if weight is None and not unequal:
            raise OptionError("lam='cv' tunes a penalty that only variance='unequal' has.")
        return self._fit(
            LogisticNormalResults, [], k=k, criterion=criterion, variance=variance,
            lam=weight if unequal else 0.0, n_starts=n_starts, start_params=start_params,
            membership_penalty=membership_penalty, cov_type=cov_type, maxiter=maxiter, tol=tol,
            check=check, select=select,
            rng=rng, n_jobs=n_jobs, progress=progress,
        )  # fmt: skip
