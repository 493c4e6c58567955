"""Back-tests within a fitted table, and the choice of a projection's trend by them.

At most three INLA refits serve all the candidates. The candidates and the prior of the errors were
chosen on the development half of the registry tables in ``riskset reproduce projections``. Its
other half has been seen since, so a new rule needs new tables to be judged on.
"""

import textwrap
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import special

from riskset.data.arrays import Floats, Ints
from riskset.data.errors import DataError, counted, held_warnings
from riskset.inference.printing import Printed
from riskset.rates.apc.cells import Cells
from riskset.rates.apc.projection import (
    CONSTANT,
    LEAST_PERIODS,
    ForecastError,
    Projection,
    Trend,
    TrendProjection,
)

_HELD_OUT = (1 / 6, 1 / 3, 1 / 2)  # shares of the periods
_DRAWS = 500
_SIZES = np.geomspace(0.01, 3, 80)
_PRIOR_SIZE, _PRIOR_SD = 0.3, 0.6  # the median of a size, and the sd of its logarithm
# A back-test's cells err together, so they count as only a few observations of each size.
_WORTH_FOR_COMMON, _WORTH_BY_AGE = 1, 3
_LEAST_EXPECTED = 3  # below this, a count's logarithm is too far from normal

TRENDS = ("walk", "auto", "constant")

# As shares of the table's span, so that the unit of time does not matter.
_WINDOWS = (1, 1 / 3, 1 / 6, 0)
_HALF_LIVES = (np.inf, 1, 1 / 3, 1 / 10)
_UNTESTED_WINDOW, _UNTESTED_HALF_LIFE = 1, 1
_SHOWN = 5


@dataclass(frozen=True)
class BackTest:
    """A fit to the earlier periods, and the later cells that it is to predict."""

    projection: Projection
    group: Ints
    age: Floats
    period: Floats
    cases: Floats
    exposure: Floats

    @classmethod
    def of(cls, projection: Projection, cells: Cells, cases: Floats) -> "BackTest":
        """Take the cells after those of the projection's fit, at the ages that it knows."""
        fitted = projection.layout.cells.scales
        age, period = cells.scales["age"].starts, cells.scales["period"].starts
        kept = (period > fitted["period"].knots[-1]) & np.isin(age, fitted["age"].knots)
        kept &= cells.exposure > 0
        columns = (age[kept], period[kept], cases[kept], cells.exposure[kept])
        return cls(projection.thinned(_DRAWS), cells.group[kept], *columns)

    @property
    def lead(self) -> Floats:
        """How far each cell is beyond the last period fitted."""
        return np.asarray(self.period - self.projection.layout.cells.scales["period"].knots[-1])

    def miss(self, trend: Trend) -> float:
        """The cells' absolute errors, added up, as a share of their cases."""
        expected = self._expected(self.projection.at_mean(), trend, noise=False)[:, 0]
        return float(np.abs(self.cases - expected).sum() / self.cases.sum())

    def log_likelihoods(self, trend: Trend, span: float) -> tuple[Floats, Floats]:
        """For each size: that of each period's total, and that of the cells given their total."""
        expected = self._expected(self.projection, trend, noise=True)
        leads, when = np.unique(self.lead, return_inverse=True)
        totals = pd.DataFrame(expected).groupby(when).sum().to_numpy()
        cases = np.bincount(when, self.cases).astype(float)
        shared_out = expected * (cases[:, None] / totals)[when]
        return (
            _WORTH_FOR_COMMON * _mean_log_likelihood(cases, totals, leads / span),
            _WORTH_BY_AGE * _mean_log_likelihood(self.cases, shared_out, self.lead / span),
        )

    def _expected(self, projection: Projection, trend: Trend, noise: bool) -> Floats:
        eta = TrendProjection(projection, trend).log_rates(self.group, self.age, self.period, noise)
        return np.asarray(self.exposure[:, None] * np.exp(np.clip(eta, -300, 300)))


def back_tests(
    cells: Cells, cases: Floats, refit: Callable[[pd.DataFrame], Projection]
) -> list[BackTest]:
    """Up to three. One is left out if its earlier periods cannot be fitted, or it has no cases.

    ``cases`` has each cell's count, with any suppressed part at what the whole fit expects of it.
    """
    knots, tests = cells.scales["period"].knots, []
    for count in sorted({max(1, round(share * len(knots))) for share in _HELD_OUT}):
        if len(knots) - count < LEAST_PERIODS:
            continue
        try:
            with held_warnings():  # a poor fit shows in its errors
                projection = refit(cells.before(knots[-count]))
        except DataError:
            continue
        test = BackTest.of(projection, cells, cases)
        if len(projection.layout.cells.groups) == len(cells.groups) and test.cases.any():
            tests.append(test)
    return tests


