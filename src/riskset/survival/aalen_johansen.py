"""Cumulative incidence curves under competing risks, for groups of people."""

from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from riskset.data.arrays import Floats, Ints, small_table
from riskset.data.errors import DataError, check_level, listing, warn
from riskset.data.outcome import read_query_times
from riskset.design.base import Design, measure
from riskset.design.influence import Influence
from riskset.formula.labels import refuse_respelt
from riskset.formula.outcome import read_causes, with_event
from riskset.formula.parsing import parse_survival
from riskset.inference.probability_intervals import risk_columns
from riskset.prediction.observed_risk import Transitions
from riskset.survival.gray_test import gray_influence, gray_score, gray_variance
from riskset.survival.grouped_curves import GroupedCurves, Groups
from riskset.survival.log_rank import score_test, too_few
from riskset.survival.product_limit import Columns, spread_over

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
    _cause: Ints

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
        wanted = read_query_times(times)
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
        for group, curve in self._curves.items():
            table = self._rows(curve, np.array([curve.last]), level).set_index("cause")
            seen = np.bincount(curve.cause, minlength=len(self.causes) + 1)[1:]
            table = table.drop(columns="at_risk").rename(columns={"risk": "estimate"})
            parts[group] = pd.DataFrame(
                {"rows": len(curve.rows), "events": seen}, table.index
            ).join(table)
        return pd.concat(parts, names=["group"])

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
        strata = [self._compared(s) for s in range(self._groups.stratum.max() + 1)]
        tests, reasons = [], []
        for j in range(len(self.causes)):
            score = np.sum([gray_score(groups, j) for groups in strata], axis=0)
            if self._sample.is_weighted:
                seen = np.bincount(self._groups.compared, self._cause == j + 1).astype(float)
                if reason := too_few(seen, f"cause {self.causes[j]!r}"):
                    reasons.append(reason)
                    tests.append({"chi2": np.nan, "df": len(seen) - 1, "p": np.nan})
                    continue
                variance = sum((gray_influence(g, j) for g in strata), Influence()).covariance()
            else:
                variance = np.sum([gray_variance(groups, j) for groups in strata], axis=0)
            tests.append(score_test(score, variance))
        if len(reasons) == len(tests):
            raise DataError(reasons[0])
        for reason in reasons:
            warn(f"{reason} That cause's test is left blank.")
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
        tables = {}
        for group, curve in self._curves.items():
            times = np.concatenate([[0], curve.time[spread_over(len(curve.time))], [curve.last]])
            table = self._rows(curve, times, self.level)
            tables[group] = table if cause is None else table[table["cause"] == cause]
        counts = {group: curve.count_at_risk for group, curve in self._curves.items()}
        return incidence_curves(tables, counts if at_risk else {}, self._time_name, ax)

    def _rows(self, curve: Transitions, times: Floats, level: float) -> pd.DataFrame:
        return pd.DataFrame(self._columns(curve, times, level))

    def _columns(self, curve: Transitions, times: Floats, level: float) -> Columns:
        reached = np.searchsorted(curve.time, times, side="right")
        unknown = (times > curve.last) & (np.append(1, curve.survival)[reached] > 0)
        risk, se = np.zeros((2, len(times), len(self.causes)))
        risk[reached > 0] = curve.risk[reached[reached > 0] - 1]
        for j in range(len(self.causes) * bool(reached.any())):
            se[reached > 0, j] = curve.se(j, reached[reached > 0] - 1)
        causes, count = len(self.causes), curve.count_at_risk(times)
        risks = risk_columns(risk.ravel(), se.ravel(), level)
        return {
            "time": times.repeat(causes),
            "cause": np.tile(self._labels, len(times)),
            **{name: np.where(unknown.repeat(causes), np.nan, own) for name, own in risks.items()},
            "at_risk": (count if self._sample.is_weighted else count.astype(int)).repeat(causes),
        }

    @cached_property
    def _labels(self) -> Any:
        """The causes, as an array of the type that pandas gives them."""
        return pd.Index(self.causes).to_numpy()

    def _compared(self, stratum: int) -> list[Transitions]:
        """One stratum's groups, on one grid of times."""
        within, group = self._groups.stratum == stratum, self._groups.compared
        time = np.unique(self._sample.outcome.exit[within & (self._cause > 0)])
        rows = (np.flatnonzero(within & (group == g)) for g in range(group.max() + 1))
        return [Transitions.of(self._sample, self._cause, own, time) for own in rows]

    def _heading(self) -> list[str]:
        return ["Aalen-Johansen estimate", self.formula, *self._sample.description]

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
    design: Design | None = None,
    censored: Any = 0,
    weights: str | None = None,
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
    design
        How the people were sampled, from `riskset.design`.
    censored
        The value that means censored, or ``None`` if nobody is. Every other value is a cause.
    weights
        In place of a design, a column of weights, which may change within a person.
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
        any_event, data, design, weights=weights, id=id, causes=parsed.event, competing=each
    )
    ended, endings = pd.factorize(parsed.event.evaluate(sample.table))
    seen = endings.tolist()
    refuse_respelt(sample.table, parsed.event.evaluate(sample.table), parsed.event.text, seen)
    causes = [cause for cause in causes if cause in seen]
    cause = np.array([causes.index(end) + 1 if end in causes else 0 for end in seen])[ended]
    groups = Groups.of(parsed.right, sample)
    return AalenJohansenResult(
        formula=formula,
        level=level,
        causes=tuple(causes),
        _curves={name: Transitions.of(sample, cause, rows) for name, rows in groups.rows.items()},
        _groups=groups,
        _sample=sample,
        _time_name=parsed.exit.text,
        _cause=cause,
    )
