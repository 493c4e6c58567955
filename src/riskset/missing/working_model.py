"""The working model: penalised regressions of columns with blanks on smooth functions of others.

A hinge max(0, v − k) changes the slope at the knot k. Knots reach far into both tails, where the
people at highest risk are, and the line runs straight beyond the last. The changes of slope in one
predictor share a normal prior, so a mean that is straight stays nearly so.

Coefficients have independent normal priors. Those of the straight terms are weak, and are there so
that collinear or separating predictors do no harm. The precision λ of each block of hinges
maximises the marginal likelihood, by the fixed point λ = (effective number) / (sum of squares) of
its coefficients. Weights should have a mean of about 1.

`WorkingModel` serves the augmented fit and the Bayesian checks, which need it only for precision.
The methods that rely on their imputations build their own models from the same regressions.
"""

import math
from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy import linalg, special

from riskset.data.arrays import Floats, Ints

_KNOTS = np.array([0.02, 0.08, 0.25, 0.5, 0.75, 0.92, 0.98])  # as quantiles
_FEWEST_VALUES = 6  # of a predictor that may bend
_BLOCK = 4000  # people whose basis is expanded at once

INTERCEPT, LINEAR = -2, -1


@dataclass(frozen=True)
class SplineBasis:
    """An intercept, the standardised predictors that vary, and then the hinges.

    Attributes
    ----------
    used
        The predictors that vary, by their position among those given.
    bent, knots
        For each hinge, its predictor's position among those used, and its standardised knot.
    """

    used: Ints
    centre: Floats
    scale: Floats
    bent: Ints
    knots: Floats

    @classmethod
    def of(cls, v: Floats, *, smooth: bool = True) -> Self:
        """Place the knots among the rows that a model will be fitted to."""
        v = np.asfortranarray(v)
        used = np.flatnonzero(np.ptp(v, axis=0) > 1e-12 * np.abs(v).max(axis=0))
        centre, scale = v[:, used].mean(axis=0), v[:, used].std(axis=0)
        standard = (v[:, used] - centre) / scale
        own = [_knots(column) if smooth else np.zeros(0) for column in standard.T]
        bent = np.repeat(np.arange(len(used)), [len(knots) for knots in own])
        return cls(used, centre, scale, bent, np.concatenate([np.zeros(0), *own]))

    @property
    def block(self) -> Ints:
        """Each column's prior: `INTERCEPT`, `LINEAR`, or a number from 0 that hinges share."""
        shared = np.unique(self.bent, return_inverse=True)[1]
        return np.concatenate([[INTERCEPT], np.full(len(self.used), LINEAR), shared])

    def expand(self, v: Floats) -> Floats:
        """The columns, for any people. A hinge opens towards its nearer tail."""
        straight = 1 + len(self.used)
        columns = np.empty((straight + len(self.bent), len(v)))  # long rows are quicker to fill
        columns[0] = 1
        standard = columns[1:straight]
        standard[:] = (v.T[self.used] - self.centre[:, None]) / self.scale[:, None]
        for hinge, j, knot in zip(columns[straight:], self.bent, self.knots, strict=True):
            np.maximum(knot - standard[j] if knot < 0 else standard[j] - knot, 0, out=hinge)
        return columns.T

    def predict(self, v: Floats, coefficients: Floats) -> Floats:
        """Fitted functions for any people, without holding a whole cohort's columns."""
        blocks = (v[start : start + _BLOCK] for start in range(0, len(v), _BLOCK))
        return np.concatenate([self.expand(block) @ coefficients for block in blocks])


def _knots(column: Floats) -> Floats:
    if len(np.unique(column)) < _FEWEST_VALUES:
        return np.zeros(0)
    knots = np.quantile(column, _KNOTS, method="inverted_cdf")
    return np.setdiff1d(knots, [column.min(), column.max()])


_OF_INTERCEPT, _OF_LINEAR = 1e-2, 1 / 2.5**2  # prior precisions, in residual sds or log odds
_LEAST, _FIRST, _MOST = 0.1, 10.0, 1e6  # precisions of a block of hinges
_ROUNDS = 15  # of the fixed point, which is then close enough for a mean


