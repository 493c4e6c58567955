"""The bootstrap, within the random sample and within each supplement."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from riskset.data.arrays import Floats
from riskset.data.errors import DataError, warn
from riskset.ods.estimate import Estimate
from riskset.ods.sample import Sample

_MOST_FAILED = 0.05  # they are the most extreme samples, so the rest understate the variance


@dataclass(frozen=True)
class Resampling:
    """Bootstrap samples, which the seed lets us draw again when a prediction needs them."""

    estimator: Callable[[Sample], Estimate]
    sample: Sample
    replicates: int
    seed: np.random.SeedSequence

    def covariance(self) -> Floats:
        """The covariance of the coefficients."""
        estimates = [estimate.coefficients for estimate in self._fit_each()]
        if failed := self.replicates - len(estimates):
            problem = (
                f"{failed:,} of {self.replicates:,} bootstrap samples could not be fitted, because "
                "an interval or a level has too few events in the random sample"
            )
            if failed > _MOST_FAILED * self.replicates:
                raise DataError(f'{problem}. Use variance="full".')
            warn(f'{problem}. The variance is from the rest, so compare it with variance="full".')
        return np.atleast_2d(np.cov(estimates, rowvar=False))

    @cached_property
    def refits(self) -> list[Estimate]:
        """The fits themselves, which are kept only once they have been asked for."""
        return list(self._fit_each())

    def _fit_each(self) -> Iterator[Estimate]:
        rng, sample = np.random.default_rng(self.seed), self.sample
        order = np.lexsort([*sample.x.T, sample.event, sample.time])  # whatever the rows' order was
        groups = [order[sample.source[order] == k] for k in range(len(sample.edges) + 1)]
        size, lost = len(order), np.sort(sample.lost)
        groups[0] = np.append(groups[0], size + np.arange(len(lost)))
        for _ in range(self.replicates):
            drawn = np.concatenate([rng.choice(rows, len(rows)) for rows in groups])
            again = sample.take(drawn[drawn < size], lost[drawn[drawn >= size] - size])
            try:
                if again.cases(extra=False).all() and again.event.any():
                    yield self.estimator(again)
            except DataError:
                continue
