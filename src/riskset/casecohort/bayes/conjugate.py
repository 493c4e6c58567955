"""The normal model's mixture and its gradient, compiled, since each step of a chain needs them.

The symbols and the first three arguments are those of `NormalModel`. γ is v, and then the log of
the χ² less that of its mean, in units of its sd.
"""

import numpy as np

from riskset.casecohort.bayes.passes import compiled_in_place
from riskset.data.arrays import Floats


@compiled_in_place
def mixture(
    slopes: Floats, psi: Floats, df: int, beta: Floats, gamma: Floats, mean: Floats
) -> tuple[float, float, float]:
    """s, the χ² and the log density of γ. Fills the coefficients of the mean of x'β."""
    log_ratio = np.sqrt(2 / df) * gamma[len(mean)]
    chi2, square = df * np.exp(log_ratio), 0.0
    for i in range(len(psi)):
        for j in range(len(psi)):
            square += beta[i] * psi[i, j] * beta[j]
    s = np.sqrt(square / chi2)
    if len(psi) == 1 and beta[0] < 0:
        s = -s
    log_prior = (df * (1 + log_ratio) - chi2) / 2
    for i in range(len(mean)):
        total = s * gamma[i]
        for j in range(len(beta)):
            total += slopes[i, j] * beta[j]
        mean[i] = total
        log_prior -= gamma[i] * gamma[i] / 2
    return s, chi2, log_prior


@compiled_in_place
def pull_back(
    slopes: Floats,
    psi: Floats,
    df: int,
    beta: Floats,
    gamma: Floats,
    s: float,
    chi2: float,
    d_mean: Floats,
    d_s: float,
    d: Floats,
) -> None:
    """Add to ``d`` the derivatives for β and then γ. ``d_s`` is that for s through the nodes."""
    p = len(beta)
    for i in range(len(d_mean)):
        d_s += d_mean[i] * gamma[i]
        d[p + i] += s * d_mean[i] - gamma[i]
        for j in range(p):
            d[j] += d_mean[i] * slopes[i, j]
    d[p + len(d_mean)] += np.sqrt(2 / df) * (df - chi2 - s * d_s) / 2
    if len(psi) == 1:
        d[0] += d_s * np.sqrt(psi[0, 0] / chi2)
    elif s > 0:
        for i in range(len(psi)):
            for j in range(len(psi)):
                d[i] += d_s / (s * chi2) * psi[i, j] * beta[j]
