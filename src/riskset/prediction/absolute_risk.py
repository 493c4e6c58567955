"""Absolute risks from Cox fits: survival, and cumulative incidence under competing risks."""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from itertools import combinations
from typing import Any

import numpy as np
import pandas as pd

from riskset.data.arrays import Floats
from riskset.data.errors import DataError
from riskset.design.influence import Influence
from riskset.formula.new_people import People
from riskset.inference.probability_intervals import as_risk, risk_columns, survival_columns
from riskset.prediction.baseline_hazard import CoxHazards, FollowUp, Hazards
from riskset.prediction.calibration import CalibrationResult, calibration
from riskset.prediction.concordance import ConcordanceResult, concordance
from riskset.prediction.standardisation import standardised_survival


class HazardModel(ABC):
    """A fit whose predictions can be set beside what happened to its own people."""

    formula: str

    @property
    @abstractmethod
    def _hazards(self) -> CoxHazards:
        """Its hazards."""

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

    def concordance_gain(self, base: "HazardModel", level: float = 0.95) -> ConcordanceResult:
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
        if not isinstance(base, HazardModel):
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

    def survival(self, at: Any, times: Any, level: float = 0.95) -> pd.DataFrame:
        """The chance of being free of the event at some times, if nothing competes with it.

        Under competing risks, use `cumulative_incidence`.

        Parameters
        ----------
        at
            One person's covariates and stratum, such as ``{"age": 60, "sex": "F"}``, or a table of
            several people.
        times
            Times within follow-up. There may be up to 500 million people × times, if memory allows.
        level
            The level of the intervals.

        Returns
        -------
        pandas.DataFrame
            ``time``, ``survival``, ``se``, and log-log limits ``lower`` and ``upper``. For several
            people, ``person`` comes first, with their labels. The error is of the same kind as the
            coefficients', and includes that of any sampling design.
        """
        hazards = self._hazards
        people = hazards.coding.people(at)
        wanted = hazards.read_times(times, people)
        return people.by_time(wanted, survival_columns(*hazards.cumulative(people, wanted), level))

    def standardised_survival(
        self, times: Any, *, set: Mapping[str, Any] | None = None, level: float = 0.95
    ) -> pd.DataFrame:
        """The mean of the survival curves of everyone in the cohort, with some covariates set.

        Each person keeps their other covariates, so curves for different settings describe the same
        people. Under a design, the sample is weighted up to the cohort.

        Parameters
        ----------
        times
            Times within the follow-up of every stratum.
        set
            The value to give everyone, or a list of values, as in ``{"treated": [0, 1]}``. By
            default nothing is changed.
        level
            The level of the intervals.

        Returns
        -------
        pandas.DataFrame
            The values set, ``time``, ``survival``, ``se``, ``lower`` and ``upper``. With several
            settings, also each one's ``difference`` from the first, with ``difference_se``,
            ``difference_lower`` and ``difference_upper``. The errors allow for the fit, for the
            cohort's mix of covariates, and for any design.
        """
        return standardised_survival(self._hazards, times, set, level)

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


