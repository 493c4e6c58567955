"""The mode of the latent field given θ, and the simplified Laplace correction.

`riskset.latent.laplace_approximation` has the notation. A model with no κ has a noise of 0.

Newton's method needs only each cell's score, cases − μ, and its weight, μ. So in a cell with a
censored count, μ stands for minus the second derivative, and the cases for that plus the score.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from riskset.core.compiled import compiled, compiled_part, compiled_sums
from riskset.core.simd import add, dot, exp
from riskset.data.arrays import Floats
from riskset.latent.kernels.packed import Censored, Packed
from riskset.latent.kernels.products import (
    factorise,
    gram,
    solve,
    times,
    transposed_times,
    variances,
)

_NEGLIGIBLE = 1e-18  # a chance, over the largest between the bounds
_FAR = 100  # a squared distance from the mean, in sds

_MOST_FACTORISATIONS, _MOST_HALVINGS = 200, 60
_GAIN = 1e-9  # twice the rise in log density that a step promises; under this, the search ends
_NEARLY = 1e-8  # after a step of this gain, the next should be under `_GAIN`
_PROGRESS = 0.2  # a factorisation is used for as long as it cuts each gain to this share
_FAINT = 0.003  # the data's information on a coefficient, over the prior's


@compiled
def interval(log_mean: float, lower: float, upper: float) -> tuple[float, float, float, float]:
    """Log P, its derivative, and minus its second and third. For one count those two are μ.

    With P the chance of a count from a to b, and p that of one count, the derivative of P in log μ
    is a·p(a) − μ·p(b). The others follow from that of p(k), which is (k − μ)·p(k).
    """
    mean = np.exp(log_mean)
    if not mean < np.inf:
        return -np.inf, 0.0, 0.0, 0.0
    if lower < mean < upper and min(mean - lower, upper - mean) ** 2 > _FAR * (mean + _FAR):
        return 0.0, 0.0, 0.0, 0.0
    likeliest = min(max(np.floor(mean), lower), upper)
    total, first, k = 1.0, 1.0, likeliest
    while k > lower and first > _NEGLIGIBLE:
        first *= k / mean
        total, k = total + first, k - 1
    first *= k == lower
    last, k = 1.0, likeliest
    while k < upper and last > _NEGLIGIBLE:
        last *= mean / (k + 1)
        total, k = total + last, k + 1
    last *= k == upper

    log_chance = likeliest * log_mean - mean - math.lgamma(likeliest + 1) + np.log(total)
    below, above = lower * first / total, mean * last / total
    score = below - above
    low, high = lower - mean - score, k + 1 - mean - score
    weight = above * high - below * low
    skew = above * high**2 - below * low**2 + score * (mean - weight)
    return log_chance, score, min(max(weight, 0.0), mean), skew


@compiled
def intervals(log_mean: Floats, lower: Floats, upper: Floats) -> Floats:
    """`interval` for a matrix with a column for each pair of bounds, along a new first axis."""
    found = np.empty((4, *log_mean.shape))
    for i in range(len(log_mean)):
        for j in range(len(lower)):
            terms = interval(log_mean[i, j], lower[j], upper[j])
            for order in range(4):
                found[order, i, j] = terms[order]
    return found


class Problem(NamedTuple):
    """The data, and the prior given θ: the mean and precision of x, and the variance of κ.

    ``cases`` and ``exposure`` are those of the exact counts, and ``log_exposure`` that of each
    ``censored`` one. The loops write the stand-ins for the cases in ``working``, which may be
    ``cases`` itself if nothing is censored.
    """

    cases: Floats
    all_cases: float
    exposure: Floats
    censored: Censored
    log_exposure: Floats
    working: Floats
    mean: Floats
    precision: Floats
    noise: float


class _Place(NamedTuple):
    """A value of the field with its η, or a step in all three."""

    x: Floats
    kappa: Floats
    eta: Floats


class _Curvature(NamedTuple):
    """The precision of x: a factor for the coefficients that are ``linked``, and its diagonal."""

    linked: NDArray[np.uintp]
    factor: Floats
    diagonal: Floats


@compiled
def find_conditional_mode(
    z: Packed, problem: Problem, x: Floats, kappa: Floats, guide: Floats
) -> tuple[float, Floats, Floats, Floats, Floats]:
    """Move x and κ to the mode, by Newton's method.

    The information of a nearby θ may ``guide`` the first steps, unless it is empty. They need only
    point the right way, so they ignore the links of coefficients on which the data are faint.
    The search always ends with the exact curvature, and most often makes it just once.

    Returns the log of the integral over the field, without the prior's constants, or NaN if the
    search fails; the factor of the precision; the upper triangle of the information; η; and μ.
    """
    place, mu = _Place(x, kappa, times(z, x)), np.empty(len(problem.cases))
    if problem.noise:
        add(place.eta, 1.0, kappa)
    height, borrowed = _height(problem, place, mu), len(guide) > 0
    information = np.empty((len(x), len(x)))
    for _ in range(_MOST_FACTORISATIONS):
        if borrowed:
            curvature = _curvature(guide, problem.precision, _FAINT)
        else:
            gram(z, _weights(problem.noise, mu), information)
            curvature = _curvature(information, problem.precision, -np.inf)
        if factorise(curvature.factor):
            enough = -np.inf if borrowed else _GAIN
            step, gain = _step(z, problem, place, mu, curvature, enough)
            if gain < enough:
                log_root = _log_root_determinant(curvature.factor, problem.noise, mu)
                return height - log_root, curvature.factor, information, place.eta, mu
            while True:
                height, whole = _advance(problem, place, step, height, mu)
                if gain < _NEARLY or not whole:
                    break
                last = gain
                step, gain = _step(z, problem, place, mu, curvature, -np.inf)
                if not gain < _PROGRESS * last:
                    break
        elif not borrowed:
            break
        borrowed = False
    return np.nan, information, information, place.eta, mu


@compiled_sums
def mean_correction(
    z: Packed, problem: Problem, eta: Floats, mu: Floats, covariance: Floats
) -> tuple[Floats, Floats, float]:
    """The mean less the mode, for x and for κ; and the log density's slope in the log sd of κ."""
    noise = problem.noise
    smooth, pull = variances(z, covariance), mu.copy()  # which begins as minus the third derivative
    for j, i in enumerate(problem.censored.cell):
        _, _, weight, skew = _censored(problem, j, eta)
        pull[i] += skew - weight
    for i in range(len(mu)):
        kept = 1 / (1 + noise * mu[i])
        pull[i] = -pull[i] * kept**2 * (kept * smooth[i] + noise) / 2
    x_shift = covariance @ transposed_times(z, pull)
    kappa_shift, slope = np.zeros(len(mu) if noise else 1), 0.0
    if noise:
        moved = times(z, x_shift)
        for i in range(len(mu)):
            kept, residual = 1 / (1 + noise * mu[i]), problem.working[i] - mu[i]
            kappa_shift[i] = noise * (pull[i] - kept * mu[i] * moved[i])
            slope += residual * (noise * residual + 2 * kappa_shift[i])
            slope += kept - 1 + noise * (mu[i] * kept) ** 2 * smooth[i]
    return x_shift, kappa_shift, slope


