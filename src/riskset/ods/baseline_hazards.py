"""What EMSELE takes from the random sample alone. The symbols are `riskset.ods.emsele`'s.

Each person's chance of falling in an interval sums over that interval's event times, which would
cost people × times. It is a smooth function of one number, so we compute it at a few Chebyshev
points and interpolate. Seven points for each unit of range keep the error near 10⁻¹⁰. The table
does not depend on the parameters, so it is made again only when a step leaves its range.
"""

import math
from functools import lru_cache

import numpy as np

from riskset.core.fitting import Fit, fit_partial_likelihood
from riskset.core.partial_likelihood import PartialLikelihood
from riskset.core.risk_sets import RiskSets
from riskset.data.arrays import Floats
from riskset.data.errors import DataError
from riskset.data.outcome import Outcome
from riskset.ods.estimate import require_finite
from riskset.ods.sample import ODSSample, interval_of

_MARGIN = 0.1  # of the predictors' range, added at each end so that later steps can use one table
_NEGLIGIBLE = 1e-12  # a term of the series, for functions that are at most 1


class Interpolation:
    """Between values at `nodes` and a series of polynomials, which holds from low to high."""

    def __init__(self, low: float, high: float) -> None:
        self.low, self.high = low, high
        self._middle, self._half = (high + low) / 2, max((high - low) / 2, 1e-3)
        places, self._to_series = _chebyshev_points(12 + 2 * math.ceil(7 * self._half))
        self.nodes = self._middle + self._half * places

    def series(self, at_nodes: Floats) -> Floats:
        """From the nodes, along the last axis, to the pairs of degrees that are not negligible."""
        series = at_nodes @ self._to_series.T
        needed = (np.abs(series) > _NEGLIGIBLE).reshape(-1, len(self.nodes)).any(axis=0)
        last = int(np.flatnonzero(needed).max(initial=0))
        return series[..., : last // 2 * 2 + 2].copy()

    def spread(self, series: Floats, predictor: Floats) -> Floats:
        """From 3 × interval × degree to 3 × interval × person."""
        from riskset.ods import kernels

        values = np.zeros((*series.shape[:2], len(predictor)))
        kernels.sum_series(series, self._place(predictor), values)
        return values

    def gather(self, by_person: Floats, predictor: Floats) -> Floats:
        """Weights on the nodes that give any smooth function the sum that it has over people."""
        from riskset.ods import kernels

        moments = np.empty((len(self.nodes), len(by_person)))
        kernels.moments(by_person, self._place(predictor), moments)
        return moments.T @ self._to_series

    def _place(self, predictor: Floats) -> Floats:
        """From −1 to 1. Beyond the range, a function is flat."""
        place = (predictor - self._middle) / self._half
        return np.minimum(np.maximum(place, -1.0), 1.0)


@lru_cache(maxsize=32)
def _chebyshev_points(count: int) -> tuple[Floats, Floats]:
    """The points from 1 to −1, and the degree × point matrix that turns values into a series."""
    angles = np.pi * (np.arange(count) + 0.5) / count
    to_series = np.cos(np.arange(count)[:, None] * angles) * (2 / count)
    to_series[0] /= 2
    return np.cos(angles), to_series


class Baselines:
    """The hazards of the event and of censoring, and the chances that follow from them.

    Attributes
    ----------
    first
        The random sample's Cox fit. ``rows`` gives the sample's row for each of its own.
    censoring
        The same rows with censoring as the event, at β = 0. Its jumps are Nelson and Aalen's.
        ``None`` if nobody is censored.
    cumulative
        Λ_0 = 0, Λ_1, and so on.
    weights
        Interval × time: G_j where t_j is in the interval, and otherwise 0.
    coefficients
        The C for which P_ik = Σ_j C_kj exp(−Λ_j r_i), from j = 0.
    """

    def __init__(self, sample: ODSSample) -> None:
        rows = (~sample.extra).nonzero()[0]
        self.rows = rows[sample.time[rows].argsort()]  # an order that suits both hazards
        random = sample.take(self.rows)
        self.first = first = _first_fit(random)
        self.times = first.point.model.risk_sets.time
        self.cumulative = running_total(first.point.jumps)

        self.censoring, still = None, np.ones(len(self.times))
        if not random.event.all():
            lost, ones = RiskSets.of(Outcome(None, random.time, ~random.event)), np.ones(len(rows))
            model = PartialLikelihood.of(lost, first.point.model.x, ones, ones, "breslow")
            self.censoring = model.at(np.zeros(len(first.scale)))
            still = np.exp(-running_total(self.censoring.jumps)[lost.time.searchsorted(self.times)])
        interval = interval_of(Outcome(None, self.times, self.times >= 0), sample.edges)
        self.weights = still * (interval == np.arange(len(sample.edges))[:, None])
        self.coefficients = np.zeros((len(sample.edges), len(self.cumulative)))
        self.coefficients[:, :-1] = self.weights
        self.coefficients[:, 1:] -= self.weights
        self._chances: Chances | None = None

    def chances(self, predictor: Floats) -> "Chances":
        """A table that covers these predictors: the last one, if it does."""
        # Beyond these limits the event comes never, or at once, whatever the predictor.
        never, at_once = -math.log(self.cumulative[-1]) - 30, -math.log(self.cumulative[1]) + 4
        low, high = (min(max(end, never), at_once) for end in (predictor.min(), predictor.max()))
        last = self._chances
        if last is not None and last.smooth.low <= low and high <= last.smooth.high:
            return last
        margin = _MARGIN * (high - low)
        smooth = Interpolation(max(low - margin, never), min(high + margin, at_once))
        self._chances = Chances(self, smooth)
        return self._chances


class Chances:
    """Each interval's P_k as a function of the predictor η.

    Attributes
    ----------
    risk, survivals
        exp(η) at each node of the interpolation, and node × time exp(−Λ_j risk).
    series
        Derivative × interval × degree: P_k, and its first two derivatives in η.
    """

    def __init__(self, baselines: Baselines, smooth: Interpolation) -> None:
        from riskset.ods import kernels

        self.smooth, self.risk = smooth, np.exp(smooth.nodes)
        cumulative, coefficients = baselines.cumulative, baselines.coefficients
        self.survivals = np.empty((len(self.risk), len(cumulative)))
        kernels.survivals(self.risk, cumulative, self.survivals)
        relative = cumulative / cumulative[-1]  # whose square cannot overflow
        by_power = np.array([coefficients, coefficients * relative, coefficients * relative**2])
        chance, once, twice = by_power @ self.survivals.T
        hazard = self.risk * cumulative[-1]
        slope = -hazard * once
        self.series = smooth.series(np.array([chance, slope, slope + hazard * (hazard * twice)]))


def running_total(jumps: Floats) -> Floats:
    """Along the last axis: 0, the first, the sum of the first two, and so on."""
    totals = np.zeros((*jumps.shape[:-1], jumps.shape[-1] + 1))
    jumps.cumsum(axis=-1, out=totals[..., 1:])
    return totals


def _first_fit(random: ODSSample) -> Fit:
    risk_sets, ones = RiskSets.of(Outcome(None, random.time, random.event)), np.ones(len(random.x))
    try:
        fit = fit_partial_likelihood(
            risk_sets, random.x, random.names, event_weight=ones, risk_weight=ones, ties="breslow"
        )
    except DataError as error:
        raise DataError(f"EMSELE starts from the random sample alone. There, {error}") from error
    require_finite(fit.diverged, random, "in the random sample", 'Use method="weighted".')
    return fit
