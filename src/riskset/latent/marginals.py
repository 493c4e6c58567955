"""The posterior distributions of several quantities, each by itself."""

from abc import ABC, abstractmethod

import numpy as np
from scipy import special

from riskset.data.arrays import Floats
from riskset.data.errors import check_choice, check_level

_MOST_SKEWNESS = 0.99  # a skew-normal distribution can have 0.995

_LAST_STEP = 1e-3  # in sds; the error that it leaves is of the order of its square


class Marginals(ABC):
    """Means, sds, quantiles and densities."""

    mean: Floats
    sd: Floats

    @abstractmethod
    def quantile(self, probability: Floats) -> Floats:
        """Each quantity's quantile, at its own probability."""

    @abstractmethod
    def density(self, which: int, values: Floats) -> Floats:
        """The density of one quantity."""

    def columns(
        self, level: float, interval: str, offset: Floats | float = 0.0
    ) -> dict[str, Floats]:
        """``estimate``, ``se``, ``lower`` and ``upper``, with an equal-tailed or HPD interval."""
        check_level(level)
        check_choice("interval", interval, ("equal-tailed", "hpd"))
        below = np.full(len(self.mean), (1 - level) / 2)
        if interval == "hpd":
            below = self._shortest(level)
        return {
            "estimate": self.mean + offset,
            "se": self.sd,
            "lower": self.quantile(below) + offset,
            "upper": self.quantile(below + level) + offset,
        }

    def _shortest(self, level: float) -> Floats:
        """The probability below the shortest interval, by golden-section search."""
        low, high = np.zeros(len(self.mean)), np.full(len(self.mean), 1 - level)
        for _ in range(12):
            a, b = (low + share * (high - low) for share in (0.382, 0.618))
            first, second = (self.quantile(p + level) - self.quantile(p) for p in (a, b))
            low, high = np.where(first < second, low, a), np.where(first < second, b, high)
        return np.asarray((low + high) / 2)


class SkewMixture(Marginals):
    """Mixtures of skew-normal distributions, given by their moments.

    Parameters
    ----------
    weights
        One for each component.
    means, variances
        Component by quantity.
    skewness
        One for each quantity.
    """

    def __init__(self, weights: Floats, means: Floats, variances: Floats, skewness: Floats) -> None:
        self._weights = weights
        self.mean = weights @ means
        self.sd = np.sqrt(weights @ (variances + (means - self.mean) ** 2))
        skewness = np.clip(skewness, -_MOST_SKEWNESS, _MOST_SKEWNESS)
        self._skewness, self._kurtosis = self._shape_of_whole(means, variances, skewness)
        ratio = np.cbrt(2 * skewness / (4 - np.pi))
        lean = ratio / np.sqrt(1 + ratio**2)  # the mean of the standard skew-normal
        self._shape = lean / np.sqrt(2 / np.pi - lean**2)
        self._scale = np.sqrt(np.maximum(variances, 1e-200) / (1 - lean**2))
        self._location = means - self._scale * lean

    def quantile(self, probability: Floats) -> Floats:
        """By Newton's method on the normal scores, in which it is nearly linear."""
        target = special.ndtri(probability)
        value = self.mean + self._cornish_fisher(target) * self.sd
        low, high = self.mean - 100 * self.sd, self.mean + 100 * self.sd
        j = np.flatnonzero(self.sd > 0)  # the quantities that are still sought
        for _ in range(60):
            if not len(j):
                break
            now, shape, scale = value[j], self._shape[j], self._scale[:, j]
            z = (now - self._location[:, j]) / scale
            below = self._weights @ (special.ndtr(z) - 2 * special.owens_t(z, shape))
            score = special.ndtri(np.clip(below, 1e-14, 1 - 1e-14))
            too_low = score < target[j]
            low[j], high[j] = np.where(too_low, now, low[j]), np.where(too_low, high[j], now)
            density = self._weights @ (_skew_normal(z, shape) / scale)
            step = (target[j] - score) * _normal(score) / np.maximum(density, 1e-300)
            inside = (low[j] <= now + step) & (now + step <= high[j])
            value[j] = np.where(inside, now + step, (low[j] + high[j]) / 2)
            j = j[~(inside & (np.abs(step) <= _LAST_STEP * self.sd[j]))]
        return np.asarray(value)

    def _shape_of_whole(
        self, means: Floats, variances: Floats, skewness: Floats
    ) -> tuple[Floats, Floats]:
        """The mixture's skewness and excess kurtosis, from its components' moments."""
        unit = np.maximum(self.sd, 1e-100)
        gap, second = (means - self.mean) / unit, variances / unit**2
        own_kurtosis = 2 * (np.pi - 3) * np.cbrt(2 * skewness / (4 - np.pi)) ** 4
        third, fourth = skewness * second * np.sqrt(second), (3 + own_kurtosis) * second**2
        cubes = third + gap * (3 * second + gap**2)
        fourth_powers = fourth + gap * (4 * third + gap * (6 * second + gap**2))
        return self._weights @ cubes, self._weights @ fourth_powers - 3

    def _cornish_fisher(self, z: Floats) -> Floats:
        """A first guess at the standardised quantile, most often within one step of it."""
        change = self._skewness * (z**2 - 1) / 6 + self._kurtosis * z * (z**2 - 3) / 24
        change -= self._skewness**2 * z * (2 * z**2 - 5) / 36
        return np.asarray(z + np.clip(change, -0.5, 0.5))

    def density(self, which: int, values: Floats) -> Floats:
        """The density of one quantity."""
        scale = self._scale[:, [which]]
        z = (values - self._location[:, [which]]) / scale
        return np.asarray(self._weights @ (_skew_normal(z, self._shape[which]) / scale))


class SampledMarginals(Marginals):
    """Draws, as draw by quantity, with optional weights that sum to 1."""

    def __init__(self, values: Floats, weights: Floats | None = None) -> None:
        self._values = values
        self._weights = np.full(len(values), 1 / len(values)) if weights is None else weights
        self.mean = self._weights @ values
        self.sd = np.sqrt(self._weights @ (values - self.mean) ** 2)
        if weights is None:  # each quantity's draws in order, and the probability below each
            self._sorted = np.array(values.T, order="C")
            self._sorted.sort()
            below = (np.arange(len(values)) + 0.5) / len(values)
            self._below = np.broadcast_to(below, self._sorted.shape)
        else:
            order = np.argsort(values.T)
            self._sorted = np.take_along_axis(values.T, order, axis=1)
            self._below = np.cumsum(weights[order], axis=1) - weights[order] / 2

    def quantile(self, probability: Floats) -> Floats:
        """By interpolating between the ordered draws. A quantity may have a row of them."""
        quantities = zip(probability, self._below, self._sorted, strict=True)
        return np.array([np.interp(*quantity) for quantity in quantities])

    def density(self, which: int, values: Floats) -> Floats:
        """A kernel estimate, reflected at the extreme draws so that an sd stays above 0."""
        draws = self._values[:, which]
        width = self.sd[which] * (self._weights @ self._weights) ** 0.2
        mirrored = (draws, 2 * draws.min() - draws, 2 * draws.max() - draws)
        total = sum(_normal((values[:, None] - d) / width) @ self._weights for d in mirrored)
        return np.where((draws.min() <= values) & (values <= draws.max()), total / width, 0.0)


def _normal(z: Floats) -> Floats:
    return np.asarray(np.exp(-z * z / 2) / np.sqrt(2 * np.pi))


def _skew_normal(z: Floats, shape: Floats) -> Floats:
    return np.asarray(2 * _normal(z) * special.ndtr(shape * z))
