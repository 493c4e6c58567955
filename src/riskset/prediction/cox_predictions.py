"""What a Cox fit adds to the shared curves: its baseline hazard, concordance and calibration."""

from abc import abstractmethod
from typing import Any

import pandas as pd

from riskset.data.errors import DataError
from riskset.prediction.baseline_hazard import CoxHazards
from riskset.prediction.calibration import CalibrationResult, calibration
from riskset.prediction.concordance import ConcordanceResult, concordance
from riskset.prediction.survival_curves import Curves, HazardModel


class CoxPredictions(HazardModel):
    """A fit whose predictions can be set beside what happened to its own people."""

    @property
    @abstractmethod
    def _hazards(self) -> CoxHazards:
        """Its hazards."""

    @property
    def _survival_curves(self) -> Curves:
        return self._hazards

    def concordance(self, level: float = 0.95) -> ConcordanceResult:
        """Harrell's C: how often a case has a higher predicted risk than someone who outlasts it.

        Equal predictions count one half, and two events at one time are not compared. Pairs are
        made within strata, and among those at risk together. On the age scale, C therefore says
        how well people of one age are told apart. Under a design, a pair has the product of its
        two weights, so that C estimates the whole cohort's.

        Parameters
        ----------
        level
            The level of the interval.

        Returns
        -------
        ConcordanceResult
            With ``estimate``, ``se``, ``lower`` and ``upper``.

        Notes
        -----
        For a whole cohort, the estimate and its error equal those of R's ``concordance``. As there,
        the coefficients are taken as fixed. They were fitted to the same people, so C is optimistic
        when there are few events for each term. C also depends on the length of follow-up.
        """
        return concordance(self._hazards, None, level, ["Harrell's C", self.formula])

    def concordance_gain(self, base: "CoxPredictions", level: float = 0.95) -> ConcordanceResult:
        """How much higher this model's C is than another's, such as the model without a marker.

        Parameters
        ----------
        base
            A fit to the same table, with the same outcome and strata. It may have used more of the
            rows, as when the marker has blanks. Both models are judged on this fit's people, with
            this fit's weights.
        level
            The level of the interval.

        Returns
        -------
        ConcordanceResult
            Its ``estimate``, ``se``, ``lower`` and ``upper`` are the gain's. Its ``summary`` also
            has each model's C.

        Notes
        -----
        The interval says how large a real gain is, and is no test of the marker. If the marker adds
        nothing, the two models tend to the same one, and the gain's distribution is not normal: it
        comes from the error in the coefficients, which the interval takes as fixed. Test the
        marker by its coefficient, with ``wald_tests``. Even for a real gain, the interval covers a
        little less often than its level in a sample of a few hundred, as the scorecard shows.
        """
        if not isinstance(base, CoxPredictions):
            raise DataError(
                f"base must be a cox, case_cohort or augmented_cox fit, not {type(base).__name__}."
            )
        heading = ["Gain in Harrell's C", self.formula, f"Base: {base.formula}"]
        return concordance(self._hazards, base._hazards, level, heading)

    def calibration(self, time: float, groups: int = 10, level: float = 0.95) -> CalibrationResult:
        """Compare predicted with observed risks, in groups cut at the cohort's quantiles of risk.

        The observed risk is one minus the Kaplan-Meier curve. Under a design the quantiles, the
        mean predictions and the curves are all weighted, and the intervals allow for the sampling.

        Parameters
        ----------
        time
            The time by which the risks are counted, from 0 on the fit's own scale.
        groups
            How many groups, up to 50. People with the same predicted risk stay together, so there
            may be fewer.
        level
            The level of the intervals.

        Returns
        -------
        CalibrationResult
            Its ``summary`` is the table, and its ``plot`` the calibration plot.

        Notes
        -----
        The model was fitted to these people, so the risks agree on average almost by construction.
        The plot can show a wrong shape, but not how the model would do in another cohort. The
        intervals take the groups as fixed. Both risks treat a competing event as censoring.
        """
        return calibration(self._hazards, time, groups, level, self.formula)

    def baseline_hazard(self, at: Any = None) -> pd.DataFrame:
        """Estimate the hazard at each event time, by Breslow's or Efron's rule to match the fit.

        Parameters
        ----------
        at
            A value for each covariate, such as ``{"age": 60, "sex": "F"}``, or a table of several
            people. By default every term is 0, and every factor is at its reference level.

        Returns
        -------
        pandas.DataFrame
            ``time``, the jump ``hazard``, ``cumulative_hazard``, and ``survival``, which is
            exp(−cumulative hazard). Before them come ``person`` for several people, and
            ``stratum`` if the model has strata. Every stratum is listed, unless the covariates
            depend on it: then only the person's own is. Under competing risks, one minus this
            ``survival`` overstates the probability of the event.
        """
        return self._hazards.table(at)
