"""The marginal posterior under the normal or the flexible model, written in PyMC.

Under both, an unmeasured person's x'β is a mixture of normals, so one likelihood serves.
"""

from typing import Any, NamedTuple

import numpy as np

from riskset.bayes.flexible.model import FlexibleModel, Parameters, Rows
from riskset.bayes.flexible.unmeasured import (
    A_STEP,
    HIGHEST,
    LOWEST,
    S_STEP,
    WIDEST,
    survival_table,
)
from riskset.bayes.imputation_models import NormalModel
from riskset.bayes.marginal_posterior import MarginalPosterior
from riskset.bayes.marginal_sampler import WhitenedPosterior
from riskset.bayes.priors import Prior
from riskset.bayes.starting_values import Start
from riskset.data.arrays import Bools, Floats, Ints
from riskset.mcmc.sampling import Draws, Sampling, import_quietly, run_nuts

pm, pt = import_quietly("pymc"), import_quietly("pytensor.tensor")


class _Normals(NamedTuple):
    """Each unmeasured person's x'β, as a mixture. Arrays are component × pattern × person."""

    log_weight: Any
    mean: Any
    sd: Any | None  # there is none if every expensive covariate is a factor


def sample_pymc(posterior: MarginalPosterior, start: Start, sampling: Sampling) -> Draws:
    """Draw the standardised β with nutpie."""
    pymc_model = build_model(posterior, start, np.arange(len(start.beta)))
    return run_nuts(pymc_model, "beta_standard", sampling, jitter=False)


def build_model(posterior: MarginalPosterior, start: Start, order: Ints) -> Any:
    """The model, with its variables starting at the mode; ``order`` is the formula's, of terms."""
    model, prior = posterior.model, posterior.prior
    beta_0, gamma_0, log_jump_0 = posterior.split(WhitenedPosterior(posterior, start).mode)
    cohort, m = model.cohort, model.cohort.measured
    with pm.Model(coords={"term": [cohort.names[j] for j in order]}) as pymc_model:
        standard = _coefficients(prior, beta_0, order)
        pm.Deterministic("beta", standard / cohort.scale[order], dims="term")
        beta = standard[np.argsort(order)]

        log_jump = pm.Flat("log_jump", shape=len(log_jump_0), initval=log_jump_0)
        cumulative = pt.concatenate([pt.zeros(1), pt.cumsum(pt.exp(log_jump))])
        hazard = cumulative[cohort.windows.stop] - cumulative[cohort.windows.first]
        pm.Potential("jumps", pt.dot(cohort.deaths, log_jump))

        predictor = pt.dot(cohort.x, beta)
        measured = cohort.event[:m] * predictor - pt.exp(predictor) * hazard[cohort.window[:m]]
        pm.Potential("measured", measured.sum())

        if isinstance(model, FlexibleModel):
            normals = _flexible_model(model, model.parameters_at(gamma_0), beta)
        else:
            assert isinstance(model, NormalModel)  # the bootstrap was refused at the entrance
            normals = _normal_model(model, gamma_0, beta)
        if cohort.unmeasured:
            log_hazard = pt.log(pt.maximum(hazard, 1e-300))[cohort.window[m:]]
            pm.Potential("unmeasured", _integrated(normals, log_hazard, cohort.event[m:]))
    return pymc_model


def _coefficients(prior: Prior, initial: Floats, order: Ints) -> Any:
    shared = {"dims": "term", "initval": initial[order]}
    if prior.flat:
        return pm.Flat("beta_standard", **shared)
    sigma = prior.precision[order] ** -0.5
    if np.isinf(prior.df):
        return pm.Normal("beta_standard", sigma=sigma, **shared)
    return pm.StudentT("beta_standard", nu=prior.df, sigma=sigma, **shared)


def _integrated(normals: _Normals, log_hazard: Any, event: Bools) -> Any:
    """The log likelihood of the unmeasured, as in `riskset.bayes.flexible.unmeasured`."""
    (log_weight, mean, sd), case = normals, event.astype(float)
    if sd is None:
        terms = case * mean - pt.exp(mean + log_hazard)
    else:
        terms = case * (mean + sd**2 / 2) + _log_survival(mean + log_hazard + case * sd**2, sd)
    return pm.math.logsumexp(log_weight + terms, axis=(0, 1), keepdims=False).sum()


