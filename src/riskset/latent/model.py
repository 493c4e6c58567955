"""The description of a latent Gaussian model, which both engines read.

    cases_i ~ Poisson(exposure_i exp(η_i)),    η = Z x + κ.

The coefficients x hold the fixed effects and then each effect's coordinates. Given the
hyperparameters they are independent normals. κ is an optional independent normal for each
cell: the overdispersion. Some counts may be known only to lie between two bounds.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy import linalg

from riskset.data.arrays import Bools, Floats, Ints, for_loops
from riskset.data.memory import require_memory
from riskset.latent.censoring import Counts, Derivatives
from riskset.latent.kernels.packed import Censored
from riskset.latent.model_matrix import Block, Grouped, Levels, ModelMatrix
from riskset.latent.priors import (
    FISHER_VARIANCE,
    FisherZ,
    GammaPrecision,
    Normal,
    PenalisedComplexity,
    SdPrior,
)
from riskset.latent.random_walks import step_size, trend_shape, unscaled_step, walk_shapes

NOISE = "overdispersion"
_MATRICES = 20  # the size of x by x, as working copies
_USUAL_MATRICES = 60  # kept at the points of an integration, until their number is known
_ARRAYS = 25  # with a number for each cell


@dataclass(frozen=True)
class Effect:
    """A random walk over knots, or one for each group. Each sums to zero, unless it is ``free``.

    Attributes
    ----------
    order
        0 for independent values, 1 or 2 for a walk of that order.
    index
        Each cell's knot; with groups, ``group * len(knots) + knot``.
    correlated
        Whether the groups' walks are correlated, as in (4.7) of Tesfay (2019). They share one sd
        either way.
    slope
        The prior of a second-order walk's slope, for a unit of distance. By default it is vague.
    """

    name: str
    knots: Floats
    order: int
    index: Ints
    prior: SdPrior
    groups: int = 1
    correlated: bool = False
    slope: Normal | None = None

    @property
    def free(self) -> bool:
        """Whether its values are independent, with no constraint on their sum."""
        return self.order == 0 and not self.prior.sum_to_zero

    @cached_property
    def step(self) -> float:
        """The sd of a step over a unit of distance, when the effect's own sd is 1."""
        if self.free or not self.prior.scaled:
            return unscaled_step(self.knots, self.order)
        if self.order == 0:
            return float(np.sqrt(len(self.knots) / (len(self.knots) - 1)))
        return step_size(self.knots, self.order)

    @cached_property
    def spread(self) -> float:
        """What the sd is multiplied by, to give the sd of a coordinate that it governs."""
        if self.order == 0:
            return self.step
        return 1.0 if self.prior.scaled else self.step / step_size(self.knots, self.order)

    @cached_property
    def block(self) -> Block:
        """Its columns of Z.

        The coordinates describe the groups' mean and then contrasts among the groups. Those are
        independent whatever the correlation.
        """
        if self.order == 0:
            levels = Levels.of(self.index, len(self.knots), not self.free)
            if self.groups == 1:
                return levels
            own = levels.basis
        else:
            own = np.hstack([f(self.knots, self.order) for f in (trend_shape, walk_shapes)])
        if self.groups == 1:
            return Block(self.index, own)
        return Grouped.of(self.index, linalg.helmert(self.groups, full=True).T, own)

    @property
    def basis(self) -> Floats:
        """The effect at each knot of each group, as a function of its coordinates."""
        return self.block.basis

    @property
    def size(self) -> int:
        """The number of coordinates."""
        return self.groups * (len(self.knots) - 1 + self.free)

    @property
    def penalised(self) -> Bools:
        """The coordinates that the sd governs. The others are slopes."""
        return np.tile(np.arange(self.size // self.groups) >= self.order - 1, self.groups)

    @property
    def common(self) -> Bools:
        """The coordinates of the groups' mean."""
        return np.arange(self.size) < self.size // self.groups

    @property
    def prior_moments(self) -> Floats:
        """The prior mean and sd of each coordinate, as two rows, when the effect's own sd is 1."""
        slope = Normal() if self.slope is None else self.slope.of_line(float(self.knots.std()))
        moments = np.where(self.penalised, [[0.0], [self.spread]], [[0.0], [slope.sd]])
        moments[0, self.common & ~self.penalised] = slope.mean * self.groups**0.5  # as rotated
        return moments


@dataclass(frozen=True)
class Hyperparameter:
    """An sd or a correlation, and the coefficients that it governs.

    Attributes
    ----------
    governs, common
        Over the coefficients: those whose sd depends on it, and those of a mean over groups.
    """

    name: str
    prior: SdPrior | FisherZ
    governs: Bools
    common: Bools

    def log_factor(self, theta: float) -> Any:
        """What it adds to the log sd of each coefficient that it governs."""
        if not isinstance(self.prior, FisherZ):
            return math.log(self.prior.value(theta))
        share, groups = self.prior.share(theta), self.prior.groups
        own = np.where(self.common, share, (1 - share) / (groups - 1))
        return np.log(groups * own) / 2

    def log_slope(self, theta: float) -> Any:
        """The derivative of `log_factor`."""
        if not isinstance(self.prior, FisherZ):
            return self.prior.log_slope(theta)
        return np.sqrt(FISHER_VARIANCE) * (self.common - self.prior.share(theta)) / 2


class LatentModel:
    """Counts, exposures, fixed effects and random effects.

    Attributes
    ----------
    crude
        The log of all cases over all exposure. It is taken out of η and put into ``exposure``, so
        that the intercept's prior means the same in any unit of time.
    counts
        The exact ``cases`` with the censored counts. ``exposure`` is that of both together.
    width
        The length of x.
    spans
        Where in x the fixed effects lie, and each effect by name.
    vague
        The coefficients whose prior has no hyperparameter: the fixed effects and the slopes.
    mean, sd
        Each coefficient's prior mean, and its prior sd when every hyperparameter's sd is 1.
    hyperparameters
        In the order of θ. The sd of the overdispersion, if there is one, is the last.
    """

    def __init__(
        self,
        cases: Floats,
        exposure: Floats,
        fixed: Block,
        effects: Sequence[Effect],
        noise: SdPrior | None = None,
        fixed_priors: Sequence[Normal] | None = None,
        censored: Censored | None = None,
    ) -> None:
        self.width = width = fixed.basis.shape[1] + sum(effect.size for effect in effects)
        check_size(len(cases), width, engine=0)  # the engine checks its own needs later
        self.counts = Counts(for_loops(cases), Censored.none() if censored is None else censored)
        self.crude = crude_rate(self.counts.rough, exposure)
        self.cases, self.exposure = self.counts.cases, for_loops(exposure * np.exp(self.crude))
        self.fixed, self.effects, self.noise = fixed, {e.name: e for e in effects}, noise
        self.fixed_span = slice(0, start := fixed.basis.shape[1])
        self.spans: dict[str, slice] = {}
        self.hyperparameters: list[Hyperparameter] = []
        self.vague = np.ones(width, dtype=bool)
        of_fixed = np.transpose([(p.mean, p.sd) for p in fixed_priors or [Normal()] * start])
        self.mean, self.sd = np.hstack([of_fixed, *(e.prior_moments for e in effects)])
        for effect in effects:
            span = self.spans[effect.name] = slice(start, start := start + effect.size)
            governs, common = np.zeros((2, width), dtype=bool)
            governs[span], common[span] = effect.penalised, effect.common
            self.vague &= ~governs
            priors: dict[str, Any] = {"sd": effect.prior} if governs.any() else {}
            if priors and effect.correlated:
                priors["correlation"] = FisherZ(effect.groups)
            for kind, prior in priors.items():
                name = f"{kind} of {effect.name}"
                self.hyperparameters.append(Hyperparameter(name, prior, governs, common))
        if noise is not None:
            none = np.zeros(width, dtype=bool)
            self.hyperparameters.append(Hyperparameter(f"sd of {NOISE}", noise, none, none))

    @cached_property
    def design(self) -> ModelMatrix:
        """Z. It is slow to build for a large model, so it waits until the size has been checked."""
        return ModelMatrix([self.fixed, *(effect.block for effect in self.effects.values())])

    @cached_property
    def observations(self) -> tuple[Floats, float, Floats, Censored, Floats]:
        """The data, as the compiled loops read them."""
        censored, exposure = self.counts.censored, self.exposure
        log_exposure = np.log(censored.share * exposure[censored.cell])
        total = self.counts.rough.sum()
        return self.cases, total, exposure * self.counts.shown, censored, log_exposure

    def censored_terms(self, eta: Floats) -> Derivatives:
        """The log likelihood of each cell's censored counts, for η along the last axis."""
        return self.counts.of_censored(eta + np.log(np.where(self.exposure > 0, self.exposure, 1)))

    def values_of(self, name: str) -> Floats:
        """The matrix that turns x into one effect's value at each knot of each group."""
        basis = self.effects[name].basis
        rows = np.zeros((len(basis), self.design.width))
        rows[:, self.spans[name]] = basis
        return rows

    def natural(self, theta: Floats) -> Floats:
        """The sds and correlations, for θ along the last axis."""
        values = np.empty_like(theta)
        for j, hyperparameter in enumerate(self.hyperparameters):
            values[..., j] = hyperparameter.prior.value(theta[..., j])
        return values

    def log_sd(self, theta: Floats) -> Floats:
        """The log prior sd of each coefficient."""
        log_sd: Floats = np.log(self.sd)
        for at, h in zip(theta.tolist(), self.hyperparameters, strict=True):
            np.add(log_sd, h.log_factor(at), out=log_sd, where=h.governs)
        return log_sd

    def start(self, size: float = 0.1) -> Floats:
        """A θ from which to search: effects that vary by about ``size``, and no correlation."""
        theta = np.zeros(len(self.hyperparameters))
        for j, h in enumerate(self.hyperparameters):
            if not isinstance(h.prior, FisherZ):
                spread = self.sd[h.governs][0] if h.governs.any() else 1.0
                theta[j] = h.prior.theta(size / spread)
            if isinstance(h.prior, PenalisedComplexity):
                theta[j] = np.clip(theta[j], -3, 2)
            if isinstance(h.prior, GammaPrecision):
                theta[j] = max(theta[j], -1)
        return theta


def crude_rate(cases: Floats, exposure: Floats) -> float:
    """The log of all cases over all exposure."""
    return float(np.log(cases.sum() / exposure.sum()))


def check_size(
    cells: float, coefficients: float, engine: float | None = None, remedy: str = ""
) -> None:
    """Refuse a model that cannot fit in memory, along with the numbers that its engine keeps."""
    kept = _USUAL_MATRICES * coefficients**2 if engine is None else engine
    require_memory(
        _MATRICES * coefficients**2 + _ARRAYS * cells + kept,
        f"A model with {cells:,.0f} cells and {coefficients:,.0f} coefficients",
        "Use wider bands or intervals, fewer groups, or covariates with fewer distinct values."
        + remedy,
    )
