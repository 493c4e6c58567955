"""The posterior of a latent Gaussian model from PyMC's draws."""

from collections.abc import Iterator
from functools import cached_property
from typing import Any

import numpy as np

from riskset.data.arrays import Floats
from riskset.latent.conditional import Conditional
from riskset.latent.design import Design
from riskset.latent.marginals import Marginals, Sample
from riskset.latent.posterior import JointDraws, Posterior
from riskset.latent.pymc_model import build_pymc_model
from riskset.mcmc.sampling import Draws, Sampling, run_nuts

_AT_ONCE = 2_000_000  # numbers in a matrix of draws by cells


class SampledPosterior(Posterior):
    """Draws by NUTS."""

    def __init__(self, pilot: Conditional, sampling: Sampling) -> None:
        self.model, self.top = pilot.model, pilot
        also = () if self.model.noise is None else ("kappa",)
        self.sampled = run_nuts(self.pymc_model, "state", sampling, also=also, accept=0.9)
        self._x, self._hyper = np.split(self.sampled.values, [self.model.design.width], axis=2)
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

    def of_combinations(self, rows: Floats) -> Marginals:
        """The marginals of ``rows @ x``."""
        return Sample(_pooled(self._x) @ rows.T)

    def of_cells(self, noise: bool, skewed: bool = True) -> Marginals:
        """The marginals of η, with or without the overdispersion."""
        self._require_room_for_cells(len(_pooled(self._x)), len(self.model.cases))
        return Sample(self._eta(slice(None), noise))

    def of_design(self, design: Design, unseen: Floats, skewed: bool) -> Marginals:
        """Every row has the same new normals, so that none depends on which others are asked."""
        x, sds = _pooled(self._x), _pooled(self._hyper)
        self._require_room_for_cells(len(x), len(design))
        normals = np.random.default_rng(0).standard_normal((len(x), 1))
        return Sample(design.times(x.T).T + np.sqrt(sds**2 @ unseen) * normals)

    def of_hyperparameters(self) -> Marginals:
        """The marginals of the sds and correlations."""
        return Sample(_pooled(self._hyper))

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
