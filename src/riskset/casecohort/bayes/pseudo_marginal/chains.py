"""A chain of Algorithms 1, 2 and 3 for any imputation model, in NumPy."""

import numpy as np

from riskset.casecohort.bayes.imputation import Drawable
from riskset.casecohort.bayes.priors import Prior
from riskset.casecohort.bayes.pseudo_marginal.likelihood import log_partial
from riskset.data.arrays import Floats


class NormalsChain:
    """A chain on β and the standard normals U behind B imputations.

    Each proposal has Ũ = ρU + √(1 − ρ²)ε, which leaves U's distribution as it is. So ρ = 0 is
    Algorithm 1, and any other value is Algorithm 2 or 3. They differ only in which of the
    imputation model's parameters come from U, and which are drawn anew.
    """

    def __init__(
        self,
        model: Drawable,
        prior: Prior,
        beta: Floats,
        imputations: int,
        rng: np.random.Generator,
    ) -> None:
        self._model, self._prior, self._rng, self._beta = model, prior, rng, beta
        self._risk = np.empty(len(model.cohort.w))
        self._u = rng.standard_normal((imputations, model.normals))
        self._log_target = self._estimate(beta, self._u)

    def advance(self, iterations: int, root: Floats, rho: float) -> tuple[Floats, int]:
        """Propose β + root·ε and move the normals by ρ; return the draws and the acceptances."""
        steps, log_uniform = proposals(self._rng, iterations, root)
        draws, accepted, noise = np.empty_like(steps), 0, np.sqrt(1 - rho**2)
        with np.errstate(all="ignore"):  # a proposal that overflows is simply rejected
            for r in range(iterations):
                beta = self._beta + steps[r]
                moved = rho * self._u + noise * self._rng.standard_normal(self._u.shape)
                log_target = self._estimate(beta, moved)
                if log_uniform[r] < log_target - self._log_target:
                    self._beta, self._log_target, accepted = beta, log_target, accepted + 1
                    self._u = moved
                draws[r] = self._beta
        return draws, accepted

    def _estimate(self, beta: Floats, normals: Floats) -> float:
        """The log of the prior times h, the mean partial likelihood over the imputations."""
        cohort, risk, log_sum = self._model.cohort, self._risk, -np.inf
        for u in normals:
            risk[: cohort.measured] = cohort.x @ beta
            self._model.predictor(beta, u, self._rng, risk[cohort.measured :])
            log_sum = np.logaddexp(log_sum, log_partial(np.exp(risk, out=risk), cohort.layout))
        return float(log_sum - np.log(len(normals)) + self._prior.log_density(beta))


def proposals(rng: np.random.Generator, iterations: int, root: Floats) -> tuple[Floats, Floats]:
    """The steps in β, and the logs of the uniforms that decide on them."""
    steps = rng.standard_normal((iterations, len(root))) @ root.T
    return steps, -rng.standard_exponential(iterations)
