"""Cumulative incidence curves under competing risks, for groups of people."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from riskset.data.arrays import Floats, small_table
from riskset.data.errors import DataError, check_level, listing
from riskset.design.base import Design
from riskset.design.measure import measure
from riskset.formula.labels import refuse_respelt
from riskset.formula.outcome import read_causes, with_event
from riskset.formula.parsing import parse_survival
from riskset.inference.probability_intervals import risk_columns
from riskset.prediction.observed_risk import Transitions
from riskset.survival.delayed_entry import from_time
from riskset.survival.grouped_curves import Columns, GroupedCurves, Groups, spread_over
from riskset.survival.log_rank import gray_tests

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@dataclass(frozen=True, repr=False, eq=False, kw_only=True)
class AalenJohansenResult(GroupedCurves[Transitions]):
    """Cumulative incidence curves, as `aalen_johansen` returns them.

    Where the formula has groups, every table starts with the column ``group``.

    Attributes
    ----------
    formula : str
        The outcome and the groups.
    level : float
        The level of the intervals.
    causes : tuple
        The kinds of event.
    """

    causes: tuple[Any, ...]

    _TITLE = "Aalen-Johansen estimate"

    @property
    def table(self) -> pd.DataFrame:
        """The curves at every event time, with the columns of `at`."""
        return self._stacked(lambda curve: self._columns(curve, curve.time, self.level))

    def at(self, times: Any) -> pd.DataFrame:
        """The chance of having had each event by chosen times. It is NaN after follow-up.

        Returns
        -------
        pandas.DataFrame
            ``time``, ``cause``, ``risk``, its ``se``, limits ``lower`` and ``upper`` that are
            symmetric for log(−log(1 − risk)), and the number ``at_risk``. Under a design or
            weights, that number is the cohort's, as the sample estimates it.
        """
        wanted = self._read_times(times)
        return self._stacked(lambda curve: self._columns(curve, wanted, self.level))

    def summary(self, level: float | None = None) -> pd.DataFrame:
        """Each group's risk of each cause by the end of its follow-up.

        Returns
        -------
        pandas.DataFrame
            The ``rows`` and ``events`` that were seen, the last ``time``, and the risk by then as
            ``estimate``, ``se``, ``lower`` and ``upper``.
        """
        check_level(level := self.level if level is None else level)
        parts = {}
        for group, curve in self._groups.curves.items():
            columns = self._columns(curve, np.array([curve.last]), level)
            seen = np.bincount(curve.cause, minlength=len(self.causes) + 1)[1:]
            table = pd.DataFrame({"rows": len(curve.rows), "events": seen, **columns})
            parts[group] = table.set_index("cause").drop(columns="at_risk")
        return pd.concat(parts, names=["group"]).rename(columns={"risk": "estimate"})

    def gray_test(self) -> pd.DataFrame:
        """Test that the groups have the same cumulative incidence, within any ``strata(...)``.

        For a cohort this equals the test of R's ``cuminc``. Under a design or weights, the score is
        weighted, and its variance is the design's.

        Returns
        -------
        pandas.DataFrame
            ``chi2``, ``df`` and ``p`` for each cause. A weighted test is blank for a cause of which
            some group has fewer than five cases.
        """
        tests = gray_tests(self._groups, self.causes)
        columns = {name: [test[name] for test in tests] for name in tests[0]}
        if not any(columns["df"]):
            raise DataError("Gray's test needs two groups that are at risk at the same time.")
        return small_table(columns, pd.Index(self.causes, name="cause"))

    def plot(self, cause: Any = None, *, at_risk: bool = True, ax: "Axes | None" = None) -> "Axes":
        """Draw the curves with their pointwise intervals.

        Parameters
        ----------
        cause
            The one to draw; by default all.
        at_risk
            Whether to print the numbers at risk under the axis.
        ax
            The Matplotlib axes to draw on; by default a new figure's.
        """
        from riskset.plots.curves import incidence_curves

        if cause is not None and cause not in self.causes:
            raise DataError(f"cause must be one of {listing(self.causes, most=20)}, not {cause!r}.")
        tables, start = {}, self._groups.start or 0
        for group, curve in self._groups.curves.items():
            times = np.concatenate(
                [[start], curve.time[spread_over(len(curve.time))], [curve.last]]
            )
            table = pd.DataFrame(self._columns(curve, times, self.level))
            tables[group] = table if cause is None else table[table["cause"] == cause]
        counts = {group: curve.count_at_risk for group, curve in self._groups.curves.items()}
        return incidence_curves(
            tables, counts if at_risk else {}, self._groups.time_name, ax, start
        )

    def _columns(self, curve: Transitions, times: Floats, level: float) -> Columns:
        reached = np.searchsorted(curve.time, times, side="right")
        unknown = (times > curve.last) & (np.append(1, curve.survival)[reached] > 0)
        risk, se = np.zeros((2, len(times), len(self.causes)))
        risk[reached > 0] = curve.risk[reached[reached > 0] - 1]
        for j in range(len(self.causes) * bool(reached.any())):
            se[reached > 0, j] = curve.se(j, reached[reached > 0] - 1)
        causes, risks = len(self.causes), risk_columns(risk.ravel(), se.ravel(), level)
        return {
            "time": times.repeat(causes),
            "cause": np.tile(pd.Index(self.causes).to_numpy(), len(times)),
            **{name: np.where(unknown.repeat(causes), np.nan, own) for name, own in risks.items()},
            "at_risk": curve.count_at_risk(times).repeat(causes),
        }

    def _printed(self) -> pd.DataFrame:
        summary = self.summary()
        risk = summary[["estimate", "lower", "upper"]].map("{:.3f}".format)
        shown = {
            "by time": summary["time"].map("{:.6g}".format),
            "risk": risk["estimate"],
            f"{100 * self.level:g}% interval": risk["lower"] + " to " + risk["upper"],
        }
        return summary[["rows", "events"]].assign(**shown)


def aalen_johansen(
    formula: str,
    data: Any,
    *,
    start: float | None = None,
    design: Design | None = None,
    censored: Any = 0,
    weights: str | None = None,
    cluster: str | None = None,
    id: str | None = None,
    level: float = 0.95,
) -> AalenJohansenResult:
    """Estimate the chance of each of several competing events, by Aalen and Johansen's method.

    Standard errors are the infinitesimal jackknife, as in R's ``survfit``.

    Parameters
    ----------
    formula
        ``"Surv(time, cause) ~ 1"``, or ``"~ sex + stage"`` for curves in each combination. The
        second column says how follow-up ended. ``Surv(entry, exit, cause)`` allows delayed entry.
        A ``strata(...)`` term splits the curves too, but Gray's test only adjusts for it.
    data
        A pandas or Polars frame. Rows with a missing value are dropped with a `DataWarning`, or
        refused if the blanks depend on the outcome.
    start
        A time from which to count, for those who are event-free then. On the age scale,
        ``start=60`` gives a 60-year-old's curve; by default it is that of the youngest entrant.
        Unlike R's ``start.time``, it leaves out an event at that very time.
    design
        How the people were sampled, from `riskset.design`.
    censored
        The value that means censored, or ``None`` if nobody is. Every other value is a cause.
    weights
        In place of a design, a column of weights, which may change within a person.
    cluster
        A column whose equal values mark rows that are not independent, as for `cox`. The errors and
        the test then allow for that.
    id
        A column that identifies people, needed under a design or weights if anyone has several
        rows.
    level
        The level of the pointwise intervals.

    Returns
    -------
    AalenJohansenResult

    Examples
    --------
    >>> import riskset as rs
    >>> mgus = rs.datasets.load("mgus2")
    >>> mgus["cause"] = (2 * mgus["death"]).mask(mgus["pstat"] == 1, 1)
    >>> curves = rs.aalen_johansen("Surv(ptime, cause) ~ 1", mgus)
    >>> curves.at(240)["risk"].round(2).tolist()
    [0.1, 0.72]
    """
    check_level(level)
    parsed = parse_survival(formula)
    parsed.right.refuse_offsets("aalen_johansen")
    causes = read_causes(parsed, data, censored)
    any_event = with_event(parsed, causes)
    each = [with_event(parsed, [cause]).event for cause in causes]
    sample = measure(
        any_event,
        data,
        design,
        weights=weights,
        id=id,
        cluster=cluster,
        causes=parsed.event,
        competing=each,
    )
    ended, endings = pd.factorize(parsed.event.evaluate(sample.table))
    seen = endings.tolist()
    refuse_respelt(sample.table, parsed.event.evaluate(sample.table), parsed.event.text, seen)
    sample = from_time(sample, start)
    occurs = np.bincount(ended, sample.outcome.event) > 0
    causes = [cause for cause in causes if cause in seen and occurs[seen.index(cause)]]
    cause = np.array([causes.index(end) + 1 if end in causes else 0 for end in seen])[ended]
    groups = Groups.of(parsed, sample, start, cause * sample.outcome.event, Transitions)
    return AalenJohansenResult(formula=formula, level=level, causes=tuple(causes), _groups=groups)
