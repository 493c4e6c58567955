"""The arithmetic of meta-analysis, for single coefficients and for the several of one curve.

Centre i estimates y_i with covariance S_i, and its true effects vary around μ with covariance Ψ:

    W_i = (S_i + Ψ)⁻¹,    V = (Σ W_i)⁻¹,    μ = V Σ W_i y_i,    r_i = y_i − μ.

A spline's coefficients mean nothing one by one, and pooling them so gives a curve that depends on
the basis. They are pooled as a vector, by multivariate meta-analysis. With fixed-effects weights,

    E Σ W_i r_i r_i' = (k − 1) I + Σ (W_i − W_i V W_i) Ψ,

and solving that for Ψ is the matrix form of DerSimonian and Laird's estimator (Chen, Manning and
Dupuis, 2012). It is made symmetric, and its negative eigenvalues are set to 0 on the scale where V
is the identity, so that no basis matters there either. Paule and Mandel's is here the multiple of
that Ψ which brings Σ r_i' W_i r_i to its degrees of freedom. For one coefficient both are usual.

A few centres say little about a whole matrix Ψ. With normal limits, a true null of linearity was
rejected in 20% of simulated studies of five centres whose curves differ. So a curve has
Satterthwaite's (k − 1) / s² degrees of freedom, where s is the greatest share of its variance that
comes from Ψ. The test then rejected 0.2% to 7% of the time at 5%, with 2 to 20 centres that were
alike or unlike, and it has little power with two or three. A single coefficient has normal limits,
unless Hartung and Knapp's are chosen.

Arrays are block × centre × coefficient, so that thousands of blocks of one size are pooled at once.
There is no REML.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Self

import numpy as np

from riskset.data.arrays import Bools, Floats, Ints

TAU2 = {"dersimonian-laird": "DerSimonian-Laird", "paule-mandel": "Paule-Mandel"}
_MOST_STEPS = 100
_NEGLIGIBLE, _RIDGE = 1e-10, 1e-6  # eigenvalues, where the pooled variance is 1


@dataclass(frozen=True)
class WeightedMean:
    """W, V, μ and r at one value of Ψ. A centre with no estimate has no weight."""

    weight: Floats
    variance: Floats
    mean: Floats
    residual: Floats

    @classmethod
    def of(cls, estimates: Floats, covariances: Floats, known: Bools, between: Floats) -> Self:
        """Every block must be known in some centre."""
        weight = np.linalg.inv(covariances + between[:, None]) * known[..., None, None]
        variance = np.linalg.inv(weight.sum(axis=1))
        mean = np.einsum("bpq,bkqr,bkr->bp", variance, weight, estimates)
        return cls(weight, variance, mean, estimates - mean[:, None])

    @property
    def pulls(self) -> Floats:
        """W_i r_i."""
        return np.asarray(np.einsum("bkpq,bkq->bkp", self.weight, self.residual))

    @property
    def q(self) -> Floats:
        """Σ r_i' W_i r_i, which with fixed-effects weights is Cochran's Q."""
        return np.asarray(np.einsum("bkp,bkp->b", self.pulls, self.residual))

    @property
    def shares(self) -> Floats:
        """V W_i, the matrix by which each centre's estimates enter the mean."""
        return self.variance[:, None] @ self.weight


def dersimonian_laird(fixed: WeightedMean, centres: Floats) -> Floats:
    """Ψ by the method of moments. It is 0 for a block that one centre alone has."""
    identity, spare = np.eye(fixed.mean.shape[1]), (centres - 1)[:, None, None]
    excess = np.einsum("bkp,bkq->bpq", fixed.pulls, fixed.residual) - spare * identity
    slope = (fixed.weight - fixed.weight @ fixed.shares).sum(axis=1)
    between = np.linalg.solve(np.where(spare > 0, slope, identity), excess * (spare > 0))
    return _positive_part((between + between.swapaxes(1, 2)) / 2, fixed.variance)


def paule_mandel(at: Callable[[Floats], WeightedMean], shape: Floats, df: Floats) -> Floats:
    """The multiple of ``shape`` at which Q is ``df``. Q is convex, so Newton's steps only rise."""
    multiple = np.zeros(len(df))
    for _ in range(_MOST_STEPS):
        point = at(multiple[:, None, None] * shape)
        fall = np.einsum("bkp,bpq,bkq->b", point.pulls, shape, point.pulls)
        step = np.maximum(point.q - df, 0) / np.where(fall > 0, fall, np.inf)
        multiple += step
        if (step <= 1e-12 * multiple).all():
            break
    return multiple[:, None, None] * shape


