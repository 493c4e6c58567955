"""Survival curves of a piecewise model, in each draw from its posterior.

People are described by a row each: the stratum, the offset, and the log hazard ratio as a
combination of the coefficients.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from riskset.data.arrays import Floats
from riskset.latent.marginals import Sample

_COLUMNS = ("survival", "se", "lower", "upper")
_FURTHEST = 300  # of a log hazard ratio


@dataclass(frozen=True)
class Curves:
    """Draws of the coefficients ``x``, and of the ``cumulative`` hazard as stratum × time × draw.

    ``blanks`` gives NaN for the people whose hazard has no estimate, and 0 for the others.
    """

    x: Floats
    cumulative: Floats
    blanks: Callable[[Floats], Floats]

    def of_each(self, people: Floats, level: float) -> dict[str, Floats]:
        """The `summarised` columns, as person × time."""
        kinds, kind = np.unique(people, axis=0, return_inverse=True)
        each = np.array([list(summarised(self._draws(one), level).values()) for one in kinds])
        each += self.blanks(kinds)[:, None, None]
        return {name: each[kind.ravel(), j] for j, name in enumerate(_COLUMNS)}

    def mean(self, people: Floats) -> Floats:
        """Time × draw: the mean of the people's curves."""
        total = np.zeros(self.cumulative.shape[1:])
        for one, count in zip(*np.unique(people, axis=0, return_counts=True), strict=True):
            total += count * self._draws(one)
        return total / len(people)

    def resampled_means(self, cohorts: Sequence[Floats]) -> Floats:
        """The `mean` of several descriptions of the same people, under a Bayesian bootstrap."""
        kinds, counts = np.unique(np.stack(cohorts, axis=1), axis=0, return_counts=True)
        rng, weights = np.random.default_rng(1), np.zeros(len(self.x))
        totals = np.zeros((len(cohorts), *self.cumulative.shape[1:]))
        for kind, count in zip(kinds, counts, strict=True):
            weights += (weight := rng.gamma(count, size=len(self.x)))
            for total, one in zip(totals, kind, strict=True):
                total += weight * self._draws(one)
        return totals / weights

    def _draws(self, person: Floats) -> Floats:
        ratio = np.exp(np.minimum(person[1] + self.x @ person[2:], _FURTHEST))
        return np.asarray(np.exp(-self.cumulative[int(person[0])] * ratio))


def summarised(draws: Floats, level: float) -> dict[str, Floats]:
    """The mean ``survival``, its sd and its equal-tailed limits, from time × draw."""
    return dict(zip(_COLUMNS, Sample(draws.T).columns(level, "equal-tailed").values(), strict=True))
