"""The choice of engine, and the warnings that follow a fit by either."""

from collections.abc import Mapping
from dataclasses import dataclass
from itertools import combinations

import numpy as np

from riskset.core.threads import allowed_threads, one_thread
from riskset.data.arrays import Floats
from riskset.data.errors import ConvergenceWarning, DataError, check_choice, listing, warn
from riskset.latent.conditional import Conditional
from riskset.latent.design import SPARSE_FROM
from riskset.latent.inla import APPROXIMATIONS, InlaPosterior
from riskset.latent.integration import RULES, find_mode, most_points
from riskset.latent.model import LatentModel, check_size
from riskset.latent.nuts import SampledPosterior
from riskset.latent.posterior import Posterior
from riskset.mcmc.sampling import LEAST_ESS, MOST_R_HAT, NUTS_COPIES, Sampling, nuts_draws

# A log rate that rests on n events has a skewness of about −1/√n.
_TOO_SKEWED = {"inla": 0.8, "pymc": 2.0}
_BARELY_BOUNDED = 10.0  # a posterior sd on the log scale, where the vague prior's is 32
_COPIES = 2  # of a point's covariance, and of a table of one effect by another
_ARRAYS_A_POINT = 4  # with a number for each cell's overdispersion


@dataclass(frozen=True)
class Engine:
    """A user's choices, checked before any work is done."""

    name: str
    integration: str
    approximation: str
    sampling: Sampling

    def __post_init__(self) -> None:
        check_choice("engine", self.name, ("inla", "pymc"))
        check_choice("integration", self.integration, RULES)
        check_choice("approximation", self.approximation, APPROXIMATIONS)
        if self.name == "inla" and self.sampling.draws is not None:
            raise DataError('INLA does not sample. Remove draws, or use engine="pymc".')

    def require_room(self, model: LatentModel) -> None:
        """Refuse a model that this engine cannot fit in memory."""
        cells = len(model.cases)
        noisy_cells = 0 if model.noise is None else cells
        levels = [
            len(model.fixed.basis),
            *(e.groups * len(e.knots) for e in model.effects.values()),
        ]
        crossed = max((a * b for a, b in combinations(levels, 2)), default=0)
        crossings = _COPIES * min(crossed, SPARSE_FROM * cells)
        if self.name == "pymc":
            kept = nuts_draws(self.sampling) * (model.width + noisy_cells)
            remedy = " Or lower draws or chains."
            check_size(cells, model.width, crossings + NUTS_COPIES * kept, remedy)
            return
        points = most_points(self.integration, model)
        kept = points * (_COPIES * model.width**2 + _ARRAYS_A_POINT * noisy_cells)
        remedy = ' Or use integration="ccd".' if points > most_points("ccd", model) else ""
        check_size(cells, model.width, crossings + kept, remedy)

    def fit(self, model: LatentModel, watched: Mapping[str, Floats]) -> Posterior:
        """Fit, and warn if the data say too little of a watched combination of x."""
        posterior: Posterior
        threads = min(self.sampling.workers, allowed_threads())
        with one_thread():
            if self.name == "inla":
                posterior = InlaPosterior(model, self.integration, self.approximation, threads)
            else:
                pilot = find_mode(Conditional(model, model.start()))
                posterior = SampledPosterior(pilot, self.sampling)
                _warn_unless_mixed(posterior)
            unbounded = self._unbounded(posterior.top, watched)
        if unbounded:
            posterior.converged = False
            doubt = "INLA is inaccurate, and " if self.name == "inla" else ""
            warn(
                f"The data say too little about {listing(unbounded)}, as when a level has one case "
                f"or none, or separates the cases from the rest. There {doubt}the answer depends "
                "on the vague prior. Merge levels or groups, or remove the term.",
                ConvergenceWarning,
            )
        return posterior

    def _unbounded(self, top: Conditional, watched: Mapping[str, Floats]) -> list[str]:
        rows = np.array(list(watched.values())).reshape(len(watched), len(top.mode.x))
        sd = np.sqrt(((rows @ top.covariance) * rows).sum(axis=1))
        skewed = np.abs(top.third_moments(rows)) > _TOO_SKEWED[self.name] * sd**3
        loose = sd > _BARELY_BOUNDED * np.linalg.norm(rows, axis=1)
        return [name for name, bad in zip(watched, skewed | loose, strict=True) if bad]


def _warn_unless_mixed(posterior: SampledPosterior) -> None:
    if not posterior.converged:
        draws = posterior.sampled
        warn(
            f"The chains have not converged: {draws.divergences} divergences, R-hat up to "
            f"{draws.r_hat.max():.3f} (at most {MOST_R_HAT} is wanted), and an effective sample "
            f"size down to {draws.ess.min():,.0f} (at least {LEAST_ESS}). Ask for more draws.",
            ConvergenceWarning,
        )
