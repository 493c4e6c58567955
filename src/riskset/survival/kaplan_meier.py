"""Kaplan and Meier's product-limit curves, with Greenwood's variance, medians and bands."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from riskset.data.arrays import Floats, Ints, text_index
from riskset.data.errors import DataError, check_level
from riskset.data.outcome import read_query_times
from riskset.design.base import Design
from riskset.design.measure import measure
from riskset.formula.parsing import parse_survival
from riskset.inference.probability_intervals import log_log_limits
from riskset.prediction.observed_risk import Transitions
from riskset.survival.delayed_entry import from_time
from riskset.survival.grouped_curves import MANY_TIMES, Columns, GroupedCurves, Groups, spread_over
from riskset.survival.hall_wellner import bridge_quantile
from riskset.survival.log_rank import log_rank

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_AT_THE_START = {"survival": 1.0, "se": 0.0, "lower": 1.0, "upper": 1.0, "cumulative_hazard": 0.0}
_HALF = 1e-8  # a curve this near to one half is on it


class ProductLimit(Transitions):
    """One group's survival curve, which is Aalen and Johansen's estimate for a single cause."""

    def se_of_survival(self, at: Ints) -> Floats:
        """At some event times: by the sandwich, or else Greenwood's S √Σ d / (n (n − d))."""
        survival, n, d = self.survival[at], self.at_risk, self.events[:, 0]
        if self.sample.is_robust:
            return np.where(survival > 0, self.se(0, at), np.nan)
        with np.errstate(divide="ignore", invalid="ignore"):
            return np.asarray(survival * np.sqrt(np.cumsum(d / n / (n - d))[at]))

    def columns(self, level: float, at: Ints | None = None) -> Columns:
        """The curve with its log-log interval, which is undefined once it reaches 0."""
        at = np.arange(len(self.time)) if at is None else at
        survival, se = self.survival[at], self.se_of_survival(at)
        lower, upper = np.where(survival > 0, log_log_limits(survival, se, level), np.nan)
        return {
            "time": self.time[at],
            "at_risk": self.at_risk[at],
            "events": self.events[at, 0],
            "survival": survival,
            "se": se,
            "lower": lower,
            "upper": upper,
            "cumulative_hazard": np.cumsum(self.hazard)[at],
        }

    def drawn(self, level: float) -> pd.DataFrame:
        """The rows of the table that a picture needs."""
        some = spread_over(len(self.time)) if self.sample.is_robust else None
        return pd.DataFrame(self.columns(level, some))

    def median(self, level: float) -> list[float]:
        """When the curve and its two limits first fall to one half; NaN if they never do."""
        # With so many events, an interval does not reach one half from above three quarters.
        skips = self.sample.is_robust and len(self.time) > MANY_TIMES
        table = self.columns(level, np.flatnonzero(self.survival < 0.75) if skips else None)
        return [_halfway(table["time"], table[name]) for name in ("survival", "lower", "upper")]

    def band(self, level: float, start: float, end: float) -> Columns:
        """Hall and Wellner's band on the log-log scale, for the steps that meet a window.

        Its n is the most who are ever at risk, which splitting the rows cannot change.
        """
        people = self.count_at_risk(self.sample.outcome.exit[self.rows]).max()
        inside = (np.append(self.time[1:], np.inf) > start) & (self.time <= end)
        at = np.flatnonzero(inside & (self.survival > 0) & (start <= self.last))
        survival = self.survival[at]
        scaled = 1 + people * (self.se_of_survival(at) / survival) ** 2
        k = bridge_quantile(level, *(1 - 1 / scaled[[0, -1]])) if len(at) else np.nan
        power = np.exp(np.minimum(-k * scaled / np.sqrt(people) / np.log(survival), 700))
        return {
            "time": np.maximum(self.time[at], start),
            "survival": survival,
            "lower": survival**power,
            "upper": survival ** (1 / power),
            "critical_value": np.full(len(at), k),
        }


def _halfway(time: Floats, values: Floats) -> float:
    """As in R, a stretch that is exactly one half gives its midpoint."""
    reached, passed = (time[values < 0.5 + slack] for slack in (_HALF, -_HALF))
    return float(reached[0] + np.append(passed, reached)[0]) / 2 if len(reached) else np.nan


