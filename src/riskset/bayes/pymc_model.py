"""The marginal posterior under the normal or the flexible model, written in PyMC."""

from typing import Any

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
from riskset.bayes.hamiltonian import prepare, refuse_if_spread
from riskset.bayes.imputation_models import NormalModel
from riskset.bayes.mixture import SPACING
from riskset.bayes.priors import Prior, Start
from riskset.data.arrays import Floats, Ints
from riskset.mcmc.sampling import Draws, Sampling, import_quietly, run_nuts

pm, pt = import_quietly("pymc"), import_quietly("pytensor.tensor")


def add_flexible(model: FlexibleModel, mode: Parameters, beta: Any, log_hazard: Any) -> None:
    """Add the parameters, the measured values and the unmeasured people to the open model."""
    at = Parameters(*map(_parameter, Parameters._fields, model.prior_sd, mode))
    parts, predictor, r = model.components, model.predictor, len(model.amounts)
    if mode.odds.size:
        chosen = _log_chances(at, model.measured)[model.pattern, np.arange(len(model.pattern))]
        pm.Potential("patterns", chosen.sum())

    # From here on, arrays are component × pattern × person.
    rows, case = model.unmeasured, model.cohort.event[model.cohort.measured :].astype(float)
    m, s = (beta[:, None, None] * predictor.fixed).sum(axis=0)[None], pt.zeros((1, 1, 1))
    if r:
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
    if model.cohort.unmeasured:
        a = m + log_hazard + case * s**2
        terms = parts.log_share[:, None] + case * (m + s**2 / 2)
        terms = terms + (_log_survival(a, s) if r else -pt.exp(a))
        if mode.odds.size:
            terms = terms + _log_chances(at, rows)
        pm.Potential("unmeasured", pm.math.logsumexp(terms, axis=(0, 1), keepdims=False).sum())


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


def _log_survival(a: Any, s: Any) -> Any:
    """The same spline as in the compiled likelihood."""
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


# A person's log cumulative hazard. Below this range they add nothing; above it they are impossible.
_LATTICE = np.arange(-25, 10, SPACING)


def build_model(model: NormalModel | FlexibleModel, prior: Prior, start: Start, order: Ints) -> Any:
    """The model, with its variables starting at the mode; ``order`` is the formula's, of terms."""
    posterior, whitening = prepare(model, prior, start)
    beta_0, gamma_0, log_jump_0 = posterior.split(whitening.mode)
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

        log_hazard = pt.log(pt.maximum(hazard, 1e-300))[cohort.window[m:]]
        if isinstance(model, FlexibleModel):
            add_flexible(model, model.parameters_at(gamma_0), beta, log_hazard)
        elif cohort.unmeasured:
            _add_normal(model, gamma_0, beta, log_hazard)
    return pymc_model


def _add_normal(model: NormalModel, mode: Floats, beta: Any, log_hazard: Any) -> None:
    """Add the normal model's parameters and the unmeasured people to the open model."""
    cohort, m, q = model.cohort, model.cohort.measured, model.cohort.q
    v = pm.Normal("v", shape=len(model.basis), initval=mode[:-1])
    chi2 = pm.ChiSquared("chi2", model.df, initval=float(model.df))
    b = beta[:q]
    size = b[0] * np.sqrt(model.psi[0, 0]) if q == 1 else pt.sqrt(b @ model.psi @ b)
    s = pm.Deterministic("s", size / pt.sqrt(chi2))
    mean = pt.dot(pt.dot(model.slopes, beta) + s * v, model.basis)
    # For a case, weighting the normal by exp(s u) shifts its mean by s.
    case = cohort.event[m:].astype(float)
    a = mean + log_hazard + case * s**2
    few = cohort.unmeasured <= len(_LATTICE)
    points = a if few else _LATTICE
    terms = model.log_weights - pt.exp(points[:, None] + s * model.nodes)
    survival = pm.math.logsumexp(terms, axis=1, keepdims=False)
    survival = survival if few else _interpolate(survival, a)
    pm.Potential("unmeasured", (case * (mean + s**2 / 2) + survival).sum())


def sample_pymc(
    model: NormalModel | FlexibleModel, prior: Prior, start: Start, sampling: Sampling
) -> Draws:
    """Draw the standardised β with nutpie."""
    pymc_model = build_model(model, prior, start, np.arange(len(start.beta)))
    draws = run_nuts(pymc_model, "beta_standard", sampling, jitter=False)
    refuse_if_spread(model, draws)
    return draws


def _coefficients(prior: Prior, initial: Floats, order: Ints) -> Any:
    shared = {"dims": "term", "initval": initial[order]}
    if prior.flat:
        return pm.Flat("beta_standard", **shared)
    sigma = prior.precision[order] ** -0.5
    if np.isinf(prior.df):
        return pm.Normal("beta_standard", sigma=sigma, **shared)
    return pm.StudentT("beta_standard", nu=prior.df, sigma=sigma, **shared)


def _interpolate(table: Any, a: Any) -> Any:
    """The cubic through the four nearest lattice points, as in the compiled likelihood."""
    position = (pt.clip(a, _LATTICE[1], _LATTICE[-4]) - _LATTICE[1]) / SPACING
    i = pt.clip(pt.floor(position).astype("int64"), 0, len(_LATTICE) - 4)
    x = position - i
    before, at, after, beyond = table[:-3], table[1:-2], table[2:-1], table[3:]
    linear = after - before / 3 - at / 2 - beyond / 6
    square = (before + after) / 2 - at
    cube = (beyond - before) / 6 + (at - after) / 2
    value = at[i] + x * (linear[i] + x * (square[i] + x * cube[i]))
    return pt.switch(a > _LATTICE[-4], -np.inf, value)
