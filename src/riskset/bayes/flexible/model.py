"""The flexible model of the expensive covariates, given the predictors v.

The pattern c follows a multinomial regression. Given it, the amounts z, in the pilot's units, have

    U (z − mean(v) − level(c)) / σ(v) = y,    y ~ Σ_k π_k N(x_k δ, τ_k² I),

where U is lower triangular and σ = exp(asinh(spread(v))), which grows only linearly for an outlier.
The two components give skewness and heavy tails; see `pilot`. Every parameter has an
independent normal prior with mean 0. Unlike the normal model's, the restricted posterior has no
closed form, so the measured people's density is part of the target, and the paper's samplers cannot
run this model.
"""

from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np

from riskset.bayes.cohort import SortedCohort
from riskset.bayes.flexible.patterns import NO_AMOUNT, Patterns
from riskset.bayes.flexible.pilot import Pilot, SmoothFunctions, choose_shape
from riskset.bayes.imputation_models import Imputer
from riskset.data.arrays import Floats, Ints

_LEVEL_SD = 2.5  # of the shift in the amounts that goes with a pattern, in residual sds


class Parameters(NamedTuple):
    """The model's parameters, or a number for each.

    Attributes
    ----------
    odds, mean, spread
        Function × column: the coefficients of the three smooths.
    level
        Amount × pattern, without the first.
    diagonal, lower
        The log of U's diagonal, and the entries below it.
    shift
        δ.
    """

    odds: Floats
    mean: Floats
    level: Floats
    spread: Floats
    diagonal: Floats
    lower: Floats
    shift: Floats

    def flat(self) -> Floats:
        """All of them in one vector."""
        return np.concatenate([part.ravel() for part in self])

    def like(self, flat: Floats) -> "Parameters":
        """Views of a vector, with the shapes that these have."""
        parts, end = [], 0
        for part in self:
            start, end = end, end + part.size
            parts.append(flat[start:end].reshape(part.shape))
        return Parameters(*parts)


class Rows(NamedTuple):
    """Column × person, for each smooth."""

    odds: Floats
    mean: Floats
    spread: Floats


@dataclass(frozen=True)
class Predictor:
    """An unmeasured person's x'β under each pattern, as a function of their amounts z.

    It is ``β @ fixed`` plus, for each distinct multiplier g of the amounts, ``multipliers[g]``
    times ``(slopes[g] @ β) @ z``.

    Attributes
    ----------
    fixed, multipliers
        Term × pattern × person, and g × pattern × person.
    slopes
        g × amount × term.
    """

    fixed: Floats
    multipliers: Floats
    slopes: Floats

    @classmethod
    def of(cls, cohort: SortedCohort, patterns: Patterns, centre: Floats, root: Floats) -> Self:
        """The amounts in their own units are ``centre + root @ z``."""
        q, raw = cohort.q, patterns.multipliers[:, cohort.rows[cohort.measured :]]
        raw = np.moveaxis(raw, 2, 0)
        typical = np.append(centre, 1.0)[patterns.amount_of]
        costly = (raw.T * typical - cohort.centre[:q]) / cohort.scale[:q]
        cheap = np.repeat(cohort.w[cohort.measured :, None], raw.shape[1], axis=1)
        distinct: dict[bytes, list[int]] = {}
        for j in np.flatnonzero(patterns.amount_of != NO_AMOUNT).tolist():
            distinct.setdefault(raw[j].tobytes(), []).append(j)
        slopes = np.zeros((len(distinct), len(root), len(cohort.names)))
        for own, columns in zip(slopes, distinct.values(), strict=True):
            own[:, columns] = root[patterns.amount_of[columns]].T / cohort.scale[columns]
        fixed = np.ascontiguousarray(np.concatenate([costly, cheap], axis=2).T)
        return cls(fixed, raw[[columns[0] for columns in distinct.values()]], slopes)

    def expensive_part(self, beta: Floats, q: int, pattern: Ints, amounts: Floats) -> Floats:
        """The first q terms' part of x'β, for people with these patterns and amount × person."""
        people = np.arange(len(pattern))
        varying = self.multipliers[:, pattern, people] * (self.slopes @ beta @ amounts)
        return np.asarray(beta[:q] @ self.fixed[:q, pattern, people] + varying.sum(axis=0))


