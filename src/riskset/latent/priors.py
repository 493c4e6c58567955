"""The priors of a latent Gaussian model.

Both engines' answers are in terms of standard deviations and correlations. INLA explores each
through a variable θ whose posterior is near to normal. For most priors θ is standard normal under
the prior, since a log precision has a long tail whenever the data allow an sd of zero. A gamma
prior cuts that tail off itself, and there θ is the log of the sd.
"""

import math
from dataclasses import dataclass, field
from typing import Any, TypeAlias

import numpy as np
from scipy import special

VAGUE_VARIANCE = 1000.0  # of an intercept, a slope or a fixed effect, on a standardised scale
FISHER_VARIANCE = 5.0  # a precision of 0.2, as in Tesfay (2019), section 4.3

_LEAST_PRECISION = 1e-40  # of a draw from a gamma prior, over its mean


@dataclass(frozen=True, repr=False)
class Normal:
    """The prior of a fixed effect."""

    sd: float = VAGUE_VARIANCE**0.5
    mean: float = 0.0

    def __repr__(self) -> str:
        return f"normal({self.sd:g}, mean={self.mean:g})".replace(", mean=0)", ")")

    def of_line(self, scale: float, shift: float = 0.0) -> "Normal":
        """The prior of ``scale`` times the effect, plus ``shift``."""
        return Normal(self.sd * scale, self.mean * scale + shift)


class _StandardTheta:
    """A prior under which θ is standard normal."""

    def log_density(self, theta: float) -> float:
        """Of θ."""
        return -(float(theta) ** 2 + math.log(math.tau)) / 2

    def score(self, theta: float) -> float:
        """The derivative of `log_density`."""
        return -theta

    def from_normal(self, z: Any) -> Any:
        """Turn standard normal draws into draws of θ."""
        return z


@dataclass(frozen=True)
class _OfAnEffect:
    """What a prior on an sd says of its effect's form. See `riskset.priors.pc`."""

    scaled: bool = field(default=True, kw_only=True)
    sum_to_zero: bool = field(default=True, kw_only=True)

    def _call(self, name: str, *numbers: float) -> str:
        flags = [f"{flag}=False" for flag in ("scaled", "sum_to_zero") if not getattr(self, flag)]
        return f"{name}({', '.join([*(f'{number:g}' for number in numbers), *flags])})"


@dataclass(frozen=True, repr=False)
class PenalisedComplexity(_OfAnEffect, _StandardTheta):
    """The exponential prior on a standard deviation for which P(sd > upper) = chance."""

    upper: float = 1.0
    chance: float = 0.01

    def __repr__(self) -> str:
        return self._call("pc", self.upper, self.chance)

    @property
    def rate(self) -> float:
        """The exponential distribution's rate."""
        return -math.log(self.chance) / self.upper

    def value(self, theta: Any) -> Any:
        """The sd whose prior quantile is that of θ in the standard normal."""
        return -special.log_ndtr(-theta) / self.rate

    def theta(self, sd: float) -> float:
        """The inverse of `value`."""
        return float(-special.ndtri_exp(-self.rate * sd))

    def log_slope(self, theta: float) -> float:
        """The derivative of the log sd in θ."""
        tail = float(special.log_ndtr(-theta))
        return math.exp(self.log_density(theta) - tail) / -tail


@dataclass(frozen=True, repr=False)
class GammaPrecision(_OfAnEffect):
    """A gamma prior on 1 / sd². θ is the log of the sd over its value at the mean precision."""

    shape: float
    rate: float

    def __repr__(self) -> str:
        return self._call("gamma", self.shape, self.rate)

    def value(self, theta: Any) -> Any:
        """The sd."""
        return np.sqrt(self.rate / self.shape) * np.exp(theta)

    def theta(self, sd: float) -> float:
        """The inverse of `value`."""
        return float(np.log(sd / self.value(0.0)))

    def log_slope(self, theta: float) -> float:
        """The derivative of the log sd in θ."""
        return 1.0

    def log_density(self, theta: float) -> float:
        """Of θ."""
        constant = np.log(2) + self.shape * np.log(self.shape) - special.gammaln(self.shape)
        return float(constant - self.shape * (2 * theta + np.exp(-2 * theta)))

    def score(self, theta: float) -> float:
        """The derivative of `log_density`."""
        return float(2 * self.shape * np.expm1(-2 * theta))

    def from_normal(self, z: Any) -> Any:
        """Turn standard normal draws into draws of θ."""
        precision = special.gammainccinv(self.shape, special.ndtr(z)) / self.shape
        return -np.log(np.maximum(precision, _LEAST_PRECISION)) / 2


SdPrior: TypeAlias = PenalisedComplexity | GammaPrecision


@dataclass(frozen=True)
class FisherZ(_StandardTheta):
    """A normal prior on z, where the correlation of G groups is (e^z − 1) / (e^z + G − 1).

    The correlation matrix has the eigenvalue G·s for the groups' mean, and G(1 − s)/(G − 1) for
    each contrast among them, where s = e^z / (e^z + G − 1).
    """

    groups: int

    def share(self, theta: Any) -> Any:
        """The share s of the variance that the groups have in common."""
        return special.expit(np.sqrt(FISHER_VARIANCE) * theta - np.log(self.groups - 1))

    def value(self, theta: Any) -> Any:
        """The correlation."""
        return (self.groups * self.share(theta) - 1) / (self.groups - 1)