@dataclass(frozen=True, repr=False, eq=False, kw_only=True)
class KaplanMeierResult(GroupedCurves[ProductLimit]):
    """Survival curves, as `kaplan_meier` returns them.

    Where the formula has groups, every table starts with the column ``group``. Under a design or
    weights, the numbers at risk and of events in a table are the cohort's, as the sample estimates
    them, and the standard errors are the design's.

    Attributes
    ----------
    formula : str
        The outcome and the groups.
    level : float
        The level of the intervals.
    """

    _TITLE = "Kaplan-Meier estimate"

    @property
    def table(self) -> pd.DataFrame:
        """A row for each event time.

        The columns are ``time``, ``at_risk``, ``events``, ``survival``, its Greenwood standard
        error ``se``, the pointwise log-log limits ``lower`` and ``upper``, and Nelson and Aalen's
        ``cumulative_hazard``.
        """
        return self._stacked(lambda curve: curve.columns(self.level))

    @property
    def median(self) -> pd.DataFrame:
        """Each group's ``median``, ``lower`` and ``upper``. NaN means not reached."""
        return self.summary()[["median", "lower", "upper"]]

    def summary(self, level: float | None = None) -> pd.DataFrame:
        """The ``rows`` and ``events`` seen in each group, and its ``median`` with its interval."""
        check_level(level := self.level if level is None else level)
        counts = [
            (len(c.rows), c.cause.sum(), *c.median(level)) for c in self._groups.curves.values()
        ]
        columns = ["rows", "events", "median", "lower", "upper"]
        return pd.DataFrame(counts, pd.Index(list(self._groups.curves), name="group"), columns)

    def at(self, times: Any) -> pd.DataFrame:
        """The curves at chosen times, with the number at risk. They are NaN after follow-up."""
        wanted = self._read_times(times)

        def look_up(curve: ProductLimit) -> Columns:
            reached = np.searchsorted(curve.time, wanted, side="right")
            found = curve.columns(self.level, reached[reached > 0] - 1)
            values = np.tile(list(_AT_THE_START.values()), (len(wanted), 1))
            values[reached > 0] = np.column_stack([found[name] for name in _AT_THE_START])
            values[(wanted > curve.last) & (values[:, 0] > 0)] = np.nan
            counts = {"time": wanted, "at_risk": curve.count_at_risk(wanted)}
            return counts | dict(zip(_AT_THE_START, values.T, strict=True))

        return self._stacked(look_up)

    def band(
        self, level: float = 0.95, start: float | None = None, end: float | None = None
    ) -> pd.DataFrame:
        """Hall and Wellner's band, which holds the whole true curve with this probability.

        Parameters
        ----------
        level
            Any probability: the critical value is computed, and not taken from a table.
        start, end
            The window. It is cut to the stretch from the first event until the curve reaches 0.
            A shorter window gives a narrower band.

        Returns
        -------
        pandas.DataFrame
            ``time``, ``survival``, ``lower``, ``upper`` and ``critical_value``. Each row holds
            until the next. The band is built on the log-log scale.
        """
        check_level(level)
        self._require_a_cohort()
        first, last = read_query_times([start or 0, np.finfo(float).max if end is None else end])
        if first >= last:
            raise DataError(f"The window must start before it ends; got {start!r} and {end!r}.")
        table = self._stacked(lambda curve: curve.band(level, first, last))
        if table.empty:
            raise DataError("No curve is between 0 and 1 in that window, so there is no band.")
        return table

    def log_rank(self) -> pd.Series:
        """Test that the groups have the same hazard, within any ``strata(...)``.

        Under a design or weights, the score is weighted, and its variance is the design's.

        Returns
        -------
        pandas.Series
            ``chi2``, ``df`` and ``p``.
        """
        test = log_rank(self._groups)
        if not test["df"]:
            raise DataError("The log-rank test needs two groups that are at risk at the same time.")
        return pd.Series(np.array(list(test.values())), text_index(test))

    def plot(self, *, band: bool = False, at_risk: bool = True, ax: "Axes | None" = None) -> "Axes":
        """Draw the curves with their pointwise intervals.

        Parameters
        ----------
        band
            Whether to add the simultaneous bands, as dotted lines. They are drawn never rising,
            which tightens them and loses no curve that they held.
        at_risk
            Whether to print the numbers at risk under the axis.
        ax
            The Matplotlib axes to draw on; by default a new figure's.
        """
        from riskset.plots.curves import survival_curves

        if band:
            self._require_a_cohort()
        curves = self._groups.curves.items()
        return survival_curves(
            {group: (curve.drawn(self.level), curve.last) for group, curve in curves},
            {g: pd.DataFrame(c.band(self.level, 0, np.inf)) for g, c in curves} if band else {},
            {group: curve.count_at_risk for group, curve in curves} if at_risk else {},
            self._groups.time_name,
            ax,
            self._groups.start or 0,
        )

    def plot_log_log(self, *, ax: "Axes | None" = None) -> "Axes":
        """Draw log(−log S) against log time.

        The curves are parallel if the hazards are proportional, and straight if they are Weibull.
        """
        from riskset.plots.curves import log_log_curves

        tables = {group: curve.drawn(self.level) for group, curve in self._groups.curves.items()}
        return log_log_curves(tables, self._groups.time_name, ax)

    def _require_a_cohort(self) -> None:
        if self._groups.sample.is_robust:
            raise DataError(
                "Hall and Wellner's band needs steps that vary independently, which those of a "
                "weighted or clustered curve do not. Use the pointwise intervals."
            )

    def _printed(self) -> pd.DataFrame:
        summary = self.summary().rename_axis(None)
        times = summary.iloc[:, 2:].map(lambda t: "not reached" if np.isnan(t) else f"{t:.6g}")
        interval = {f"{100 * self.level:g}% interval": times["lower"] + " to " + times["upper"]}
        return summary[["rows", "events"]].assign(median=times["median"], **interval)