@dataclass(frozen=True)
class PooledBlocks:
    """Some blocks of coefficients, each pooled by itself.

    Attributes
    ----------
    point
        The mean, with the weights that were asked for.
    between, cochran_q
        Ψ and Q, whichever the weights.
    inflation, df
        What V is to be multiplied by, which is 1 or Hartung and Knapp's factor if that is more; and
        its degrees of freedom.
    """

    point: WeightedMean
    between: Floats
    cochran_q: Floats
    inflation: Floats
    df: Floats


@dataclass(frozen=True)
class Method:
    """The arguments of `riskset.pool`."""

    effects: str
    tau2: str
    hartung_knapp: bool

    def __str__(self) -> str:
        if self.effects == "fixed":
            text = "Fixed effects"
        else:
            text = f"Random effects, with the {TAU2[self.tau2]} estimate of τ²"
        return f"{text}; Hartung-Knapp intervals" if self.hartung_knapp else text

    def pool(self, estimates: Floats, covariances: Floats) -> PooledBlocks:
        """A centre that lacks a block has NaN for it."""
        known, size = np.isfinite(estimates.sum(axis=2)), estimates.shape[2]
        estimates = np.where(known[..., None], estimates, 0)
        covariances = np.where(known[..., None, None], covariances, np.eye(size))

        def at(between: Floats) -> WeightedMean:
            return WeightedMean.of(estimates, covariances, known, between)

        centres, fixed = known.sum(axis=1), at(np.zeros((len(known), size, size)))
        between, df = dersimonian_laird(fixed, centres), size * (centres - 1)
        if self.tau2 == "paule-mandel":
            between = paule_mandel(at, between, df)
        point = at(between) if self.effects == "random" else fixed
        inflation = np.maximum(self.hartung_knapp * point.q / np.maximum(df, 1), 1)
        uncertain = np.full(len(df), float(self.hartung_knapp))
        if size > 1 and not self.hartung_knapp:
            left = np.linalg.eigvals(np.linalg.solve(point.variance, fixed.variance)).real
            uncertain = (1 - left.min(axis=1)) ** 2
        is_known = (centres == 1) | (uncertain < _NEGLIGIBLE)
        freedom = np.where(is_known, np.inf, (centres - 1) / np.maximum(uncertain, _NEGLIGIBLE))
        return PooledBlocks(point, between, fixed.q, inflation, freedom)


def joint_covariance(
    blocks: list[Ints], pooled: list[PooledBlocks], given: Floats, *, random: bool
) -> Floats:
    """The covariance of all the pooled coefficients, from each centre's S_i for them all.

    Each block keeps its own V. The correlations between blocks are those of Σ A_i S_i A_i', where
    A_i holds the blocks' shares, plus under ``random`` effects whatever the A_i r_i show beyond
    chance. Estimating each entry of Ψ by itself could give a contrast a negative variance.
    """
    centres, size = given.shape[:2]
    own, shares, pulls = np.eye(size), np.zeros(given.shape), np.zeros((centres, size))
    same_block, inflation = np.eye(size, dtype=bool), np.full(size, np.nan)
    for rows, found in zip(blocks, pooled, strict=True):
        square = rows[:, :, None], rows[:, None, :]
        own[square], same_block[square] = found.point.variance, True
        shares[:, *square] = found.point.shares.swapaxes(0, 1)
        pulls[:, rows] = np.einsum("bpq,bkq->kbp", found.point.variance, found.point.pulls)
        inflation[rows] = found.inflation[:, None]
    root = np.linalg.cholesky(own)
    unit = np.linalg.inv(root)
    shares, pulls = unit @ shares, pulls @ unit.T
    total = (shares @ given @ shares.swapaxes(1, 2)).sum(axis=0)
    if random:
        spread = pulls.T @ pulls * centres / (centres - 1)
        total += _positive_part(spread - total, total + _RIDGE * np.eye(size))
    rescale = root @ _power(total * same_block, -0.5)
    whole = rescale @ total @ rescale.T
    whole = np.where(same_block, own, (whole + whole.T) / 2)
    return np.asarray(whole * np.sqrt(np.outer(inflation, inflation)))


def _positive_part(matrix: Floats, scale: Floats) -> Floats:
    """With its negative eigenvalues set to 0, in the basis where ``scale`` is the identity."""
    root = np.linalg.cholesky(scale)
    unit = np.linalg.inv(root)
    positive = _power(unit @ matrix @ unit.swapaxes(-1, -2), 1)
    return np.asarray(root @ positive @ root.swapaxes(-1, -2))


def _power(matrix: Floats, exponent: float) -> Floats:
    """Of a symmetric matrix, within the directions in which it is positive."""
    sizes, axes = np.linalg.eigh(matrix)
    powers = np.where(sizes > _NEGLIGIBLE, np.maximum(sizes, _NEGLIGIBLE) ** exponent, 0)
    return np.asarray((axes * powers[..., None, :]) @ axes.swapaxes(-1, -2))
