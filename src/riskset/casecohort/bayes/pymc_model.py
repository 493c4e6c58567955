"""The marginal posterior under the normal or the flexible model, written in PyMC."""

from typing import Any

import numpy as np

from riskset.casecohort.bayes.flexible.model import FlexibleModel
from riskset.casecohort.bayes.flexible.pymc_model import add_flexible
from riskset.casecohort.bayes.hamiltonian import prepare, refuse_if_spread
from riskset.casecohort.bayes.mixture import SPACING
from riskset.casecohort.bayes.normal import NormalModel
from riskset.casecohort.bayes.priors import Prior
from riskset.casecohort.bayes.start import Start
from riskset.data.arrays import Floats, Ints
from riskset.mcmc.sampling import Draws, Sampling, import_quietly, run_nuts

pm, pt = import_quietly("pymc"), import_quietly("pytensor.tensor")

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
