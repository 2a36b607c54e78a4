"""The part of an analysis that speaks of other patients."""

import pandas as pd

from ... import _parallel
from ..._notes import doubt, warn, without_advice
from ..._options import choice, flag, lists_options
from ...cate.model import EffectModel
from ...design.columns.table import Column, Data
from ...errors import DataError, DataWarning, OptionError
from ...families.censored import has_competing_events
from .. import predictions
from ..decisions.average import average
from ..decisions.population import overlap_notes, read_population
from ..frames import one_or_several
from ..reporting import Reporting

COMPETING = (
    "These incidences give every patient of an arm the same hazard of the competing events, so "
    "they are too high for a patient who is likely to have one."
)


class Predicting(Reporting):
    @property
    def _model(self) -> EffectModel:
        raise NotImplementedError

    def _require_arms(self, purpose: str) -> None:
        if self._design.arm is None:
            name = self._design.treatment_name
            raise DataError(f"{purpose} compares arms, but {name!r} is a dose. Write C({name}).")

    def _warn_of_caveat(self, result: str) -> None:
        if caveat := self._request.caveat:
            text = f"{result} uses every candidate, those in doubt too. {caveat}"
            warn([doubt(DataWarning, text)])

    def _warn_of_overlap(self, result: str) -> None:
        if (said := self._words.confounding) and said.checks.lacks_overlap:
            warn(
                [
                    doubt(
                        DataWarning,
                        f"{result} is for every patient. {without_advice(said.overlap)}",
                    )
                ]
            )

    def _direction(self, higher_is_better: bool | None) -> bool | None:
        if higher_is_better is None:
            return self._words.higher_is_better
        return flag("higher_is_better", higher_is_better)

    def _required_direction(self, higher_is_better: bool | None) -> bool:
        if (better := self._direction(higher_is_better)) is None:
            raise OptionError(
                f"Is a higher {self._words.outcome} better or worse? Say so with "
                "higher_is_better=True or higher_is_better=False."
            )
        return better

    def predict(
        self,
        data: Data = None,
        which: str = "effect",
        *,
        interval: bool = False,
        offset: Column = None,
        horizon: float | None = None,
        higher_is_better: bool | None = None,
    ) -> pd.Series | pd.DataFrame:
        """Predict each patient's effect (CATE), outcome or chance of benefit.

        Parameters
        ----------
        data : DataFrame, optional
            By default the analysed rows.
        which : {"effect", "difference", "control", "treated", "benefit"}
            "effect" is on the coefficients' scale, and "difference" on the outcome's. That is
            "treated" less "control", the expected outcomes under each arm. All four are posterior
            means. "benefit" is the posterior probability that the effect favours the treatment.
        interval : bool
            Adds the columns ``lower`` and ``upper``: a credible interval for the mean of patients
            with these covariates.
        offset, horizon
            On the outcome's scale, as in :meth:`MixtureResults.predict`. A count's predictions
            are per unit of exposure.
        higher_is_better : bool, optional
            "benefit" needs it, here or in :func:`analyze`, unless the outcome is a survival time.

        Examples
        --------
        >>> report = sgr.analyze("y ~ age | CA | bPB + bDCA", calcium)
        >>> report.predict({"bPB": [-2, 2], "bDCA": [0, 0]}).is_monotonic_increasing
        True
        """
        choice("which", which, ("effect", "difference", *predictions.OUTCOMES, "benefit"))
        alpha = self._request.alpha if flag("interval", interval) else None
        if which in predictions.OUTCOMES:
            self._require_arms(f"which={which!r}")
        if which == "benefit" and interval:
            raise OptionError('which="benefit" is a probability, and has no interval.')
        design = self._design
        if which == "benefit":
            self._warn_of_overlap("The probability")
        if (
            which in predictions.OUTCOMES
            and design.family == "survival"
            and has_competing_events(design.outcome)
        ):
            warn([doubt(DataWarning, COMPETING)])
        with _parallel.single_blas():
            rows = predictions.PredictedRows.read(design, data, which, offset, horizon)
            if which in ("effect", "difference"):
                return self._predicted(rows, which, alpha)
            model = self._model
            if which in predictions.OUTCOMES:
                return predictions.predict(design, model, rows, which, alpha)
            sign = 1 if self._required_direction(higher_is_better) else -1
            return predictions.probability_of_benefit(
                design, model, rows, sign * rows.family.direction
            )

    def _predicted(
        self, rows: predictions.PredictedRows, which: str, alpha: float | None
    ) -> pd.Series | pd.DataFrame:
        return predictions.predict(self._design, self._model, rows, which, alpha)

    @lists_options
    def average(
        self,
        data: Data = None,
        *,
        weights: Column = None,
        offset: Column = None,
        horizon: float | None = None,
    ) -> pd.Series | pd.DataFrame:
        """Return the mean effect in another population's patients, with its interval.

        It has ``effect``, ``lower`` and ``upper``; and on the outcome's scale ``difference``,
        ``difference_lower`` and ``difference_upper``. With several arms there is a row for each.
        It warns where those patients lie outside the study's.

        ``predicted`` is the mean of their predicted effects. Those are shrunken, so ``effect`` adds
        the study's residuals, weighted to resemble these patients; see :doc:`results`.

        Parameters
        ----------
        data : DataFrame, optional
            Their covariates; by default the analysed patients'. No arm or outcome is needed.
        weights : str or array, optional
            How many patients each row stands for. By default it is the column that
            :func:`analyze` took as weights, if the data have it.
        offset, horizon
            For the difference, as in :meth:`predict`.

        Examples
        --------
        >>> report = sgr.analyze("y ~ age | CA | bPB + bDCA", calcium)
        >>> high, low = (calcium.query(side) for side in ("bPB > 0", "bPB < 0"))
        >>> bool(report.average(high)["effect"] > report.average(low)["effect"])
        True
        """
        model = self._model
        with _parallel.single_blas():
            population = read_population(self._words, data, weights, offset, horizon)
            table = average(self._trial_data, self._words, model, population)
        warn(population.notes + overlap_notes(self._trial_data, model, population))
        self._warn_of_caveat("The average")
        return one_or_several(table, "average")
