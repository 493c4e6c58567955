"""The pilot fit to the measured people: its smooth functions, and the shape of its residuals.

Each smooth is a penalised regression on a `SplineBasis`. The pilot chooses the penalties. It
also has the event as a predictor, so that an excess of cases is not taken for a bend. The columns
are then turned so that their coefficients have independent standard normal priors, and the
directions that the penalty has all but removed are dropped.

The residuals are a mixture of two normals. Their mean is 0, and the mean of τ² is 1. The shift δ is
a parameter of the model, but the shares π and the widths τ are fixed by the pilot: left free, they
give a small sample's posterior several modes, between which no chain moves. Intervals do not allow
for the pilot's choices.
"""

from collections.abc import Sequence
from dataclasses import astuple, dataclass
from itertools import product
from typing import NamedTuple, Self

import numpy as np
from scipy import special

from riskset.data.arrays import Bools, Floats, Ints
from riskset.data.errors import DataError
from riskset.missing.working_model import (
    INTERCEPT,
    LINEAR,
    Multinomial,
    NormalRegression,
    SplineBasis,
    log_chances,
)

# The second component's share, and its sd over the first's.
_SHARES, _RATIOS = (0.05, 0.1, 0.2, 0.4, 0.6, 0.8), (1.25, 1.6, 2.0, 2.5, 3.2)
# A normal prior on the log odds of the one and the log of the other favours a mild departure.
_PRIOR_MEAN, _PRIOR_SD = np.array([-1.4, 0.4]), np.array([1.0, 0.35])
_ROUNDS = 20  # of EM
_NUMBERS_AT_ONCE = 15_000  # residuals times candidates, which then stay in the cache
_CERTAIN = 700.0  # log odds
_LEAST_SHARE = 0.1  # of a direction's posterior precision that must come from the data


@dataclass(frozen=True)
class SmoothFunctions:
    """Some functions that share their columns.

    Attributes
    ----------
    rows
        Column × person, for everyone.
    start, information
        Function × column: the pilot's coefficients, and about what the data say of each.
    """

    rows: Floats
    start: Floats
    information: Floats

    @classmethod
    def of(cls, x: Floats, penalty: Floats, coefficients: Floats, weights: Floats) -> Self:
        """Turn the columns. ``weights`` has each function's information from each measured row."""
        scaled, measured = x / np.sqrt(penalty), weights.shape[1]
        gram = (scaled[:measured].T * weights.max(axis=0)) @ scaled[:measured]
        information, turn = np.linalg.eigh(gram)
        turn = turn[:, information / (1 + information) > _LEAST_SHARE]
        rows = turn.T @ scaled.T
        start = coefficients * np.sqrt(penalty) @ turn
        return cls(rows, start, weights @ rows[:, :measured].T ** 2)

    @classmethod
    def absent(cls, people: int) -> Self:
        """No function at all."""
        return cls(np.zeros((0, people)), np.zeros((0, 0)), np.zeros((0, 0)))


@dataclass(frozen=True)
class Pilot:
    """The predictors of everyone, of whom the measured come first, and whether those are cases."""

    x: Floats
    block: Ints
    event: Bools

    @classmethod
    def of(cls, v: Floats, event: Bools) -> Self:
        """Place the knots among the measured."""
        basis = SplineBasis.of(v[: len(event)])
        return cls(basis.expand(v), basis.block, event)

    def odds(self, pattern: Ints) -> SmoothFunctions:
        """The log odds of each pattern against the first."""
        if not pattern.any():
            return SmoothFunctions.absent(len(self.x))
        x, block = self._with(self.event)
        fit = Multinomial.of(x, block, pattern, int(pattern.max()) + 1)
        chance = np.exp(log_chances(x, fit.coefficients))[:, 1:].T
        return SmoothFunctions.of(
            self.x, fit.penalty[:-1], fit.coefficients[:, :-1], chance * (1 - chance)
        )

    def mean(
        self, amounts: Floats, dummies: Floats
    ) -> tuple[SmoothFunctions, Floats, Floats, Floats]:
        """The mean of standardised amounts, in units that make their residuals uncorrelated.

        Also returns the shift for each of the ``dummies`` and the residuals in those units, and the
        lower triangular matrix that turns them back. Each predictor may bend as much as the amount
        that needs it most.
        """
        (x, block), k = self._with(self.event, dummies), len(self.block)
        _require_residuals(x[:, block < 0], amounts)
        penalty = np.min([fit.penalty for fit in NormalRegression.each(x, block, amounts)], axis=0)
        slopes = np.array(
            [fit.coefficients for fit in NormalRegression.each(x, block, amounts, None, penalty)]
        )
        residuals = amounts.T - slopes @ x.T
        covariance = residuals @ residuals.T / len(x)
        root = np.asarray(np.linalg.cholesky(covariance), dtype=float)
        inverse = np.asarray(np.linalg.inv(root), dtype=float)
        slopes, residuals = inverse @ slopes, inverse @ residuals
        smooth = SmoothFunctions.of(self.x, penalty[:k], slopes[:, :k], np.ones_like(residuals))
        return smooth, slopes[:, k + 1 :], residuals, root

    def spread(self, residuals: Floats) -> SmoothFunctions:
        """About the log of the residuals' size. Its straight terms are penalised too."""
        size = np.abs(residuals).mean(axis=0)
        size = size / size.mean() - 1
        varying = self.block != INTERCEPT
        if not varying.any():
            return SmoothFunctions.absent(len(self.x))
        x, block = self._with(self.event)
        block[:-1][varying] += 1  # so that LINEAR becomes the first of the penalised blocks
        fit = NormalRegression.of(x, block, size)
        centred = self.x[:, varying] - x[:, :-1][:, varying].mean(axis=0)
        penalty, slopes = fit.penalty[:-1][varying], fit.coefficients[None, :-1][:, varying]
        return SmoothFunctions.of(
            centred, penalty / fit.sd**2, slopes, np.full((1, len(x)), fit.sd**-2)
        )

    def _with(self, *others: Floats | Bools) -> tuple[Floats, Ints]:
        """The measured people's columns followed by some straight terms, and each one's block."""
        x = np.column_stack([self.x[: len(self.event)], *others]).astype(float)
        return x, np.append(self.block, np.full(x.shape[1] - len(self.block), LINEAR))


