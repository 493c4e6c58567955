"""One Kaplan-Meier curve, of a cohort or of weighted rows, with its intervals and its band."""

from dataclasses import dataclass
from typing import Any, Self, TypeAlias

import numpy as np
import pandas as pd
from scipy import special

from riskset.data.arrays import Floats, Ints
from riskset.data.outcome import Outcome
from riskset.design.base import Measured
from riskset.prediction.observed_risk import Transitions

_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(48)
_IMAGES = np.arange(-12, 13)[:, None]


def bridge_quantile(level: float, start: float, end: float) -> float:
    """The k for which a Brownian bridge stays within ±k over [start, end] with this probability."""
    from scipy import optimize

    def excess(k: float) -> float:
        return _stays_within(k, start, end) - level

    return float(optimize.brentq(excess, 0.2 * np.sqrt(end - start) + 1e-9, 8, xtol=1e-8))


def _stays_within(k: float, start: float, end: float) -> float:
    """Follow Brownian motion freely to ``start``, between barriers to ``end``, and freely to 0.

    Between the barriers its density is an alternating sum of reflected normal densities. The
    integral over the position at ``end`` has a closed form, and that at ``start`` is by quadrature.
    """
    start, within, after = max(start, 1e-14), max(end - start, 1e-14), max(1 - end, 1e-14)
    reach = min(k, 7 * np.sqrt(start))
    x, sign = reach * _NODES, (-1.0) ** _IMAGES
    image = 2 * k * _IMAGES + sign * x
    mean, sd = image * after / (within + after), np.sqrt(within * after / (within + after))
    inside = special.ndtr((k - mean) / sd) - special.ndtr((-k - mean) / sd)
    onward = (sign * _normal(image, within + after) * inside).sum(axis=0)
    return float(reach * _WEIGHTS @ (_normal(x, start) * onward) * np.sqrt(2 * np.pi))


def _normal(x: Floats, variance: float) -> Floats:
    return np.asarray(np.exp(-(x**2) / (2 * variance)) / np.sqrt(2 * np.pi * variance))


_HALF = 1e-8  # a curve this near to one half is on it
_MANY_TIMES = 1000

Columns: TypeAlias = dict[str, Any]  # of a table, as arrays


@dataclass(frozen=True)
class Curve:
    """A survival curve, at its event times. ``entries`` and ``exits`` are every row's, sorted."""

    entries: Floats
    exits: Floats
    time: Floats
    events: Any
    at_risk: Any
    survival: Floats

    @classmethod
    def of(cls, outcome: Outcome, rows: Ints) -> Self:
        """The curve of some rows."""
        entries, exits = _ends(outcome, rows)
        time, d = np.unique(outcome.exit[rows][outcome.event[rows]], return_counts=True)
        n = np.searchsorted(entries, time) - np.searchsorted(exits, time)
        return cls(entries, exits, time, d, n, np.cumprod(1 - d / n))

    def count_at_risk(self, times: Floats) -> Any:
        """How many are at risk at any times."""
        return np.searchsorted(self.entries, times) - np.searchsorted(self.exits, times)

    def log_variance(self, at: Ints) -> Floats:
        """The variance of the curve's log at some event times: Greenwood's Σ d / (n (n − d))."""
        with np.errstate(divide="ignore"):
            return np.asarray(
                np.cumsum(self.events / self.at_risk / (self.at_risk - self.events))[at]
            )

    def columns(self, level: float, at: Ints | None = None) -> Columns:
        """The curve with its log-log interval, which is undefined once it reaches 0."""
        at = np.arange(len(self.time)) if at is None else at
        survival = self.survival[at]
        spread = np.where(survival > 0, np.sqrt(self.log_variance(at)), np.nan)
        lower, upper = _log_log(survival, special.ndtri((1 + level) / 2) * spread)
        return {
            "time": self.time[at],
            "at_risk": self.at_risk[at],
            "events": self.events[at],
            "survival": survival,
            "se": survival * spread,
            "lower": lower,
            "upper": upper,
            "cumulative_hazard": np.cumsum(self.events / self.at_risk)[at],
        }

    def drawn(self, level: float) -> pd.DataFrame:
        """The rows of the table that a picture needs."""
        return pd.DataFrame(self.columns(level))

    def median(self, level: float) -> list[float]:
        """When the curve and its two limits first fall to one half; NaN if they never do."""
        table = self.columns(level, self._near_the_median())
        return [_halfway(table["time"], table[name]) for name in ("survival", "lower", "upper")]

    def band(self, level: float, start: float, end: float) -> pd.DataFrame:
        """Hall and Wellner's band on the log-log scale, for the steps that meet a window.

        Its n is the most who are ever at risk, which splitting the rows cannot change.
        """
        people, following = self.count_at_risk(self.exits).max(), np.append(self.time[1:], np.inf)
        inside = (following > start) & (self.time <= end) & (self.survival > 0)
        inside &= start <= self.exits[-1]
        scaled = people * np.where(inside, self.log_variance(np.arange(len(self.time))), np.nan)
        ends = 1 - 1 / (1 + scaled[inside])
        k = bridge_quantile(level, ends[0], ends[-1]) if inside.any() else np.nan
        lower, upper = _log_log(self.survival, k * (1 + scaled) / np.sqrt(people))
        time = np.maximum(self.time, start)
        columns = {"time": time, "survival": self.survival, "lower": lower, "upper": upper}
        steps = {name: values[inside] for name, values in columns.items()}
        return pd.DataFrame({**steps, "critical_value": np.full(inside.sum(), k)})

    def _near_the_median(self) -> Ints:
        return np.arange(len(self.time))


