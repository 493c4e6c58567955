"""A fitted piecewise-exponential Cox model.

People are described by a row each: the stratum, the offset, and the log hazard ratio as a
combination of the coefficients.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from riskset.data.arrays import Floats, Ints
from riskset.data.errors import DataError, check_flag, check_level, counted
from riskset.data.histories import Histories, refuse_if_split
from riskset.data.memory import require_memory
from riskset.data.outcome import read_query_times
from riskset.formula.new_people import People
from riskset.latent.marginals import SampledMarginals
from riskset.latent.piecewise.intervals import BASELINE
from riskset.latent.piecewise.predictive import FollowUpRows
from riskset.latent.predictive import FittedData
from riskset.latent.results import Combinations, SmoothsResult
from riskset.prediction.standardisation import Cohorts, FollowUp, read_settings

_COLUMNS = ("survival", "se", "lower", "upper")
_FURTHEST = 300  # of a log hazard ratio

_DRAWS, _WAIC_DRAWS = 2000, 1000
_COPIES = 4  # of a matrix of people by coefficients
_FEWER = "Ask for fewer people or times at once."


@dataclass(frozen=True)
class Curves:
    """Draws of the coefficients ``x``, and of the ``cumulative`` hazard as stratum × time × draw.

    ``blanks`` gives NaN for the people whose hazard has no estimate, and 0 for the others.
    """

    x: Floats
    cumulative: Floats
    blanks: Callable[[Floats], Floats]

    def of_each(self, people: Floats, level: float) -> dict[str, Floats]:
        """The `summarised` columns, as person × time."""
        kinds, kind = np.unique(people, axis=0, return_inverse=True)
        each = np.array([list(summarised(self._draws(one), level).values()) for one in kinds])
        each += self.blanks(kinds)[:, None, None]
        return {name: each[kind.ravel(), j] for j, name in enumerate(_COLUMNS)}

    def mean(self, people: Floats) -> Floats:
        """Time × draw: the mean of the people's curves."""
        total = np.zeros(self.cumulative.shape[1:])
        for one, count in zip(*np.unique(people, axis=0, return_counts=True), strict=True):
            total += count * self._draws(one)
        return total / len(people)

    def resampled_means(self, cohorts: Sequence[Floats]) -> Floats:
        """The `mean` of several descriptions of the same people, under a Bayesian bootstrap."""
        kinds, counts = np.unique(np.stack(cohorts, axis=1), axis=0, return_counts=True)
        rng, weights = np.random.default_rng(1), np.zeros(len(self.x))
        totals = np.zeros((len(cohorts), *self.cumulative.shape[1:]))
        for kind, count in zip(kinds, counts, strict=True):
            weights += (weight := rng.gamma(count, size=len(self.x)))
            for total, one in zip(totals, kind, strict=True):
                total += weight * self._draws(one)
        return totals / weights

    def _draws(self, person: Floats) -> Floats:
        ratio = np.exp(np.minimum(person[1] + self.x @ person[2:], _FURTHEST))
        return np.asarray(np.exp(-self.cumulative[int(person[0])] * ratio))


def summarised(draws: Floats, level: float) -> dict[str, Floats]:
    """The mean ``survival``, its sd and its equal-tailed limits, from time × draw."""
    columns = SampledMarginals(draws.T).columns(level, "equal-tailed")
    return dict(zip(_COLUMNS, columns.values(), strict=True))


