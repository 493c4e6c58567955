"""A `LatentModel` in PyMC, and its posterior from the draws of NUTS.

Coefficients that the data pin down are best sampled as they are, and those that the prior governs
are best divided by their sd. Here each is written as m + s·z, where m and s are its mean and sd
given the hyperparameters, under a rough Gaussian approximation. That slides between the two as the
hyperparameters move, and z stays near a standard normal. It is only a change of variables: the
posterior is exact however poor the approximation.
"""

from collections.abc import Iterator
from functools import cached_property
from typing import Any

import numpy as np
from scipy import linalg, special

from riskset.data.arrays import Floats
from riskset.latent.laplace_approximation import LaplaceApproximation
from riskset.latent.marginals import Marginals, SampledMarginals
from riskset.latent.model import LatentModel
from riskset.latent.model_matrix import ModelMatrix
from riskset.latent.posterior import JointDraws, Posterior
from riskset.latent.priors import FISHER_VARIANCE, FisherZ, PenalisedComplexity, SdPrior
from riskset.mcmc.sampling import Draws, Sampling, as_variable, import_quietly, run_nuts

_MOST_TERMS = 100
_NEVER = 1e15  # a count, or minus the log of a chance

_AT_ONCE = 2_000_000  # numbers in a matrix of draws by cells


def build_pymc_model(pilot: LaplaceApproximation) -> Any:
    """The model, with the variables ``state`` (x, then the hyperparameters) and ``kappa``."""
    pm, pt, model = import_quietly("pymc"), import_quietly("pytensor.tensor"), pilot.model
    vague, free = np.flatnonzero(model.vague), np.flatnonzero(~model.vague)
    rotation, information, pull = _independent_directions(pilot)
    precision = np.linalg.inv(pilot.covariance)
    given = np.linalg.inv(precision[np.ix_(vague, vague)])
    follow = -given @ precision[np.ix_(vague, free)]

    with pm.Model() as built:
        values, variance = _hyperparameters(model, pilot.theta)
        standard = pm.Flat("standardised", shape=model.width)
        spread = (1 / variance + information) ** -0.5
        rotated = spread * (spread * pull + standard[len(vague) :])
        penalised = pt.dot(rotation, rotated)
        fixed = pilot.mode.x[vague] + pt.dot(follow, penalised - pilot.mode.x[free])
        fixed += pt.dot(np.linalg.cholesky(given), standard[: len(vague)])
        x = pt.concatenate([fixed, penalised])[np.argsort(np.append(vague, free))]
        pm.Potential(
            "fixed prior", -pt.sum(((fixed - model.mean[vague]) / model.sd[vague]) ** 2) / 2
        )
        pm.Potential("effect prior", _log_prior(rotated, variance, spread))

        eta = pt.dot(model.fixed.basis, x[model.fixed_span])[model.fixed.index]
        for name, effect in model.effects.items():
            eta += pt.dot(effect.basis, x[model.spans[name]])[effect.index]
        if model.noise is not None:
            score, mu, _ = pilot.derivatives
            spread = (1 / values[-1] ** 2 + mu) ** -0.5
            lean = score + mu * (pilot.predictor - eta)
            kappa = spread * (spread * lean + pm.Flat("standardised noise", shape=len(mu)))
            pm.Potential("noise prior", _log_prior(kappa, values[-1] ** 2, spread))
            eta += pm.Deterministic("kappa", kappa)
        cases, _, exposure, censored, log_exposure = model.observations
        pm.Potential("likelihood", pt.sum(cases * eta - exposure * pt.exp(eta)))
        if len(censored.cell):
            log_mean = eta[censored.cell] + log_exposure
            pm.Potential("censored counts", _log_chance(log_mean, censored.lower, censored.upper))
        pm.Deterministic("state", pt.concatenate([x, pt.stack(values)]) if values else x)
    return built


