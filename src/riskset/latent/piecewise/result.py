"""A fitted piecewise-exponential Cox model."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from riskset.data.arrays import Ints, float_table
from riskset.data.errors import check_flag, check_level, counted
from riskset.data.memory import require_memory
from riskset.formula.new_people import People
from riskset.latent.coefficients import Combinations
from riskset.latent.piecewise.curves import PiecewiseCurves
from riskset.latent.piecewise.intervals import BASELINE
from riskset.latent.piecewise.predictive import FollowUpRows
from riskset.latent.predictive import FittedData
from riskset.latent.results import LatentRegression
from riskset.prediction.posterior_curves import survival_intervals
from riskset.prediction.standardisation import FollowUp
from riskset.prediction.survival_curves import HazardModel

_WAIC_DRAWS = 1000
_COPIES = 4  # of a matrix of hazards by coefficients


@dataclass(frozen=True, repr=False, eq=False, kw_only=True)
class PiecewiseCoxResult(LatentRegression, HazardModel):
    """A fitted piecewise-exponential Cox model, as `piecewise_cox` returns it.

    Its summary holds the log hazard ratios of the linear terms.

    Attributes
    ----------
    formula : str
        The model.
    cuts : tuple of float
        The edges of the intervals.
    rows : int
        The number of rows used.
    events : int
        The number of events among them.
    engine : str
        ``"inla"`` or ``"pymc"``.
    """

    cuts: tuple[float, ...]
    rows: int
    events: int
    _follow_up: FollowUpRows
    _person: Ints | None

    def baseline_hazard(
        self,
        at: Any = None,
        level: float = 0.95,
        *,
        interval: str = "equal-tailed",
    ) -> pd.DataFrame:
        """The hazard in each interval.

        Parameters
        ----------
        at
            A value for each covariate, such as ``{"age": 60, "sex": "F"}``, or a table of several
            people. By default every linear term and every smooth effect is 0.

        Returns
        -------
        pandas.DataFrame
            ``start`` and ``end``; ``estimate``, ``se``, ``lower`` and ``upper`` for the log hazard;
            and ``hazard``, the exponential of the estimate. Before them come ``person`` for
            several people, and ``stratum`` if the model has strata.
        """
        people = None if at is None else self._covariates.coding.people(at)
        if people is not None:
            self._covariates.coding.check_absorbed(people, 0)
            size = len(people) * len(self.cuts) * self._posterior.model.width
            what = f"The hazards of {len(people):,} people"
            require_memory(_COPIES * size, what, "Ask for fewer people at once.")
        table = self._describe(self._baseline(people), level, interval).reset_index()
        if people is not None:
            person = np.repeat(np.arange(len(people)), len(self.cuts) - 1)
            table[["estimate", "lower", "upper"]] += people.offset[person, None]
            table = people.labelled(table, person)
        ends = np.resize(self.cuts[1:], len(table))
        table.insert(table.columns.get_loc("start") + 1, "end", ends)
        return table.assign(hazard=np.exp(table["estimate"]))

    def survival(
        self,
        at: Any = None,
        times: Any = None,
        level: float = 0.95,
        *,
        average: bool = False,
        start: float | None = None,
    ) -> pd.DataFrame:
        """The predicted survival curve, from joint draws of the posterior.

        Parameters
        ----------
        at
            One person's covariates, as a mapping, or a table of several people.
        times
            Within the intervals, on the fit's own scale; by default their edges.
        average
            Whether several people get one curve, the mean of theirs. For the fit's own cohort,
            see `standardised_survival`.
        start
            A time at which they are free of the event. On the age scale, ``times=70, start=60`` is
            a 60-year-old's ten-year survival. By default it is the earliest entry.

        Returns
        -------
        pandas.DataFrame
            ``time``, the posterior mean ``survival``, its sd ``se``, ``lower`` and ``upper``.
            Before them comes ``person`` for several people.
        """
        check_flag("average", average)
        at, times = {} if at is None else at, self._times(times, start)
        if not average:
            return super().survival(at, times, level, start=start)
        check_level(level)
        curves = self._survival_curves
        people = curves.coding.people(at)
        if start is None:
            curves.refuse_ignored_entry(self.formula, at, people)
        window = curves.read_window(times, start, people, tabulated=False)
        mean = survival_intervals(curves.mean_draws(people, window), level)
        return float_table({"time": window.times, **mean})

    def standardised_survival(
        self,
        times: Any = None,
        *,
        set: Mapping[str, Any] | None = None,
        level: float = 0.95,
        start: float | None = None,
    ) -> pd.DataFrame:
        """The mean of the survival curves of everyone in the cohort, with some covariates set.

        With nothing set, it is the curve to compare with the cohort's Kaplan-Meier estimate.

        Parameters
        ----------
        times, start
            As for `survival`. The mean is over the whole cohort, whatever the start.
        set
            The value to give everyone, or a list of values, as in ``{"treated": [0, 1]}``. Each
            person keeps their other covariates.
        level
            The level of the intervals.

        Returns
        -------
        pandas.DataFrame
            The values set, ``time``, ``survival``, ``se``, ``lower`` and ``upper``. With several
            settings, also each one's ``difference`` from the first, with ``difference_se``,
            ``difference_lower`` and ``difference_upper``. The intervals allow for the fit and, by
            a Bayesian bootstrap, for the cohort's mix of covariates.
        """
        times = self._times(times, start)
        return super().standardised_survival(times, set=set, level=level, start=start)

    def criteria(self) -> pd.Series:
        """``dic`` and ``waic``, each with its parameters, and INLA's ``log_marginal_likelihood``.

        All use the survival likelihood, so fits with different intervals can be compared. WAIC
        takes each row of the table as one observation, and so changes if follow-up is split. INLA
        finds it from 1,000 draws, which are the same on every run and leave an error of about 0.3.
        R-INLA's is not comparable, since it takes each interval of each person as an observation.
        """
        return super().criteria()

    def plot(self, *, level: float = 0.95, ax: Any = None) -> Any:
        """Draw the log baseline hazard and each random walk, with their intervals.

        Parameters
        ----------
        level
            The level of the intervals.
        ax
            A sequence of Matplotlib axes, one for each panel; by default a new figure's.
        """
        from riskset.plots.curves import held_to, panels

        table = self.baseline_hazard(level=level).set_index("start")
        parts = table.groupby("stratum", sort=False) if "stratum" in table else [("", table)]
        curves = {"Time": {name: held_to(part, self.cuts[-1]) for name, part in parts}}
        axes = panels(curves | self._curves(level), "Log baseline hazard", ax, steps=1)
        for other in axes[1:2]:
            other.set_ylabel("Log hazard ratio")
        return axes

    @cached_property
    def _criteria(self) -> pd.Series:
        criteria = self._posterior.criteria(self._constant)
        draws = self._posterior.draws(_WAIC_DRAWS, 0)
        criteria["waic"], criteria["waic_parameters"] = self._follow_up.waic(draws)
        return criteria

    @property
    def _name(self) -> str:
        return f"{self.formula.partition('~')[2].strip()}; {len(self.cuts) - 1} intervals"

    @cached_property
    def _survival_curves(self) -> PiecewiseCurves:
        covariates, rows = self._covariates, self._follow_up
        follow_up = FollowUp(covariates.coding.fitted, rows.outcome, unit=self._person)
        return PiecewiseCurves(covariates.coding, follow_up, covariates, self._posterior, rows.cuts)

    def _times(self, times: Any, start: Any) -> Any:
        """By default, the start and the edges after it."""
        if times is not None:
            return times
        if not isinstance(start, Real) or not np.isfinite(float(start)):
            return self.cuts  # a start that is no time is refused later
        return [start, *(cut for cut in self.cuts if cut > float(start))]

    def _baseline(self, people: People | None) -> Combinations:
        covariates, curves = self._covariates, self._survival_curves
        rows, stratum = curves.baseline_rows, np.arange(len(curves.baseline_rows))
        if people is None:
            rows = rows - covariates.centre @ self._terms.rows
        else:
            stratum, rows = (
                people.stratum,
                rows[people.stratum] + curves.whole_rows(people)[:, None],
            )
        index = pd.Index(np.tile(self.cuts[:-1], len(stratum)), name="start")
        if covariates.strata:
            labels = pd.Index(covariates.strata, name="stratum")[stratum].repeat(rows.shape[1])
            index = pd.MultiIndex.from_arrays([labels, index])
        return Combinations(index, rows.reshape(len(index), -1), self._posterior.model.crude)

    def _drawn(self) -> dict[str, Combinations]:
        return {BASELINE: self._baseline(None)} | super()._drawn()

    def _observations(self, seed: int) -> FollowUpRows:
        return replace(self._follow_up, seed=seed)

    def _fitted_data(self) -> FittedData:
        outcome = self._follow_up.outcome
        entry = np.zeros(self.rows) if outcome.entry is None else outcome.entry
        return self._with_rows(np.column_stack([outcome.event, outcome.exit, entry]), {})

    def _heading(self) -> list[str]:
        intervals = counted(len(self.cuts) - 1, "interval")
        size = f"{self.rows:,} rows, {self.events:,} events, {intervals}"
        return ["Piecewise-exponential Cox regression", self.formula, size, *self._method_lines()]
