"""The subgroup-effects model of Zhou, Sun, Fu and Song (2022)."""

from collections.abc import Iterable

import numpy as np

from ..._notes import doubt
from ..._options import Seed, choice, lists_options
from ...design.columns.table import Column
from ...errors import DataWarning
from .model import MixtureModel
from .results import MixtureResults


class SubgroupEffects(MixtureModel):
    """Latent subgroups, each with its own mean and variance of the treatment effect.

    It takes the arguments of :class:`~subgroupreg.Model`, without ``time``.

    Examples
    --------
    >>> model = sgr.SubgroupEffects(calcium["y"], calcium[["age"]].assign(one=1), calcium["CA"])
    >>> model.fit(k=2).subgroup_params.shape
    (2, 1)
    """

    @lists_options
    def fit(
        self,
        k: int | Iterable[int] = (1, 2, 3, 4),
        *,
        criterion: str = "bic",
        variance: str = "random",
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
    ) -> MixtureResults:
        """Maximise the likelihood from the fusion start (HOSA) and from random ones.

        Parameters
        ----------
        k : int or several
            The number of subgroups, or numbers to choose among; at most 20.
        criterion : {"bic", "icl", "aic"}
            Each k gets the lower of its values under ``variance`` and under "equal".
        variance : {"random", "equal", "unequal"}
            A variance of the personal effect in each subgroup; one error variance
            alone; or an error variance in each subgroup. Other families than the
            Gaussian have no personal effect, and the default is then "equal". Nor is there one
            under ``treatment=False``, where it is "equal" with ``groups`` and otherwise "unequal".
        select : bool
            Choose among the membership terms, by the criterion plus a penalty for their
            number. ``supported``, ``bootstrap`` and ``validate`` then allow for the choice.
        n_starts : int, optional
            Random starts beside HOSA; 0 for HOSA alone. By default 30, or 100 for classes of
            trajectories, and up to 300 more until the best maximum has been reached twice.
        start_params : Series, dict or array, optional
            Values laid out as ``params``, which also fix k. They are the only start
            unless ``n_starts`` is given.
        membership_penalty : "auto" or float
            A ridge on the membership slopes of standardised covariates. "auto" uses
            0.16, and only if they run away.
        cov_type : {"observed", "opg", "sandwich", "bootstrap"}
            "bootstrap" is ``bootstrap(1000)``. With ``weights`` or ``cluster`` the default is
            a sandwich, and with the latter ``res.cov_type`` is "cluster".
        maxiter : int
            The most Newton steps from each start.
        tol : float
            Stop when a step would gain about this much log-likelihood.
        check : bool
            False skips the randomization check behind ``supported``. It runs now if the
            fit chooses several subgroups, and otherwise when it is first asked for.
        rng : int or Generator
            The default is a fixed seed, so a call repeats exactly.
        n_jobs : int, optional
            Threads; by default 1, or what ``joblib.parallel_config`` sets. The
            results do not depend on it.
        progress : bool, optional
            By default a bar shows on a terminal or notebook after two seconds.

        Returns
        -------
        MixtureResults
        """
        notes = []
        choice("variance", variance, ("random", "equal", "unequal"))
        variance = self._problem.settle_variance(variance, "random")
        if variance == "random" and self._problem.design.has_classes:
            variance = "equal" if self._problem.design.subjects else "unequal"
        if (
            variance == "random"
            and np.ptp(self._problem.exposure) <= 1e-12 * self._problem.exposure.max()
        ):
            variance = "unequal"
            text = (
                "Everyone is equally exposed, so the variance of personal effects cannot be told "
                "from the error's. Their sum is fitted, as variance='unequal'."
            )
            notes.append(doubt(DataWarning, text))
        return self._fit(
            MixtureResults, notes, k=k, criterion=criterion, variance=variance, lam=0.0,
            n_starts=n_starts, start_params=start_params, membership_penalty=membership_penalty,
            cov_type=cov_type, maxiter=maxiter, tol=tol, check=check, select=select,
            rng=rng, n_jobs=n_jobs, progress=progress,
        )  # fmt: skip