class FlexibleModel(Imputer):
    """The model, with its smoothing chosen. Its γ is the parameters less ``start``, over ``scale``.

    Attributes
    ----------
    pattern, amounts
        Those of the measured, with the amounts as amount × person and in the pilot's units.
    measured, unmeasured
        Their rows of the smooths.
    components
        Those of the residuals.
    """

    def __init__(self, cohort: SortedCohort, patterns: Patterns, v: Floats) -> None:
        self.cohort, m = cohort, cohort.measured
        order = np.argsort(np.argsort(cohort.rows[:m]))
        self.pattern, amounts = patterns.pattern[order], patterns.amounts[order]
        self.dummies = 1.0 * (self.pattern == np.arange(1, self.pattern.max() + 1)[:, None])
        pilot, r = Pilot.of(v, cohort.event[:m]), amounts.shape[1]
        odds, mean, spread = (
            pilot.odds(self.pattern),
            SmoothFunctions.absent(len(v)),
            SmoothFunctions.absent(len(v)),
        )
        centre, sd = amounts.mean(axis=0), amounts.std(axis=0)
        level, root = np.zeros((0, len(self.dummies))), np.zeros((0, 0))
        residuals = np.zeros((0, m))
        if r:
            mean, level, residuals, root = pilot.mean((amounts - centre) / sd, self.dummies.T)
            spread, root = pilot.spread(residuals), sd[:, None] * root
            residuals = residuals / np.exp(np.arcsinh(spread.start.ravel() @ spread.rows[:, :m]))
        self.components, whitener, shift = choose_shape(residuals)
        self.amounts = np.ascontiguousarray(np.linalg.solve(root, (amounts - centre).T))
        self._units = centre, root
        self.predictor = self.predictor_of(patterns)
        smooths = odds, mean, spread
        self.measured = Rows(*(smooth.rows[:, :m].copy() for smooth in smooths))
        self.unmeasured = Rows(*(smooth.rows[:, m:].copy() for smooth in smooths))

        diagonal, lower = np.log(np.diag(whitener)), whitener[np.tril_indices(r, -1)]
        self.start = Parameters(odds.start, mean.start, level, spread.start, diagonal, lower, shift)
        self.parameters = len(self.start.flat())
        self.prior_sd = self.start.like(np.ones(self.parameters))._replace(
            level=np.full_like(level, _LEVEL_SD), shift=np.ones(r) / np.sqrt(r)
        )
        information = Parameters(
            odds=odds.information,
            mean=mean.information,
            level=np.tile(self.dummies.sum(axis=1), (r, 1)),
            spread=spread.information,
            diagonal=np.full(r, 2.0 * m),
            lower=np.full(len(lower), m),
            shift=np.full(r, m / 50),
        )
        self.scale = (information.flat() + self.prior_sd.flat() ** -2) ** -0.5

    def predictor_of(self, patterns: Patterns) -> Predictor:
        """The unmeasured people's x'β under these patterns, in the pilot's units of the amounts."""
        return Predictor.of(self.cohort, patterns, *self._units)

    def parameters_at(self, gamma: Floats) -> Parameters:
        """The parameters in their own units."""
        return self.start.like(self.start.flat() + self.scale * gamma)

    def wider_than(self, most: float, draws: Floats) -> Floats:
        """For each draw of β, about how many unmeasured x'β have a larger sd in some pattern."""
        sigma = np.exp(np.arcsinh(self.start.spread.ravel() @ self.unmeasured.spread))
        count, patterns, people = self.predictor.multipliers.shape
        multipliers = (self.predictor.multipliers * sigma).reshape(count, patterns * people)
        limit, found = (most / self.components.width.max()) ** 2, []
        for beta in draws:
            loadings = self.predictor.slopes @ beta
            variance = (loadings @ loadings.T @ multipliers * multipliers).sum(axis=0)
            found.append((variance > limit).reshape(patterns, people).any(axis=0).sum())
        return np.array(found, dtype=float)
