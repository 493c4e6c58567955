"""Kaplan-Meier curves for groups of people."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from riskset.data.arrays import Ints, text_index
from riskset.data.errors import DataError, check_level
from riskset.data.outcome import read_query_times
from riskset.design.base import Design, measure
from riskset.formula.parsing import parse_survival
from riskset.survival.grouped_curves import GroupedCurves, Groups
from riskset.survival.log_rank import log_rank
from riskset.survival.product_limit import Columns, Curve, WeightedCurve

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_AT_THE_START = {"survival": 1.0, "se": 0.0, "lower": 1.0, "upper": 1.0, "cumulative_hazard": 0.0}


@dataclass(frozen=True, repr=False, eq=False, kw_only=True)
class KaplanMeierResult(GroupedCurves[Curve]):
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
        event = self._sample.outcome.event
        counts = [
            (len(rows), int(event[rows].sum()), *self._curves[group].median(level))
            for group, rows in self._groups.rows.items()
        ]
        columns = ["rows", "events", "median", "lower", "upper"]
        return pd.DataFrame(counts, pd.Index(list(self._curves), name="group"), columns)

    def at(self, times: Any) -> pd.DataFrame:
        """The curves at chosen times, with the number at risk. They are NaN after follow-up."""
        wanted = read_query_times(times)

        def look_up(curve: Curve) -> Columns:
            reached = np.searchsorted(curve.time, wanted, side="right")
            found = curve.columns(self.level, reached[reached > 0] - 1)
            values = np.tile(list(_AT_THE_START.values()), (len(wanted), 1))
            values[reached > 0] = np.column_stack([found[name] for name in _AT_THE_START])
            values[(wanted > curve.exits[-1]) & (values[:, 0] > 0)] = np.nan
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
        table = self._stacked(lambda curve: dict(curve.band(level, first, last)))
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
        test = log_rank(self._sample, self._groups.compared, self._groups.stratum)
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
        curves = self._curves.items()
        return survival_curves(
            {group: (curve.drawn(self.level), curve.exits[-1]) for group, curve in curves},
            {g: c.band(self.level, 0, np.inf) for g, c in curves} if band else {},
            {group: curve.count_at_risk for group, curve in curves} if at_risk else {},
            self._time_name,
            ax,
        )

    def plot_log_log(self, *, ax: "Axes | None" = None) -> "Axes":
        """Draw log(−log S) against log time.

        The curves are parallel if the hazards are proportional, and straight if they are Weibull.
        """
        from riskset.plots.curves import log_log_curves

        tables = {group: curve.drawn(self.level) for group, curve in self._curves.items()}
        return log_log_curves(tables, self._time_name, ax)

    def _require_a_cohort(self) -> None:
        if self._sample.is_weighted:
            raise DataError(
                "Hall and Wellner's band needs steps that vary independently, which those of a "
                "weighted curve do not. Use the pointwise intervals."
            )

    def _heading(self) -> list[str]:
        return ["Kaplan-Meier estimate", self.formula, *self._sample.description]

    def _printed(self) -> pd.DataFrame:
        summary = self.summary().rename_axis(None)
        times = summary.iloc[:, 2:].map(lambda t: "not reached" if np.isnan(t) else f"{t:.6g}")
        interval = {f"{100 * self.level:g}% interval": times["lower"] + " to " + times["upper"]}
        return summary[["rows", "events"]].assign(median=times["median"], **interval)


def kaplan_meier(
    formula: str,
    data: Any,
    *,
    level: float = 0.95,
    design: Design | None = None,
    weights: str | None = None,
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
    level
        The level of the pointwise intervals.
    design
        How the people were sampled, from `riskset.design`. The curves are then the cohort's.
    weights
        In place of a design, a column of weights, which may change within a person. The variance
        is then a robust one.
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
    sample = measure(parsed, data, design, weights=weights, id=id)
    groups = Groups.of(parsed.right, sample)

    def curve_of(rows: Ints) -> Curve:
        if sample.is_weighted:
            return WeightedCurve.of_sample(sample, rows)
        return Curve.of(sample.outcome, rows)

    return KaplanMeierResult(
        formula=formula,
        level=level,
        _curves={name: curve_of(rows) for name, rows in groups.rows.items()},
        _groups=groups,
        _sample=sample,
        _time_name=parsed.exit.text,
    )