@dataclass(frozen=True, repr=False, eq=False, kw_only=True)
class PiecewiseCoxResult(SmoothsResult):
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
    _histories: Histories | None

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
            require_memory(_COPIES * size, f"The hazards of {len(people):,} people", _FEWER)
        table = self._describe(self._baseline(people), level, interval).reset_index()
        if people is not None:
            person = np.repeat(np.arange(len(people)), len(self.cuts) - 1)
            table[["estimate", "lower", "upper"]] += people.offset[person, None]
            table = people.labelled(table, person)
        ends = np.resize(self.cuts[1:], len(table))
        table.insert(table.columns.get_loc("start") + 1, "end", ends)
        return table.assign(hazard=np.exp(table["estimate"]))

    def survival(
        self, at: Any = None, times: Any = None, level: float = 0.95, *, average: bool = False
    ) -> pd.DataFrame:
        """The predicted survival curve, from joint draws of the posterior.

        Parameters
        ----------
        at
            One person's covariates, as a mapping, or a table of several people.
        times
            Within the intervals; by default their edges. With delayed entry, the curve starts
            from 1 at the earliest entry.
        average
            Whether several people get one curve, the mean of theirs. For the fit's own cohort,
            see `standardised_survival`.

        Returns
        -------
        pandas.DataFrame
            ``time``, the posterior mean ``survival``, its sd ``se``, ``lower`` and ``upper``.
            Before them comes ``person`` for several people.
        """
        check_flag("average", average)
        check_level(level)
        wanted = self._read_times(times)
        people = self._covariates.coding.people({} if at is None else at)
        people.check_size(wanted, tabulated=not average)
        described, curves = self._described(people), self._curves_at(wanted)
        if not average:
            return people.by_time(wanted, curves.of_each(described, level))
        mean = curves.mean(described) + self._blanks(described).sum()
        return pd.DataFrame({"time": wanted, **summarised(mean, level)})

    def standardised_survival(
        self, times: Any = None, *, set: Mapping[str, Any] | None = None, level: float = 0.95
    ) -> pd.DataFrame:
        """The mean of the survival curves of everyone in the cohort, with some covariates set.

        With nothing set, it is the curve to compare with the cohort's Kaplan-Meier estimate.

        Parameters
        ----------
        times
            As for `survival`.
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
        check_level(level)
        coding, wanted = self._covariates.coding, self._read_times(times)
        settings, curves = read_settings(set, coding.terms.columns), self._curves_at(wanted)
        frame = coding.fitted.frame.set_axis(coding.fitted.index)
        (everyone := coding.people(frame)).check_size(wanted, tabulated=False)
        own = self._described(everyone)
        follow_up = FollowUp(coding.fitted, self._follow_up.outcome)
        cohorts = list(map(self._described, Cohorts.of(coding, follow_up, settings).people))
        first = self._first_rows(cohorts)
        means = curves.resampled_means([described[first] for described in cohorts])
        parts = []
        for one, described, mean in zip(settings, cohorts, means, strict=True):
            moved = np.isnan(self._posterior.blanks((described - own)[:, 2:]))
            moved &= np.isnan(self._blanks(described))
            mean += np.nan if moved.any() else 0.0
            columns = {"time": wanted, **summarised(mean, level)}
            if len(settings) > 1:
                gaps = summarised(mean - means[0], level).values()
                ends = ("", "_se", "_lower", "_upper")
                columns |= {f"difference{end}": v for end, v in zip(ends, gaps, strict=True)}
            names = {f"{n} set" if n in columns else n: [v] * len(wanted) for n, v in one.items()}
            parts.append(pd.DataFrame(names | columns))
        return pd.concat(parts, ignore_index=True)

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

    def _read_times(self, times: Any) -> Floats:
        cuts = np.array(self.cuts)
        wanted = cuts if times is None else read_query_times(times)
        if (wanted < cuts[0]).any() or (wanted > cuts[-1]).any():
            raise DataError(f"times must lie between {cuts[0]:g} and {cuts[-1]:g}, as in the fit.")
        return wanted

    def _curves_at(self, times: Floats) -> Curves:
        posterior, cuts, rows = self._posterior, np.array(self.cuts), self._strata_rows()
        size = len(times) * (len(cuts) + posterior.count_of_draws(_DRAWS) * (len(rows) + _COPIES))
        require_memory(2 * size, f"Survival at {len(times):,} times", _FEWER)
        x = posterior.draws(_DRAWS, 0).x.reshape(-1, posterior.model.width)
        hazard = np.exp(np.minimum(rows @ x.T + posterior.model.crude, 300))
        passed = np.clip(times[:, None] - cuts[:-1], 0, np.diff(cuts))
        return Curves(x, passed @ hazard, self._blanks)

    def _described(self, people: People) -> Floats:
        """Each person's stratum, offset and combination of x, as `Curves` reads them."""
        self._covariates.coding.check_absorbed(people, 0)
        size = len(people) * self._posterior.model.width
        require_memory(_COPIES * size, f"Predicting for {len(people):,} people", _FEWER)
        return np.column_stack([people.stratum, people.offset, self._rows_of(people)])

    def _blanks(self, described: Floats) -> Floats:
        """NaN for the people whose hazard has no estimate, and otherwise 0."""
        level = self._strata_rows()[described[:, 0].astype(int), 0]
        return self._posterior.blanks(level + described[:, 2:])

    def _first_rows(self, cohorts: list[Floats]) -> Ints:
        """A row for each person."""
        if self._histories is None:
            refuse_if_split(self._follow_up.outcome)
            return np.arange(self.rows)
        before, after = self._histories.pairs
        if any((described[before] != described[after]).any() for described in cohorts):
            raise DataError(
                "A covariate changes during follow-up, so a person has no one survival curve to "
                "average. Use a model whose covariates are fixed at entry."
            )
        return self._histories.first_row

    def _strata_rows(self) -> Floats:
        """Stratum × interval × coefficient: the log hazard where the standardised terms are 0."""
        model, strata = self._posterior.model, len(self._covariates.strata or [None])
        rows = np.zeros((strata, len(self.cuts) - 1, model.width))
        if BASELINE in model.effects:
            rows += model.values_of(BASELINE).reshape(rows.shape)
        return rows + np.eye(strata, model.width)[:, None]

    def _linear_rows(self, x: Floats) -> Floats:
        model = self._posterior.model
        rows = np.zeros((len(x), model.width))
        rows[:, model.fixed_span.stop - x.shape[1] : model.fixed_span.stop] = x
        return rows

    def _rows_of(self, people: People) -> Floats:
        """Each person's log hazard ratio as a combination of x, without any offset."""
        covariates = self._covariates
        rows = self._linear_rows((people.x - covariates.centre) / covariates.scale)
        for name, smooth in covariates.smooths.items():
            rows += smooth.weights(people.table) @ self._posterior.model.values_of(name)
        return rows

    def _baseline(self, people: People | None) -> Combinations:
        covariates, rows = self._covariates, self._strata_rows()
        if people is None:
            stratum = np.arange(len(rows))
            rows = rows + self._linear_rows(-(covariates.centre / covariates.scale)[None])
        else:
            stratum, rows = people.stratum, rows[people.stratum] + self._rows_of(people)[:, None]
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