@dataclass(frozen=True)
class NormalRegression:
    """A regression with normal residuals.

    Attributes
    ----------
    penalty
        Each coefficient's prior precision, in units of the residual precision.
    root
        The lower Cholesky factor of X'WX plus the penalty.
    df
        The rows less the effective number of coefficients.
    """

    coefficients: Floats
    sd: float
    df: float
    penalty: Floats
    root: Floats

    @classmethod
    def of(
        cls,
        x: Floats,
        block: Ints,
        y: Floats,
        weight: Floats | None = None,
        penalty: Floats | None = None,
    ) -> Self:
        """Fit y, which should be about standardised. A given ``penalty`` is kept as it is."""
        return cls.each(x, block, y[:, None], weight, penalty)[0]

    @classmethod
    def each(
        cls,
        x: Floats,
        block: Ints,
        columns: Floats,
        weight: Floats | None = None,
        penalty: Floats | None = None,
    ) -> list[Self]:
        """As `of`, for each of several columns."""
        weighted = x.T if weight is None else x.T * weight
        squares = (columns**2).sum(axis=0) if weight is None else weight @ columns**2
        gram, moments = weighted @ x, (weighted @ columns).T
        rounds = _ROUNDS if penalty is None and block.max() >= 0 else 0
        first, fits = _first_penalty(block) if penalty is None else penalty, []
        for moment, square in zip(moments, squares, strict=True):
            penalty = first
            for left in range(rounds, -1, -1):
                precision = gram + np.diag(penalty)
                covariance = np.linalg.inv(precision)
                slopes, effective = covariance @ moment, 1 - penalty * np.diag(covariance)
                df = max(len(x) - float(effective.sum()), 1.0)
                variance = max(float(square - slopes @ (2 * moment - gram @ slopes)) / df, 1e-8)
                if left:
                    penalty = _next_penalty(penalty, block, effective, slopes**2 / variance)
            root = np.asarray(np.linalg.cholesky(precision), float)
            fits.append(cls(slopes, math.sqrt(variance), df, penalty, root))
        return fits

    def leverage(self, x: Floats, weight: Floats) -> Floats:
        """The share of each fitted row's own value in its fitted mean."""
        return np.asarray(
            weight * (linalg.solve_triangular(self.root, x.T, lower=True) ** 2).sum(0)
        )


@dataclass(frozen=True)
class Multinomial:
    """A logistic regression of a level, numbered from 0, against the first.

    Attributes
    ----------
    coefficients
        A row for each level but the first.
    root
        The lower Cholesky factor of their posterior precision, taken row after row.
    """

    coefficients: Floats
    penalty: Floats
    root: Floats

    @classmethod
    def of(
        cls,
        x: Floats,
        block: Ints,
        level: Ints,
        levels: int,
        weight: Floats | None = None,
        start: Self | None = None,
    ) -> Self:
        """Fit by Newton's method. A ``start`` from like data also fixes the penalty.

        Otherwise the penalty is tuned between the first steps, so `maximise` cannot take them.
        """
        weight = np.ones(len(level)) if weight is None else weight
        observed = (level == np.arange(levels)[:, None]) * weight  # level × row, as are the logs
        x = np.asfortranarray(x)
        tuning = _ROUNDS if start is None and block.max() >= 0 else 0
        penalty = _first_penalty(block) if start is None else start.penalty
        beta = np.zeros((levels - 1, x.shape[1])) if start is None else start.coefficients

        def objective(at: Floats, logs: Floats) -> float:
            return float(np.vdot(observed, logs) - np.vdot(penalty * at, at) / 2)

        logs = log_chances(x, beta).T
        for iteration in range(tuning + 50):
            chance = np.exp(logs[1:])
            precision = _information(x, chance, weight)
            precision.flat[:: len(precision) + 1] += np.concatenate([penalty] * (levels - 1))
            gradient = (observed[1:] - chance * weight) @ x - penalty * beta
            step = np.linalg.solve(precision, gradient.ravel()).reshape(beta.shape)
            if iteration >= tuning and np.vdot(step, gradient) < 1e-10:
                break
            before, logs = objective(beta, logs), log_chances(x, beta + step).T
            while objective(beta + step, logs) < before - 1e-9:
                step /= 2
                logs = log_chances(x, beta + step).T
            beta = beta + step
            if iteration < tuning:
                effective = 1 - penalty * np.diag(np.linalg.inv(precision)).reshape(beta.shape)
                penalty = _next_penalty(
                    penalty, block, effective.sum(axis=0), (beta**2).sum(axis=0)
                )
        return cls(beta, penalty, np.asarray(np.linalg.cholesky(precision), float))

    def left_out(self, x: Floats, level: Ints, weight: Floats) -> Floats:
        """How each fitted row's log odds would change without it, by one Newton step."""
        odds, columns = self.coefficients.shape
        covariance = linalg.cho_solve((self.root, True), np.eye(odds * columns))
        blocks = covariance.reshape(odds, columns, odds, columns)
        halves = np.tensordot(x * weight[:, None], blocks, (1, 1))
        hat = np.einsum("iklb,ib->ikl", halves, x)
        chance = np.exp(log_chances(x, self.coefficients))[:, 1:, None]
        variance = chance * (np.eye(odds) - chance.swapaxes(1, 2))
        residual = (level[:, None] == np.arange(1, odds + 1))[:, :, None] - chance
        return np.asarray(-np.linalg.solve(np.eye(odds) - hat @ variance, hat @ residual)[:, :, 0])

    def draw(self, rng: np.random.Generator) -> Floats:
        """Coefficients from the normal approximation to their posterior, given the penalty."""
        noise = with_precision(self.root, rng.standard_normal(len(self.root)))
        return self.coefficients + noise.reshape(self.coefficients.shape)