def _log_chance(log_mean: Any, lower: Floats, upper: Floats) -> Any:
    """That every count is within its bounds: by adding its chances, or if many, from the tails."""
    pt, total = import_quietly("pytensor.tensor"), 0.0
    if len(j := np.flatnonzero(upper - lower < _MOST_TERMS)):
        k = lower[j, None] + np.arange((upper - lower)[j].max() + 1)
        constants = np.where(k <= upper[j, None], -special.gammaln(k + 1), -_NEVER)
        sums = pt.logsumexp(k * log_mean[j][:, None] + constants, axis=1)
        total += pt.sum(sums - pt.exp(log_mean[j]))
    if len(j := np.flatnonzero(upper - lower >= _MOST_TERMS)):
        mean, first, beyond = pt.exp(log_mean[j]), lower[j], np.minimum(upper[j] + 1, _NEVER)
        from_first = pt.where(first > 0, pt.gammainc(np.maximum(first, 1), mean), 1.0)
        before_first = pt.where(first > 0, pt.gammaincc(np.maximum(first, 1), mean), 0.0)
        by_upper_tails = from_first - pt.gammainc(beyond, mean)
        by_lower_tails = pt.gammaincc(beyond, mean) - before_first
        total += pt.sum(pt.log(pt.where(mean < beyond, by_upper_tails, by_lower_tails)))
    return total


def _hyperparameters(model: LatentModel, theta: Floats) -> tuple[list[Any], Any]:
    """The sds and correlations, and the prior variance of each penalised coefficient."""
    pm, pt = import_quietly("pymc"), import_quietly("pytensor.tensor")
    values, log_variance = [], pt.as_tensor(2 * np.log(model.sd[~model.vague]))
    for h, start in zip(model.hyperparameters, theta, strict=True):
        governs, common = h.governs[~model.vague], h.common[~model.vague]
        if not isinstance(h.prior, FisherZ):
            values.append(_sd(as_variable(h.name), h.prior, h.prior.value(start)))
            log_variance += 2.0 * governs * pt.log(values[-1])
        else:
            sd, groups = np.sqrt(FISHER_VARIANCE), h.prior.groups
            z = pm.Normal(f"Fisher z for {h.name}", 0, sd, initval=sd * start)
            total = pt.exp(z) + groups - 1
            values.append(pm.Deterministic(h.name, (pt.exp(z) - 1) / total))
            log_variance += 1.0 * governs * (pt.log(groups / total) + 1.0 * common * z)
    return values, pt.exp(log_variance)


def _sd(name: str, prior: SdPrior, start: float) -> Any:
    pm = import_quietly("pymc")
    if isinstance(prior, PenalisedComplexity):
        return pm.Exponential(name, prior.rate, initval=start)
    precision = pm.Gamma(f"precision for {name}", prior.shape, prior.rate, initval=start**-2)
    return pm.Deterministic(name, precision**-0.5)


def _log_prior(value: Any, variance: Any, spread: Any) -> Any:
    """The normal log density, with the Jacobian of the change of variables."""
    pt = import_quietly("pytensor.tensor")
    return pt.sum(pt.log(spread) - (value**2 / variance + pt.log(variance)) / 2)


def _independent_directions(pilot: LaplaceApproximation) -> tuple[Floats, Floats, Floats]:
    """Rotate each set of coefficients that share a prior sd, so that the data separate them.

    Returns the rotation, and along each new direction the data's information and score at 0.
    """
    free = np.flatnonzero(~pilot.model.vague)
    masks = [h.governs * (1 + h.common) for h in pilot.model.hyperparameters]
    kind = np.unique(np.array([np.zeros(len(pilot.mode.x)), *masks]), axis=1, return_inverse=True)
    rotation, (information, pull) = np.zeros((len(free), len(free))), np.zeros((2, len(free)))
    for k in np.unique(kind[1].ravel()[free]):
        places = np.flatnonzero(kind[1].ravel()[free] == k)
        j = free[places]
        variances, vectors = linalg.eigh(pilot.covariance[np.ix_(j, j)])
        rotation[np.ix_(places, places)] = vectors
        information[places] = np.maximum(1 / variances - pilot.precision[j], 0)
        pull[places] = (pilot.mode.x[j] + pilot.shift.x[j]) @ vectors / variances
    return rotation, information, pull