@dataclass(frozen=True)
class WeightedCurve(Curve):
    """The cohort's curve as a sample estimates it. Each time's error costs a pass over the rows."""

    transitions: Transitions

    @classmethod
    def of_sample(cls, sample: Measured, rows: Ints) -> Self:
        """The curve of some of its rows."""
        steps = Transitions.of(sample, sample.outcome.event.astype(np.intp), rows)
        counts = steps.time, steps.events[:, 0], steps.at_risk
        return cls(*_ends(sample.outcome, rows), *counts, steps.survival, steps)

    def count_at_risk(self, times: Floats) -> Any:
        """How many of the cohort are at risk at any times."""
        return self.transitions.count_at_risk(times)

    def log_variance(self, at: Ints) -> Floats:
        """The variance of the log of the curve at some event times, by the design."""
        with np.errstate(divide="ignore", invalid="ignore"):
            return np.asarray((self.transitions.se(0, at) / self.survival[at]) ** 2)

    def drawn(self, level: float) -> pd.DataFrame:
        """No more rows than the eye can tell apart."""
        return pd.DataFrame(self.columns(level, spread_over(len(self.time))))

    def _near_the_median(self) -> Ints:
        """With so many events, an interval does not reach one half from above three quarters."""
        return np.flatnonzero((self.survival < 0.75) | (len(self.time) <= _MANY_TIMES))


def spread_over(count: int) -> Ints:
    """The numbers of up to a thousand of some event times, with the last among them."""
    return np.linspace(0, count - 1, min(count, _MANY_TIMES)).round().astype(np.intp)


def _ends(outcome: Outcome, rows: Ints) -> tuple[Floats, Floats]:
    entries = np.full(len(rows), -np.inf) if outcome.entry is None else outcome.entry[rows]
    return np.sort(entries), np.sort(outcome.exit[rows])


def _log_log(survival: Floats, margin: Floats) -> tuple[Floats, Floats]:
    """Limits for a curve, given a margin for its logarithm."""
    with np.errstate(divide="ignore", over="ignore"):
        power = np.exp(-margin / np.log(survival))
    return survival**power, survival ** (1 / power)


def _halfway(time: Floats, values: Floats) -> float:
    """As in R, a stretch that is exactly one half gives its midpoint."""
    reached, passed = (time[values < 0.5 + slack] for slack in (_HALF, -_HALF))
    return float(reached[0] + np.append(passed, reached)[0]) / 2 if len(reached) else np.nan