def _require_residuals(straight: Floats, amounts: Floats) -> None:
    residuals = amounts - straight @ np.linalg.lstsq(straight, amounts)[0]
    if np.linalg.eigvalsh(residuals.T @ residuals / len(amounts))[0] < 1e-10:
        raise DataError(
            f"Among the {len(amounts):,} measured people, the predictors and the other expensive "
            "covariates determine an expensive covariate exactly. Use fewer auxiliary variables, "
            "or compute that covariate for everyone."
        )


@dataclass(frozen=True)
class Components:
    """log π, x and τ, each as a column."""

    log_share: Floats
    place: Floats
    width: Floats

    @classmethod
    def of(cls, second: float, ratio: float) -> Self:
        """From the second's share, and its relative width."""
        share, width = np.array([1 - second, second]), np.array([1.0, ratio])
        width /= np.sqrt(share @ width**2)
        return cls(np.log(share)[:, None], np.array([[-second], [1 - second]]), width[:, None])

    @classmethod
    def single(cls) -> Self:
        """For a model with no amounts."""
        return cls(np.zeros((1, 1)), np.zeros((1, 1)), np.ones((1, 1)))


class Shape(NamedTuple):
    """Components, with the lower triangular U and the δ that fit U × residuals best."""

    components: Components
    whitener: Floats
    shift: Floats


def choose_shape(residuals: Floats) -> Shape:
    """The most probable shape for amount × person, which must be about standardised."""
    if not len(residuals):
        return Shape(Components.single(), np.zeros((0, 0)), np.zeros(0))
    choices = np.array(list(product(_SHARES, _RATIOS)))
    candidates = [Components.of(second, ratio) for second, ratio in choices]
    together = max(1, _NUMBERS_AT_ONCE // residuals.size)
    fits = [
        fit
        for start in range(0, len(candidates), together)
        for fit in _fit(candidates[start : start + together], residuals)
    ]
    scales = np.column_stack([special.logit(choices[:, 0]), np.log(choices[:, 1])])
    log_prior = -(((scales - _PRIOR_MEAN) / _PRIOR_SD) ** 2).sum(axis=1) / 2
    return fits[np.argmax(log_prior + [value for value, _ in fits])][1]


def _fit(candidates: Sequence[Components], residuals: Floats) -> list[tuple[float, Shape]]:
    """EM, from a δ that points the way of the skewness. Each entry of δ has prior variance 1/r.

    The candidates are fitted side by side, along the first axis of each array.
    """
    r, m = residuals.shape
    parts = Components(*map(np.array, zip(*map(astuple, candidates), strict=True)))
    skew = residuals @ (residuals**2).sum(axis=0) / m
    shift = np.tile(skew / max(float(np.linalg.norm(skew)), 1.0), (len(candidates), 1))[..., None]
    y, precision = np.tile(residuals, (len(candidates), 1, 1)), parts.width**-2
    regressors = np.concatenate([np.ones_like(parts.place), parts.place], axis=2)
    for _ in range(_ROUNDS):
        terms = _log_terms(parts, y, shift)
        second = 1 / (1 + np.exp(np.minimum(terms[:, 0] - terms[:, 1], _CERTAIN)))
        weight = np.stack([1 - second, second], axis=1) * precision
        gram = regressors.mT @ (regressors * weight.sum(axis=2, keepdims=True)) + np.diag([0.0, r])
        moment = regressors.mT @ (weight @ residuals.T)
        fitted = np.linalg.solve(gram, moment)
        squares = (residuals * weight.sum(axis=1, keepdims=True)) @ residuals.T - moment.mT @ fitted
        whitener = np.tril(np.linalg.inv(np.linalg.cholesky(squares / m)))
        centred = residuals - fitted[:, 0, :, None]
        y = whitener * centred if r == 1 else whitener @ centred  # NumPy's is slow with one row
        shift = whitener @ fitted[:, 1, :, None]
    terms = _log_terms(parts, y, shift)
    values = (
        np.logaddexp(terms[:, 0], terms[:, 1]).sum(axis=1) - r * (shift**2).sum(axis=(1, 2)) / 2
    )
    values += m * np.log(np.diagonal(whitener, axis1=1, axis2=2)).sum(axis=1)
    shapes = map(Shape, candidates, whitener, shift[..., 0])
    return list(zip(values.tolist(), shapes, strict=True))


def _log_terms(parts: Components, y: Floats, shift: Floats) -> Floats:
    """Candidate × component × person: the log of share times density, less a constant."""
    length = np.einsum("can,can->cn", y, y)[:, None]
    along = np.einsum("ca,can->cn", shift[..., 0], y)[:, None]
    precision, square = parts.width**-2, (shift**2).sum(axis=1, keepdims=True)
    constant = parts.log_share - y.shape[1] * np.log(parts.width)
    constant -= precision * parts.place**2 * square / 2
    return np.asarray(constant + precision * parts.place * along - precision / 2 * length)