def _log_survival(a: Any, s: Any) -> Any:
    """The log of G(a, s), by the same spline as in the compiled likelihood."""
    table, near = survival_table(), pt.clip(a, LOWEST, HIGHEST)
    across, down = (near - LOWEST) / A_STEP, pt.clip(s, 0, WIDEST) / S_STEP
    j = pt.clip(pt.floor(across).astype("int64"), 0, table.shape[1] - 1)
    i = pt.clip(pt.floor(down).astype("int64"), 0, table.shape[0] - 1)
    x, y, cell = across - j, down - i, (i * table.shape[1] + j).ravel()
    h = 0.0
    for k in range(3, -1, -1):
        c0, c1, c2, c3 = (
            pt.as_tensor(table[:, :, k, power].ravel())[cell].reshape(a.shape) for power in range(4)
        )
        h = h * y + c0 + x * (c1 + x * (c2 + x * c3))
    return -pt.exp(h + a - near)


def _normal_model(model: NormalModel, mode: Floats, beta: Any) -> _Normals:
    """Add the normal model's parameters to the open model."""
    v = pm.Normal("v", shape=len(model.basis), initval=mode[:-1])
    chi2 = pm.ChiSquared("chi2", model.df, initval=float(model.df))
    b = beta[: model.cohort.q]
    size = b[0] * np.sqrt(model.psi[0, 0]) if len(model.psi) == 1 else pt.sqrt(b @ model.psi @ b)
    s = pm.Deterministic("s", size / pt.sqrt(chi2))
    mean = pt.dot(pt.dot(model.slopes, beta) + s * v, model.basis)
    return _Normals(0.0, mean[None, None], pt.abs(s))


def _flexible_model(model: FlexibleModel, mode: Parameters, beta: Any) -> _Normals:
    """Add the flexible model's parameters, and the measured values, to the open model."""
    at = Parameters(*map(_parameter, Parameters._fields, model.prior_sd, mode))
    parts, predictor, rows = model.components, model.predictor, model.unmeasured
    log_weight, r = parts.log_share[:, None], len(model.amounts)
    if mode.odds.size:
        chosen = _log_chances(at, model.measured)[model.pattern, np.arange(len(model.pattern))]
        pm.Potential("patterns", chosen.sum())
        log_weight = log_weight + _log_chances(at, rows)
    m = (beta[:, None, None] * predictor.fixed).sum(axis=0)[None]
    if not r:
        return _Normals(log_weight, m, None)
    whitener = pt.set_subtensor(pt.diag(pt.exp(at.diagonal))[np.tril_indices(r, -1)], at.lower)
    pm.Potential("amounts", _measured_amounts(model, at, whitener))
    level = pt.concatenate([pt.zeros((r, 1)), at.level], axis=1)
    slopes = (predictor.slopes * beta).sum(axis=2)
    by_amount = _times(slopes.T, predictor.multipliers)
    mean = (by_amount * (pt.dot(at.mean, rows.mean)[:, None] + level[:, :, None])).sum(axis=0)
    loadings = _times(pt.dot(slopes, pt.linalg.inv(whitener)).T, predictor.multipliers)
    loadings = loadings * _sigma(at, rows)
    m = m + mean + parts.place[:, None] * (at.shift[:, None, None] * loadings).sum(axis=0)
    s = parts.width[:, None] * pt.sqrt((loadings**2).sum(axis=0) + 1e-300)
    return _Normals(log_weight, m, s)


def _parameter(name: str, sd: Any, mode: Any) -> Any:
    """A variable with its prior, or an empty array if this model has no such part."""
    if not mode.size:
        return mode
    return pm.Normal(f"imputation_{name}", sigma=sd, shape=mode.shape, initval=mode)


def _times(matrix: Any, multipliers: Any) -> Any:
    """Amount × pattern × person, from amount × g."""
    return (matrix[:, :, None, None] * multipliers).sum(axis=1)


def _log_chances(at: Parameters, rows: Rows) -> Any:
    log_odds = pt.concatenate([pt.zeros((1, rows.odds.shape[1])), pt.dot(at.odds, rows.odds)])
    return log_odds - pm.math.logsumexp(log_odds, axis=0, keepdims=True)


def _sigma(at: Parameters, rows: Rows) -> Any:
    if not len(rows.spread):
        return pt.ones(rows.spread.shape[1])
    return pt.exp(pt.arcsinh(pt.dot(at.spread[0], rows.spread)))


def _measured_amounts(model: FlexibleModel, at: Parameters, whitener: Any) -> Any:
    parts, sigma = model.components, _sigma(at, model.measured)
    residual = model.amounts - pt.dot(at.mean, model.measured.mean)
    if len(model.dummies):
        residual = residual - pt.dot(at.level, model.dummies)
    y = pt.dot(whitener, residual) / sigma
    normal = pm.Normal.dist(parts.place[:, None] * at.shift[:, None], parts.width[:, None])
    terms = parts.log_share + pm.logp(normal, y[None]).sum(axis=1)
    jacobian = at.diagonal.sum() - len(model.amounts) * pt.log(sigma)
    return (pm.math.logsumexp(terms, axis=0, keepdims=False) + jacobian).sum()