def cumulative_incidence(
    fits: Sequence[Any], at: Any, times: Any, level: float = 0.95
) -> pd.DataFrame:
    """The chance of an event by some times, when other events may come first.

    Parameters
    ----------
    fits
        A `cox` or `case_cohort` fit for each cause, with the cause of interest first. Their
        covariates may differ. Several fits must all have been given the same whole cohort, in the
        same order, so that their errors can be matched person by person.
    at
        One person's covariates and strata for every fit, or a table of several people.
    times
        Times within follow-up.
    level
        The level of the intervals.

    Returns
    -------
    pandas.DataFrame
        ``time``, ``risk``, ``se``, and limits ``lower`` and ``upper`` that are symmetric for
        log(−log(1 − risk)). For several people, ``person`` comes first. The error includes that of
        any sampling design. It is a robust one if any fit's is, and otherwise the model's.

    Examples
    --------
    >>> import riskset as rs
    >>> mgus = rs.datasets.load("mgus2")
    >>> causes = ["pstat == 1", "(pstat == 0) & (death == 1)"]
    >>> fits = [rs.cox(f"Surv(ptime, {cause}) ~ age", mgus) for cause in causes]
    >>> rs.cumulative_incidence(fits, {"age": 60}, 240)["risk"].round(2).item()
    0.13
    """
    listed = isinstance(fits, list | tuple) and len(fits) > 0
    if not listed or not all(isinstance(fit, HazardModel) for fit in fits):
        raise DataError(
            "fits must be a list of cox or case_cohort fits, one for each cause. A fine_gray fit "
            "gives the same table through its method risk."
        )
    causes = [fit._hazards for fit in fits]
    coded = [cause.coding.people(at) for cause in causes]
    wanted, *_ = [c.read_times(times, people) for c, people in zip(causes, coded, strict=True)]
    if len(causes) == 1:
        hazard, se = causes[0].cumulative(coded[0], wanted)
        return coded[0].by_time(wanted, as_risk(survival_columns(hazard, se, level)))

    _check_rivals([cause.follow_up for cause in causes])
    described = np.column_stack([part for p in coded for part in (p.x, p.offset, p.stratum)])
    _, examples, kind = np.unique(described, axis=0, return_index=True, return_inverse=True)
    risk, se = np.zeros((2, len(examples), len(wanted)))
    for i, person in enumerate(examples):
        for block in causes[0].blocks(len(wanted)):
            risk[i, block], se[i, block] = _incidence(causes, coded, person, wanted[block])
    return coded[0].by_time(wanted, risk_columns(risk[kind], se[kind], level))


def _incidence(
    causes: Sequence[Hazards], coded: Sequence[People], person: int, times: Floats
) -> tuple[Floats, Floats]:
    """One person's risk of the first cause, and its standard error."""
    one = slice(person, person + 1)
    hazards = [cause.hazard(p.stratum[person]) for cause, p in zip(causes, coded, strict=True)]
    ratios = [c.ratios(p.x[one], p.offset[one]).item() for c, p in zip(causes, coded, strict=True)]
    grid = np.unique(np.concatenate([hazard.times for hazard in hazards]))
    places = [np.searchsorted(grid, hazard.times) for hazard in hazards]
    jumps = np.zeros((len(causes), len(grid)))
    for k, hazard in enumerate(hazards):
        jumps[k, places[k]] = ratios[k] * hazard.jumps
    total = np.maximum(jumps.sum(axis=0), 1e-300)
    free = np.exp(-np.cumsum(total))
    incidence = np.cumsum(-np.diff(free, prepend=1) * jumps[0] / total)
    risk = np.append(0, incidence)[np.searchsorted(grid, times, side="right")]

    # A jump of any cause lowers all later risk. One of the cause itself also adds to it.
    counted, later = grid[:, None] <= times, risk - incidence[:, None]
    robust, influence = any(cause.robust for cause in causes), Influence()
    for k, (cause, people) in enumerate(zip(causes, coded, strict=True)):
        change = free[:, None] - later if k == 0 else -later
        g = ratios[k] * (counted * change)[places[k]]
        by_ratio = np.outer(cause.relative(people.x[one])[0], hazards[k].jumps @ g)
        combination = np.vstack([np.eye(len(times)), by_ratio])
        influence += cause.influence(people.stratum[person], g, robust) @ combination
    return risk, influence.se()


def _check_rivals(fits: list[FollowUp]) -> None:
    if not all(fit.whole and fit.table.labels.equals(fits[0].table.labels) for fit in fits):
        raise DataError(
            "Give every fit the same table, with the whole cohort in it, so that their errors can "
            "be matched. For a case-cohort fit, covariates may be blank outside the sample."
        )
    remedy = "Give every fit the time to the first event, as in Surv(time, cause == k)."
    for a, b in combinations(fits, 2):
        _, i, j = np.intersect1d(
            a.table.positions, b.table.positions, assume_unique=True, return_indices=True
        )
        if not np.allclose(a.outcome.exit[i], b.outcome.exit[j], rtol=1e-8, atol=0):
            raise DataError(f"The fits follow the same people to different times. {remedy}")
        if both := int((a.outcome.event[i] & b.outcome.event[j]).sum()):
            raise DataError(f"{both:,} people have the event in two of the fits. {remedy}")