def forecast_error(trend: Trend, tests: Sequence[BackTest], span: float) -> ForecastError:
    """The posterior of the two sizes, from a log-normal prior and the back-tests' errors."""
    log_prior = -((np.log(_SIZES / _PRIOR_SIZE) / _PRIOR_SD) ** 2) / 2
    log_posteriors = np.array([log_prior, log_prior])
    for test in tests:
        log_posteriors += test.log_likelihoods(trend, span)
    return ForecastError(span, _SIZES, *special.softmax(log_posteriors, axis=1))


def _mean_log_likelihood(cases: Floats, expected: Floats, spans: Floats) -> Floats:
    """Of each size, for normal errors in log counts, beyond the fit's and the Poisson variance."""
    centre = np.median(expected, axis=1)
    used = centre >= _LEAST_EXPECTED
    if not used.any():
        return np.zeros(len(_SIZES))
    error = np.log((cases[used] + 0.5) / (centre[used] + 0.5))
    known = np.log(expected[used] + 0.5).var(axis=1) + 1 / (centre[used] + 0.5)
    variance = known + np.outer(_SIZES**2, ForecastError.growth(spans[used]))
    return np.asarray(-(np.log(variance) + error**2 / variance).mean(axis=1) / 2)


@dataclass(frozen=True, repr=False, eq=False)
class TrendChoice(Printed):
    """The trend that ``trend="auto"`` follows, as `APCResult.choose_trend` returns it.

    Lengths of time are in the table's own unit.

    Attributes
    ----------
    held_out : tuple of int
        How many periods each back-test predicted. It is empty if the table allowed none.
    """

    held_out: tuple[int, ...]
    _trend: Trend
    _error: ForecastError
    _misses: dict[Trend, float]

    @property
    def explanation(self) -> str:
        """What was chosen and why, in words."""
        opening = f"Trend: {self._trend} (in the table's unit of time)."
        if self._trend == CONSTANT:
            opening = f"Trend: {self._trend}."
        if not self.held_out:
            return (
                f"{opening} The table is too short or too sparse for a back-test, so the trend and "
                "the width of its intervals are untested defaults."
            )
        misses = self._misses
        text = (
            f"{opening} In {counted(len(self.held_out), 'back-test')} of up to "
            f"{counted(max(self.held_out), 'period')}, it missed the cells' counts by "
            f"{misses[self._trend]:.1%}"
        )
        if len(misses) > 1:
            text += f", the least of {len(misses)} trends"
        if self._trend != CONSTANT:
            text += f"; constant rates missed by {misses[CONSTANT]:.1%}"
        return f"{text}. The intervals allow for errors like those."

    def summary(self) -> pd.DataFrame:
        """Every trend that was tried, with the best first.

        Returns
        -------
        pandas.DataFrame
            The ``window`` of time over which the slope is measured, and the ``half_life`` of that
            slope. ``miss`` is the sum of the cells' absolute errors as a share of their cases,
            averaged over the back-tests. It includes the Poisson noise that no trend can foresee.
        """
        rows = {str(t): (t.window, t.half_life, miss) for t, miss in self._misses.items()}
        table = pd.DataFrame.from_dict(rows, "index", columns=["window", "half_life", "miss"])
        return table.rename_axis("trend").sort_values("miss", kind="stable")

    def _follow(self, start: Projection) -> Projection:
        return TrendProjection(start, self._trend, self._error, self.explanation)

    def _heading(self) -> list[str]:
        return textwrap.wrap(self.explanation, 88, break_on_hyphens=False)

    def _printed(self) -> pd.DataFrame:
        return self.summary().head(_SHOWN)["miss"].map("{:.1%}".format).to_frame()


def choose_trends(periods: Floats, tests: Sequence[BackTest]) -> dict[str, TrendChoice]:
    """The choice for ``"auto"``, and the same account of errors for ``"constant"``."""
    step = float(np.median(np.diff(periods)))
    span = float(periods[-1] - periods[0] + step)

    def candidate(window: float, half_life: float) -> Trend:
        steps = np.clip(round(round(window * span / step, 6)), 1, round(span / step) - 1)
        return Trend(float(steps * step), half_life * span)

    def choice(trends: Sequence[Trend], untested: Trend) -> TrendChoice:
        misses = {t: float(np.mean([test.miss(t) for test in tests])) for t in trends if tests}
        best = min(misses, key=lambda trend: round(misses[trend], 9), default=untested)
        held_out = tuple(len(np.unique(test.period)) for test in tests)
        return TrendChoice(held_out, best, forecast_error(best, tests, span), misses)

    sloping = dict.fromkeys(candidate(w, h) for w in _WINDOWS for h in _HALF_LIVES)
    return {
        "auto": choice([CONSTANT, *sloping], candidate(_UNTESTED_WINDOW, _UNTESTED_HALF_LIFE)),
        "constant": choice([CONSTANT], CONSTANT),
    }
