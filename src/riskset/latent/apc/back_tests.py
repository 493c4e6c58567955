"""Back-tests within a fitted table: how far a trend missed, and how far rates stray from it."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import special

from riskset.data.arrays import Floats, Ints
from riskset.data.errors import DataError, held_warnings
from riskset.latent.apc.cells import Cells
from riskset.latent.apc.projection import LEAST_PERIODS, Projection
from riskset.latent.apc.trends import Straying, Trend, TrendProjection

_HELD_OUT = (1 / 6, 1 / 3, 1 / 2)  # shares of the periods
_DRAWS = 500
_SIZES = np.geomspace(0.01, 3, 80)
_PRIOR_SIZE, _PRIOR_SD = 0.3, 0.6  # the median of a size, and the sd of its logarithm
# A back-test's cells err together, so they count as only a few observations of each size.
_WORTH_FOR_COMMON, _WORTH_BY_AGE = 1, 3
_LEAST_EXPECTED = 3  # below this, a count's logarithm is too far from normal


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
        age, period = (cells.scales[n].knots[cells.scales[n].index] for n in ("age", "period"))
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


def straying_from(trend: Trend, tests: Sequence[BackTest], span: float) -> Straying:
    """The posterior of the two sizes, from a log-normal prior and the back-tests' errors."""
    log_prior = -((np.log(_SIZES / _PRIOR_SIZE) / _PRIOR_SD) ** 2) / 2
    log_posteriors = np.array([log_prior, log_prior])
    for test in tests:
        log_posteriors += test.log_likelihoods(trend, span)
    return Straying(span, _SIZES, *special.softmax(log_posteriors, axis=1))


def _mean_log_likelihood(cases: Floats, expected: Floats, spans: Floats) -> Floats:
    """Of each size, for normal errors in log counts, beyond the fit's and the Poisson variance."""
    centre = np.median(expected, axis=1)
    used = centre >= _LEAST_EXPECTED
    if not used.any():
        return np.zeros(len(_SIZES))
    error = np.log((cases[used] + 0.5) / (centre[used] + 0.5))
    known = np.log(expected[used] + 0.5).var(axis=1) + 1 / (centre[used] + 0.5)
    variance = known + np.outer(_SIZES**2, Straying.growth(spans[used]))
    return np.asarray(-(np.log(variance) + error**2 / variance).mean(axis=1) / 2)
