"""The Poisson likelihood of cells in which some counts are known only by their bounds."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np
from scipy import special

from riskset.data.arrays import Floats, Ints, for_loops
from riskset.data.errors import counted
from riskset.latent.kernels.packed import Censored

_MOST_STEPS = 100
_ROUNDING = 1e-12  # in a sum of shares


class Derivatives(NamedTuple):
    """A log likelihood, its derivative in the log mean, and minus its second and third."""

    value: Floats
    score: Floats
    weight: Floats
    skew: Floats


@dataclass(frozen=True)
class Counts:
    """Each cell's ``cases`` that are known exactly, and the further counts that are ``censored``.

    The methods take the log of each whole cell's expected count, along the last axis.
    """

    cases: Floats
    censored: Censored

    def __str__(self) -> str:
        hidden = len(self.censored.cell)
        more = f" and {counted(hidden, 'suppressed count')}" if hidden else ""
        return counted(int(self.cases.sum()), "case") + more

    @cached_property
    def hidden(self) -> Ints:
        """The cells that have a censored count."""
        return np.unique(self.censored.cell)

    @cached_property
    def shown(self) -> Floats:
        """The share of each cell's exposure whose cases are known exactly."""
        share = 1 - self._by_cell(self.censored.share)
        return np.where(share > _ROUNDING, share, 0.0)

    @property
    def bounds(self) -> tuple[Floats, Floats]:
        """The least and the greatest count that each cell can have."""
        lower, upper = self.censored.lower, self.censored.upper
        return self.cases + self._by_cell(lower), self.cases + self._by_cell(upper)

    @property
    def rough(self) -> Floats:
        """Each count at the middle of its bounds, which will do for starting a search."""
        least, most = self.bounds
        return np.where(np.isfinite(most), (least + most) / 2, least)

    @cached_property
    def saturated(self) -> Floats:
        """The greatest log likelihood that each cell can have."""
        log_mean = np.log(np.maximum(self.rough, 1e-300))
        if len(j := self.hidden):
            log_mean[j] += self.of_cells(j).peak(log_mean[j], 0.0)
        return self.derivatives(log_mean).value

    def of_cells(self, cells: Ints) -> Self:
        """Some of the cells, given in rising order."""
        kept = np.isin(self.censored.cell, cells)
        cell, share, lower, upper = self.censored
        place = np.searchsorted(cells, cell[kept])
        return type(self)(
            self.cases[cells], Censored.of(place, share[kept], lower[kept], upper[kept])
        )

    def constant(self, exposure: Floats) -> float:
        """What the engines leave out of the log likelihood: the exact counts' terms without η."""
        logs = special.xlogy(self.cases, exposure * self.shown)
        return float(logs.sum() - special.gammaln(self.cases + 1).sum())

    def of_censored(self, log_mean: Floats) -> Derivatives:
        """The likelihood of each cell's censored counts alone."""
        from riskset.latent.kernels.laplace import intervals

        cell, share, lower, upper = self.censored
        each = intervals(for_loops(np.atleast_2d(log_mean)[:, cell] + np.log(share)), lower, upper)
        columns = each.reshape(4 * each.shape[1], len(cell))
        places = np.arange(len(columns))[:, None] * len(self.cases) + cell
        totals = np.bincount(places.ravel(), columns.ravel(), 4 * log_mean.size).astype(float)
        return Derivatives(*totals.reshape(4, *log_mean.shape))

    def derivatives(self, log_mean: Floats) -> Derivatives:
        """The whole likelihood of each cell, with every constant."""
        cases, mean = self.cases, self.shown * np.exp(log_mean)
        constant = special.xlogy(cases, self.shown) - special.gammaln(cases + 1)
        exact = Derivatives(cases * log_mean - mean + constant, cases - mean, mean, mean)
        if not len(self.hidden):
            return exact
        return Derivatives(*(a + b for a, b in zip(exact, self.of_censored(log_mean), strict=True)))

    def peak(self, log_mean: Floats, precision: Floats | float) -> Floats:
        """What to add to each log mean to maximise its likelihood, times a normal prior on that.

        Newton's steps are kept short, and inside the range known to hold the peak.
        """
        at = np.zeros(log_mean.shape)
        low, high = at - np.inf, at + np.inf
        for _ in range(_MOST_STEPS):
            here = self.derivatives(log_mean + at)
            slope = here.score - precision * at
            step = np.clip(slope / (here.weight + precision + _ROUNDING), -1, 1)
            if not (moving := slope * step > _ROUNDING).any():
                break
            low, high = np.where(slope > 0, at, low), np.where(slope > 0, high, at)
            inside = (low < at + step) & (at + step < high)
            at = np.where(moving, np.where(inside, at + step, (low + high) / 2), at)
        return at

    def drawn(self, log_mean: Floats, rng: np.random.Generator) -> Floats:
        """Each cell's count, with the censored ones drawn from between their bounds."""
        from scipy.stats import poisson

        cell, share, lower, upper = self.censored
        law = poisson(share * np.exp(log_mean[cell]))
        counts = law.ppf(rng.uniform(law.cdf(lower - 1), law.cdf(upper)))
        counts = np.clip(np.where(np.isfinite(counts), counts, lower), lower, upper)
        return self.cases + self._by_cell(counts)

    def _by_cell(self, values: Floats) -> Floats:
        return np.asarray(np.bincount(self.censored.cell, values, len(self.cases)), dtype=float)