@compiled_part
def _height(problem: Problem, place: _Place, mu: Floats) -> float:
    """The log density up to a constant. It also writes μ."""
    cases, exposure, eta, height = problem.cases, problem.exposure, place.eta, 0.0
    for i in range(len(mu)):
        mu[i] = exposure[i] * exp(eta[i])
        height += cases[i] * eta[i] - mu[i]
    for i in problem.censored.cell:
        problem.working[i] = cases[i]
    for j, i in enumerate(problem.censored.cell):
        log_chance, score, weight, _ = _censored(problem, j, eta)
        height += log_chance
        mu[i] += weight
        problem.working[i] += weight + score
    for j in range(len(place.x)):
        height -= problem.precision[j] * (place.x[j] - problem.mean[j]) ** 2 / 2
    if problem.noise:
        height -= dot(place.kappa, place.kappa) / (2 * problem.noise)
    return height


@compiled_part
def _censored(problem: Problem, j: int, eta: Floats) -> tuple[float, float, float, float]:
    counts = problem.censored
    return interval(problem.log_exposure[j] + eta[counts.cell[j]], counts.lower[j], counts.upper[j])


@compiled_part
def _weights(noise: float, mu: Floats) -> Floats:
    """kμ."""
    weights = np.empty(len(mu))
    for i in range(len(mu)):
        weights[i] = mu[i] / (1 + noise * mu[i])
    return weights


