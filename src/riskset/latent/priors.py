"""Priors for the hyperparameters.

Both engines' answers are in terms of standard deviations and correlations. INLA explores each
through a variable θ that is standard normal under the prior. The posterior of θ is much nearer to
normal than that of a log precision, whose tail is long whenever the data allow an sd of zero.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from numbers import Real
from typing import Any, TypeAlias

import numpy as np
from scipy import special

from riskset.data.errors import DataError, check_choice

VAGUE_VARIANCE = 1000.0  # of an intercept, a slope or a fixed effect, on a standardised scale
FISHER_VARIANCE = 5.0  # a precision of 0.2, as in Tesfay (2019), section 4.3

Priors: TypeAlias = tuple[float, float] | Mapping[str, tuple[float, float]] | None


@dataclass(frozen=True)
class PenalisedComplexity:
    """The exponential prior on a standard deviation for which P(sd > upper) = chance."""

    upper: float = 1.0
    chance: float = 0.01

    @property
    def rate(self) -> float:
        """The exponential distribution's rate."""
        return float(-np.log(self.chance) / self.upper)

    def value(self, theta: Any) -> Any:
        """The sd whose prior quantile is that of θ in the standard normal."""
        return -special.log_ndtr(-theta) / self.rate

    def theta(self, sd: float) -> float:
        """The inverse of `value`."""
        return float(-special.ndtri_exp(-self.rate * sd))

    def log_slope(self, theta: float) -> float:
        """The derivative of the log sd in θ."""
        tail = special.log_ndtr(-theta)
        return float(np.exp(-(theta**2) / 2 - tail) / np.sqrt(2 * np.pi) / -tail)


@dataclass(frozen=True)
class FisherZ:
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


def read_priors(given: Priors, names: Sequence[str]) -> dict[str, PenalisedComplexity]:
    """A prior for each named sd, from one ``(upper, chance)`` for all or a mapping for some."""
    chosen = dict(given) if isinstance(given, Mapping) else dict.fromkeys(names, given)
    for name in chosen:
        check_choice("Each key of priors", name, names)
    return {name: _read_prior(chosen.get(name)) for name in names}


def _read_prior(pair: Any) -> PenalisedComplexity:
    if pair is None:
        return PenalisedComplexity()
    numbers = isinstance(pair, tuple | list) and all(isinstance(v, Real) for v in pair)
    if not (numbers and len(pair) == 2 and 0 < pair[0] < np.inf and 0 < pair[1] < 1):
        raise DataError(
            "A prior is a pair (upper, chance), such as (1, 0.01), which says that the sd exceeds "
            f"upper with that probability; got {pair!r}."
        )
    return PenalisedComplexity(float(pair[0]), float(pair[1]))
