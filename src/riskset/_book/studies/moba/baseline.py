"""EMSELE's likelihood in plain NumPy, maximised by SciPy with numerical derivatives.

It shares no code with `riskset.ods`. It is the benchmark's yardstick, and a test's reference.
"""

from collections.abc import Callable

import numpy as np
from scipy import optimize

from riskset.data.arrays import Floats
from riskset.ods.sample import ODSSample


def plain_likelihood(sample: ODSSample) -> Callable[[Floats], float]:
    """The function of β and α, for covariates centred on the random sample and untied events."""
    random, extra, p = ~sample.extra, sample.extra, sample.x.shape[1]
    z, time, event = sample.x - sample.x[random].mean(axis=0), sample.time, sample.event
    t = np.sort(time[random & event])
    at_risk = 1.0 * (time[random] >= t[:, None])

    def log_partial(beta: Floats) -> float:
        risk = np.exp(z[random] @ beta)
        return float((z[random & event] @ beta).sum() - np.log(at_risk @ risk).sum())

    first = optimize.minimize(lambda beta: -log_partial(beta), np.zeros(p), method="BFGS").x
    cumulative = np.append(0, np.cumsum(1 / (at_risk @ np.exp(z[random] @ first))))
    lost = time[random & ~event]
    censoring_jumps = 1 / (time[random] >= lost[:, None]).sum(axis=1)
    lost_earlier = 1.0 * (lost < t[:, None])
    uncensored = np.exp(-lost_earlier @ censoring_jumps)
    inside = (sample.edges[:, 0] < t[:, None]) & (t[:, None] <= sample.edges[:, 1])
    own = cumulative[np.searchsorted(t, time[extra], side="right")]

    def log_likelihood(parameters: Floats) -> float:
        beta, alpha = parameters[:p], parameters[p:]
        risk = np.exp(z @ beta)
        chance = -np.diff(np.exp(-risk[:, None] * cumulative)) @ (uncensored[:, None] * inside)
        supplement = (z[extra] @ beta - own * risk[extra]).sum()
        selection = sample.cases(extra=True) @ alpha - np.log1p(chance @ np.exp(alpha)).sum()
        return float(log_partial(beta) + supplement + selection)

    return log_likelihood


def plain_fit(sample: ODSSample) -> tuple[Floats, Floats]:
    """The estimate of β, and its block of the inverse of the numerical Hessian."""
    from statsmodels.tools.numdiff import approx_hess

    log_likelihood, p = plain_likelihood(sample), sample.x.shape[1]
    start = np.append(np.zeros(p), np.log(sample.cases(extra=True) / sample.cases(extra=False)))
    top = optimize.minimize(lambda v: -log_likelihood(v), start, method="BFGS", tol=1e-3).x
    return top[:p], np.linalg.inv(-approx_hess(top, log_likelihood))[:p, :p]