@compiled_part
def _curvature(information: Floats, precision: Floats, faint: float) -> _Curvature:
    """The precision of x, ready to be factorised."""
    linked, diagonal, count = np.empty(len(precision), np.uintp), np.empty(len(precision)), 0
    for j in range(len(precision)):
        diagonal[j] = information[j, j] + precision[j]
        if not information[j, j] < faint * precision[j]:
            linked[count] = j
            count += 1
    matrix = np.empty((count, count))
    for j in range(count):
        row, own = information[linked[j]], matrix[j]
        own[j] = diagonal[linked[j]]
        for k in range(np.uintp(j + 1), np.uintp(count)):
            own[k] = row[k if count == len(row) else linked[k]]
    return _Curvature(linked[:count], matrix, diagonal)


@compiled_part
def _step(
    z: Packed, problem: Problem, place: _Place, mu: Floats, curvature: _Curvature, enough: float
) -> tuple[_Place, float]:
    """Newton's step with this curvature, and its gain. If that is under ``enough``, no step."""
    noise, cases, gain = problem.noise, problem.working, 0.0
    residual, kappa = np.empty(len(mu)), np.zeros(len(place.kappa))
    for i in range(len(mu)):
        residual[i] = cases[i] - mu[i]
    if noise:  # the step in κ if x stood still, and the residuals that it would leave
        for i in range(len(mu)):
            own = noise * residual[i] - place.kappa[i]  # σ² times the gradient in κ
            kappa[i] = own / (1 + noise * mu[i])
            gain += kappa[i] * own
            residual[i] -= mu[i] * kappa[i]
        gain /= noise
    slope = transposed_times(z, residual)
    for j in range(len(slope)):
        slope[j] -= problem.precision[j] * (place.x[j] - problem.mean[j])
    x = _divided(slope, curvature)
    gain += dot(slope, x)
    if gain < enough:
        return place, gain
    eta = times(z, x)
    if noise:
        for i in range(len(mu)):
            kappa[i] -= noise * mu[i] / (1 + noise * mu[i]) * eta[i]
            eta[i] += kappa[i]
    return _Place(x, kappa, eta), gain


@compiled_part
def _divided(slope: Floats, curvature: _Curvature) -> Floats:
    """The inverse of the curvature, times the slope."""
    linked = curvature.linked
    x, part = np.empty(len(slope)), np.empty(len(linked))
    for j in range(len(slope)):
        x[j] = slope[j] / curvature.diagonal[j]
    for j in range(len(linked)):
        part[j] = slope[linked[j]]
    solve(curvature.factor, part)
    for j in range(len(linked)):
        x[linked[j]] = part[j]
    return x


@compiled_part
def _advance(
    problem: Problem, place: _Place, step: _Place, height: float, mu: Floats
) -> tuple[float, bool]:
    """Move along a step, halving it until it climbs. The new height, and whether it went whole."""
    floor = height - 1e-12 * (abs(height) + problem.all_cases)  # allows for rounding
    trial = _Place(np.empty(len(place.x)), np.empty(len(place.kappa)), np.empty(len(mu)))
    size = 1.0
    for _ in range(_MOST_HALVINGS):
        _move(place, size, step, trial)
        reached = _height(problem, trial, mu)
        if reached >= floor:
            _move(place, size, step, place)
            return reached, size == 1
        size /= 2
    return _height(problem, place, mu), False


@compiled_part
def _move(start: _Place, size: float, step: _Place, end: _Place) -> None:
    for part in range(3):
        old, change, new = start[part], step[part], end[part]
        for i in range(len(new)):
            new[i] = old[i] + size * change[i]


@compiled_part
def _log_root_determinant(factor: Floats, noise: float, mu: Floats) -> float:
    """Half the log determinant of the whole field's precision, with κ in units of its prior sd."""
    total = 0.0
    for j in range(len(factor)):
        total += np.log(factor[j, j])
    if noise:
        product = 1.0  # a logarithm costs as much as dozens of products
        for i in range(len(mu)):
            product *= 1 + noise * mu[i]
            if product > 1e100:
                total, product = total + np.log(product) / 2, 1.0
        total += np.log(product) / 2
    return total