def log_chances(x: Floats, coefficients: Floats) -> Floats:
    """Row × level: the log of each level's chance under a `Multinomial`'s coefficients."""
    odds = np.zeros((len(coefficients) + 1, len(x)))  # long rows are far quicker to sum
    odds[1:] = coefficients @ x.T
    odds -= odds.max(axis=0)
    odds -= np.log(np.exp(odds).sum(axis=0))
    return odds.T


def _first_penalty(block: Ints) -> Floats:
    """Each coefficient's prior precision before the hinges' are chosen."""
    return np.where(
        block == INTERCEPT, _OF_INTERCEPT, np.where(block == LINEAR, _OF_LINEAR, _FIRST)
    )


def _next_penalty(penalty: Floats, block: Ints, effective: Floats, squares: Floats) -> Floats:
    group = block - INTERCEPT  # which is the lowest
    count, size = np.bincount(group, effective), np.bincount(group, squares)
    chosen = np.minimum(np.maximum(count / np.maximum(size, 1e-300), _LEAST), _MOST)
    return np.where(block >= 0, chosen[group], penalty)


def _information(x: Floats, chance: Floats, weight: Floats) -> Floats:
    """``chance`` is level × row, without the first level."""
    if len(chance) == 1:
        return np.asarray((x.T * (weight * chance * (1 - chance))) @ x)
    scaled = (chance[:, None] * x.T).reshape(-1, len(x))
    own = [(x.T * (weight * p)) @ x for p in chance]
    return np.asarray(linalg.block_diag(*own) - (scaled * weight) @ scaled.T)


def with_precision(root: Floats, noise: Floats) -> Floats:
    """Turn standard normals into a vector whose precision has this lower Cholesky factor."""
    return np.asarray(np.linalg.solve(root.T, noise))


class WorkingModel:
    """A factor's multinomial regression, and normal regressions of some amounts given its level.

    Parameters
    ----------
    v, weight
        The measured people's predictors and weights.
    level
        Theirs, from 0, or −1 for one that is too rare to model. There may be only one.
    amounts
        Person × amount, about standardised. There may be none.

    Attributes
    ----------
    x, residuals
        The columns of the normal regressions, and what they leave of the amounts.
    by_level
        Level × amount: what each level adds to the mean.
    """

    def __init__(self, v: Floats, level: Ints, amounts: Floats, weight: Floats) -> None:
        self._basis, self._level, self._weight = SplineBasis.of(v), level, weight
        x, block, levels = self._basis.expand(v), self._basis.block, int(level.max()) + 1
        self._odds, used = None, level >= 0
        if levels > 1:
            self._odds = Multinomial.of(x[used], block, level[used], levels, weight[used])
        self.x = np.column_stack([x, level[:, None] == np.arange(1, levels)])
        blocks = np.append(block, np.full(levels - 1, LINEAR))
        self._means = NormalRegression.each(self.x, blocks, amounts, weight)
        coefficients = np.reshape([fit.coefficients for fit in self._means], (-1, len(blocks))).T
        self.residuals = amounts - self.x @ coefficients
        self._slopes = coefficients[: len(block)]
        self.by_level = np.pad(coefficients[len(block) :], ((1, 0), (0, 0)))

    def log_odds(self, v: Floats) -> Floats:
        """Person × level, against the first."""
        if self._odds is None:
            return np.zeros((len(v), 1))
        return np.pad(self._basis.predict(v, self._odds.coefficients.T), ((0, 0), (1, 0)))

    def mean(self, v: Floats) -> Floats:
        """Person × amount, at the first level."""
        return self._basis.predict(v, self._slopes)

    def leave_one_out(self) -> tuple[Floats, Floats]:
        """How each measured person's log odds, and their means, would change without them."""
        odds, used = np.zeros((len(self.x), len(self.by_level))), self._level >= 0
        if self._odds is not None:
            x = self.x[used, : len(self._slopes)]
            odds[used, 1:] = self._odds.left_out(x, self._level[used], self._weight[used])
        leverages = [fit.leverage(self.x, self._weight) for fit in self._means]
        leverage = np.reshape(leverages, (-1, len(self.x))).T
        return odds, -self.residuals * leverage / (1 - leverage)


_UNLIKELY = 1e-5
_MATERIAL = 0.05  # a share of the residual variance


def differs_between(group: Ints, y: Floats, x: Floats) -> bool:
    """An analysis of variance of y's residuals on x, in which the groups must also explain much."""
    residuals = y - x @ np.linalg.lstsq(x, y)[0]
    group = np.unique(group, return_inverse=True)[1]
    total, between = (
        residuals @ residuals,
        np.sum(np.bincount(group, residuals) ** 2 / np.bincount(group)),
    )
    among, within = group.max(), len(y) - x.shape[1] - group.max()
    if min(among, within) < 1 or total < 1e-12:
        return False
    share = min(float(between / total), 1.0)
    beyond_chance = 1 - (1 - share) * (among + within) / within
    p = special.betainc(within / 2, among / 2, 1 - share)
    return bool(p < _UNLIKELY and beyond_chance > _MATERIAL)
