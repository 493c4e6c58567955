"""The sandwich, or robust, variance I⁻¹ V I⁻¹: here is V, the variance of the score.

A variance is a function from a `Score` to its V, and `Fit.covariance` puts the bread around it.
Standard errors and the test of proportional hazards both use V, so a new one gets the test too.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import combinations_with_replacement

import numpy as np

from riskset.core.fitting import Fit
from riskset.core.risk_sets import kernels
from riskset.data.arrays import Floats, Ints, for_loops


@dataclass(frozen=True)
class Score:
    """The score at a fit for the covariates x·g(t), stacked over several functions g.

    ``None`` stands for g = 1, so ``Score(fit)`` is the ordinary score.
    """

    fit: Fit
    multipliers: Sequence[Floats | None] = (None,)

    def information(self) -> Floats:
        """The information, which is the score's variance in an unweighted cohort."""

        def block(g: Floats | None, h: Floats | None) -> Floats:
            factors = [function for function in (g, h) if function is not None]
            if not factors:
                return self.fit.information
            return self.fit.point.information(np.prod(factors, axis=0))

        functions, p = self.multipliers, len(self.fit.scale)
        whole = np.empty((len(functions), p, len(functions), p))
        for i, j in combinations_with_replacement(range(len(functions)), 2):
            whole[i, :, j] = whole[j, :, i] = block(functions[i], functions[j])
        return whole.reshape(len(functions) * p, -1)

    def by_row(self) -> Floats:
        """Each sorted row's whole contribution."""
        return _side_by_side([self.fit.point.scores(g) for g in self.multipliers])

    def by_row_and_at_risk(self) -> tuple[Floats, Floats]:
        """The same, and the part of it that comes through the risk sets alone."""
        point = self.fit.point
        at_risk = _side_by_side([point.risk_scores(g) for g in self.multipliers])
        whole = at_risk.copy()
        whole[point.model.events] += _side_by_side(
            [point.event_scores(g) for g in self.multipliers]
        )
        return whole, at_risk


def _side_by_side(blocks: list[Floats]) -> Floats:
    return blocks[0] if len(blocks) == 1 else np.concatenate(blocks, axis=1)


ScoreVariance = Callable[[Score], Floats]


def robust_variance(score: Score, cluster: Ints | None = None) -> Floats:
    """The sum of squares of each independent unit's contribution; a unit is a row or a cluster."""
    scores = score.by_row()
    if cluster is not None:
        scores = add_up(scores, cluster[score.fit.order], int(cluster.max()) + 1)
    return scores.T @ scores


def add_up(values: Floats, group: Ints, groups: int) -> Floats:
    """Sum the rows of a matrix within groups numbered from 0."""
    rows = for_loops(values.reshape(len(group), math.prod(values.shape[1:])))
    sums = np.zeros((groups, rows.shape[1]))
    kernels().add_rows(rows, for_loops(group, np.intp), sums)
    return sums.reshape(groups, *values.shape[1:])