class SampledPosterior(Posterior):
    """Draws by NUTS."""

    def __init__(self, pilot: LaplaceApproximation, sampling: Sampling) -> None:
        self.model, self.top = pilot.model, pilot
        also = () if self.model.noise is None else ("kappa",)
        self.sampled = run_nuts(self.pymc_model, "state", sampling, also=also, accept=0.9)
        self._x, self._hyper = np.split(self.sampled.values, [self.model.width], axis=2)
        self.mean = _pooled(self._x).mean(axis=0)
        self.converged = self.sampled.mixed and not self.sampled.divergences
        self.description = (
            f"PyMC: {sampling.chains} chains of {self.sampled.iterations:,} draws by NUTS, "
            f"{self.sampled.divergences} divergences"
        )

    @cached_property
    def pymc_model(self) -> Any:
        """The model that was sampled."""
        return build_pymc_model(self.top)

    def __getstate__(self) -> dict[str, Any]:
        """Leave out the PyMC model, which pickle cannot carry. It is built again if wanted."""
        return {name: value for name, value in vars(self).items() if name != "pymc_model"}

    def covariance(self, rows: Floats) -> Floats:
        """The covariance matrix of ``rows @ x``."""
        gaps = (_pooled(self._x) - self.mean) @ rows.T
        return np.asarray(gaps.T @ gaps / len(gaps))

    def of_combinations(self, rows: Floats) -> Marginals:
        """The marginals of ``rows @ x``."""
        return SampledMarginals(_pooled(self._x) @ rows.T)

    def of_cells(self, noise: bool, skewed: bool = True) -> Marginals:
        """The marginals of η, with or without the overdispersion."""
        self._require_room_for_cells(len(_pooled(self._x)), len(self.model.cases))
        return SampledMarginals(self._eta(slice(None), noise))

    def of_design(self, design: ModelMatrix, unseen: Floats, skewed: bool) -> Marginals:
        """Every row has the same new normals, so that none depends on which others are asked."""
        x, sds = _pooled(self._x), _pooled(self._hyper)
        self._require_room_for_cells(len(x), len(design))
        normals = np.random.default_rng(0).standard_normal((len(x), 1))
        return SampledMarginals(design.times(x.T).T + np.sqrt(sds**2 @ unseen) * normals)

    def of_hyperparameters(self) -> Marginals:
        """The marginals of the sds and correlations."""
        return SampledMarginals(_pooled(self._hyper))

    def draws(self, count: int, seed: int) -> JointDraws:
        """The chains."""
        return JointDraws(self._x, self._hyper, self.sampled.diverging)

    def count_of_draws(self, count: int) -> int:
        """The length of all the chains."""
        return len(_pooled(self._x))

    def diagnostics(self, rows: Floats | None) -> dict[str, Floats]:
        """The bulk effective sample size and R-hat."""
        draws = Draws(self._hyper if rows is None else self._x @ rows.T, 0, np.nan)
        return {"ess": draws.ess, "r_hat": draws.r_hat}

    def _predictors(self) -> Iterator[tuple[Floats, Floats]]:
        count, size = len(_pooled(self._x)), max(1, _AT_ONCE // len(self.model.cases))
        for start in range(0, count, size):
            eta = self._eta(slice(start, start + size), True)
            yield np.full((len(eta), 1), 1 / count), eta

    def _eta(self, draws: slice, noise: bool) -> Floats:
        eta = self.model.design.times(_pooled(self._x)[draws].T).T
        if noise and self.model.noise is not None:
            eta += _pooled(self.sampled.others["kappa"])[draws]
        return eta


def _pooled(values: Floats) -> Floats:
    return values.reshape(values.shape[0] * values.shape[1], -1)
