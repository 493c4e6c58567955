"""A fitted piecewise-exponential Cox model."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from riskset.data.arrays import Floats
from riskset.data.covariates import read_people
from riskset.data.errors import DataError, check_choice, counted
from riskset.data.outcome import read_query_times
from riskset.data.table import Table
from riskset.latent.marginals import Sample
from riskset.latent.piecewise.covariates import Covariates
from riskset.latent.results import LatentResult, Quantities

BASELINE = "baseline"
_DRAWS = 2000


@dataclass(frozen=True, repr=False, eq=False, kw_only=True)
class PiecewiseCoxResult(LatentResult):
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

    formula: str
    cuts: tuple[float, ...]
    rows: int
    events: int
    _covariates: Covariates

    def baseline_hazard(
        self,
        at: Mapping[str, Any] | None = None,
        level: float = 0.95,
        *,
        interval: str = "equal-tailed",
    ) -> pd.DataFrame:
        """The hazard in each interval.

        Parameters
        ----------
        at
            A value for each covariate, such as ``{"age": 60, "sex": "F"}``. By default every
            linear term and every smooth effect is 0.

        Returns
        -------
        pandas.DataFrame
            ``start`` and ``end``; ``estimate``, ``se``, ``lower`` and ``upper`` for the log hazard;
            and ``hazard``, the exponential of the estimate. With strata, ``stratum`` comes first.
        """
        table = self._describe(self._baseline(at), level, interval).reset_index()
        ends = np.resize(self.cuts[1:], len(table))
        table.insert(table.columns.get_loc("start") + 1, "end", ends)
        return table.assign(hazard=np.exp(table["estimate"]))

    def effect(
        self, covariate: str, level: float = 0.95, *, interval: str = "equal-tailed"
    ) -> pd.DataFrame:
        """A smooth term's log hazard ratio at each of its knots, over which it sums to zero."""
        if not self._covariates.smooths:
            raise DataError("The formula has no smooth term. The linear ones are in summary().")
        check_choice("covariate", covariate, self._covariates.smooths)
        return self._describe(self._smooth(covariate), level, interval)

    def survival(self, at: Any = None, times: Any = None, level: float = 0.95) -> pd.DataFrame:
        """The predicted survival curve, from joint draws of the posterior.

        Parameters
        ----------
        at
            One person's covariates, as a mapping. Or a frame of people, whose curves are averaged:
            that is the curve to compare with their Kaplan-Meier estimate.
        times
            Within the intervals; by default their edges. With delayed entry, the curve starts
            from 1 at the earliest entry.

        Returns
        -------
        pandas.DataFrame
            ``time``, the posterior mean ``survival``, its sd ``se``, ``lower`` and ``upper``.
        """
        cuts = np.array(self.cuts)
        wanted = cuts if times is None else read_query_times(times)
        if (wanted < cuts[0]).any() or (wanted > cuts[-1]).any():
            raise DataError(f"times must lie between {cuts[0]:g} and {cuts[-1]:g}, as in the fit.")
        people = read_people({} if at is None else at, self._covariates.terms.columns)
        stratum, rows = self._people(people)
        kinds, counts = np.unique(np.column_stack([stratum, rows]), axis=0, return_counts=True)
        x = self._posterior.draws(_DRAWS, 0).x.reshape(-1, rows.shape[1])
        hazard = np.exp(self._strata_rows() @ x.T + self._posterior.model.crude)
        cumulative = np.clip(wanted[:, None] - cuts[:-1], 0, np.diff(cuts)) @ hazard
        total = np.zeros((len(wanted), len(x)))
        for kind, count in zip(kinds, counts, strict=True):
            total += count * np.exp(cumulative[int(kind[0])] * -np.exp(x @ kind[1:]))
        table = Sample(total.T / counts.sum()).table(level, "equal-tailed")
        table.insert(0, "time", wanted)
        return table.rename(columns={"estimate": "survival"})

    def criteria(self) -> pd.Series:
        """``dic``, its effective number of parameters, and INLA's ``log_marginal_likelihood``.

        All three use the survival likelihood, so fits with different intervals can be compared.
        There is no WAIC, because it would depend on how people were pooled into cells.
        """
        return super().criteria().drop(["waic", "waic_parameters"])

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
        for name, smooth in self._covariates.smooths.items():
            if smooth.order:
                curves[name] = {"": self.effect(name, level)}
        axes = panels(curves, "Log baseline hazard", ax, steps=1)
        for other in axes[1:2]:
            other.set_ylabel("Log hazard ratio")
        return axes

    @property
    def _name(self) -> str:
        return f"{self.formula.partition('~')[2].strip()}; {len(self.cuts) - 1} intervals"

    def _strata_rows(self) -> Floats:
        """Stratum × interval × coefficient: the log hazard where the standardised terms are 0."""
        model, strata = self._posterior.model, len(self._covariates.strata or [None])
        rows = np.zeros((strata, len(self.cuts) - 1, model.design.width))
        if BASELINE in model.effects:
            rows += model.values_of(BASELINE).reshape(rows.shape)
        return rows + np.eye(strata, model.design.width)[:, None]

    def _linear_rows(self, x: Floats) -> Floats:
        model = self._posterior.model
        rows = np.zeros((len(x), model.design.width))
        rows[:, model.fixed_span.stop - x.shape[1] : model.fixed_span.stop] = x
        return rows

    def _people(self, people: Table) -> tuple[Any, Floats]:
        """Each person's stratum, and their log hazard ratio as a combination of x."""
        stratum, x = self._covariates.of_people(people)
        rows = self._linear_rows(x)
        for name, smooth in self._covariates.smooths.items():
            rows += smooth.weights(people) @ self._posterior.model.values_of(name)
        return stratum, rows

    def _baseline(self, at: Mapping[str, Any] | None) -> Quantities:
        covariates, rows = self._covariates, self._strata_rows()
        strata = covariates.strata
        if at is None:
            rows = rows + self._linear_rows(-(covariates.centre / covariates.scale)[None])
        else:
            people = read_people(at, covariates.terms.columns)
            if len(people) > 1:
                raise DataError("The baseline hazard is for one person. Give one row.")
            stratum, own = self._people(people)
            rows, strata = rows[stratum] + own, strata and [strata[stratum[0]]]
        index = pd.Index(self.cuts[:-1], name="start")
        if strata:
            index = pd.MultiIndex.from_product([strata, index], names=["stratum", "start"])
        return Quantities(index, rows.reshape(len(index), -1), self._posterior.model.crude)

    def _smooth(self, name: str) -> Quantities:
        index = pd.Index(self._covariates.smooths[name].labels, name=name)
        return Quantities(index, self._posterior.model.values_of(name))

    def _drawn(self) -> dict[str, Quantities]:
        smooths = {f"effect of {name}": self._smooth(name) for name in self._covariates.smooths}
        return {BASELINE: self._baseline(None)} | smooths

    def _heading(self) -> list[str]:
        intervals = counted(len(self.cuts) - 1, "interval")
        size = f"{self.rows:,} rows, {self.events:,} events, {intervals}"
        return ["Piecewise-exponential Cox regression", self.formula, size, *self._method_lines()]