def kaplan_meier(
    formula: str,
    data: Any,
    *,
    start: float | None = None,
    level: float = 0.95,
    design: Design | None = None,
    weights: str | None = None,
    cluster: str | None = None,
    id: str | None = None,
) -> KaplanMeierResult:
    """Estimate survival curves by the product-limit method.

    Parameters
    ----------
    formula
        ``"Surv(time, event) ~ 1"`` for one curve, or ``"~ sex + stage"`` for a curve in each
        combination. ``Surv(entry, exit, event)`` allows delayed entry. A ``strata(...)`` term
        splits the curves too, but the log-rank test only adjusts for it.
    data
        A pandas or Polars frame. Rows with a missing value are dropped with a `DataWarning`, or
        refused if the blanks depend on the outcome.
    start
        A time from which to count, for those who are event-free then. On the age scale,
        ``start=60`` gives a 60-year-old's curve; by default it is that of the youngest entrant.
        Unlike R's ``start.time``, it leaves out an event at that very time.
    level
        The level of the pointwise intervals.
    design
        How the people were sampled, from `riskset.design`. The curves are then the cohort's.
    weights
        In place of a design, a column of weights, which may change within a person. The variance
        is then a robust one.
    cluster
        A column whose equal values mark rows that are not independent, as for `cox`. The errors and
        the test then allow for that.
    id
        A column that identifies people, needed under a design or weights if anyone has several
        rows.

    Returns
    -------
    KaplanMeierResult

    Examples
    --------
    >>> import riskset as rs
    >>> curves = rs.kaplan_meier("Surv(futime, death) ~ sex", rs.datasets.load("mgus2"))
    >>> curves.median["median"].to_dict()
    {'F': 108.0, 'M': 88.0}
    """
    check_level(level)
    parsed = parse_survival(formula)
    parsed.right.refuse_offsets("kaplan_meier")
    sample = from_time(
        measure(parsed, data, design, weights=weights, id=id, cluster=cluster), start
    )
    return KaplanMeierResult(
        formula=formula,
        level=level,
        _groups=Groups.of(
            parsed, sample, start, sample.outcome.event.astype(np.intp), ProductLimit
        ),
    )
