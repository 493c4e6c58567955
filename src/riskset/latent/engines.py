"""The choice of engine, and the checks that follow a fit by either."""

from collections.abc import Mapping
from dataclasses import dataclass
from itertools import combinations, compress

import numpy as np

from riskset.core.threads import allowed_threads, one_thread
from riskset.data.arrays import Bools, Floats
from riskset.data.errors import ConvergenceWarning, DataError, check_choice, listing, warn
from riskset.latent.conditional import Conditional
from riskset.latent.design import SPARSE_FROM
from riskset.latent.inla import APPROXIMATIONS, InlaPosterior
from riskset.latent.integration import RULES, find_mode, most_points
from riskset.latent.model import LatentModel, check_size
from riskset.latent.nuts import SampledPosterior
from riskset.latent.posterior import Posterior
from riskset.latent.priors import Normal
from riskset.latent.separation import separating_directions
from riskset.mcmc.sampling import NUTS_COPIES, Sampling, nuts_draws

# A log rate that rests on n events has a skewness of about −1/√n.
_TOO_SKEWED = {"inla": 0.8, "pymc": 2.0}
_NO_EVENTS = 1.5  # a skewness
_BARELY_BOUNDED = 10.0  # a posterior sd on the log scale, where the vague prior's is 32
_REMEDY = (
    "Merge levels or groups, remove the term, or give it a prior such as rs.priors.normal(2), with "
    'engine="pymc".'
)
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

    def fit(
        self, model: LatentModel, watched: Mapping[str, Floats], *, whole: bool = False
    ) -> Posterior:
        """Fit, and warn if the data say too little of a watched combination of x.

        One that a separation leaves with no estimate is blank in every result, or is refused if
        the fit is of use only as a ``whole``.
        """
        posterior: Posterior
        threads = min(self.sampling.workers, allowed_threads())
        with one_thread():
            if self.name == "inla":
                posterior = InlaPosterior(model, self.integration, self.approximation, threads)
            else:
                pilot = find_mode(Conditional(model, model.start()))
                posterior = SampledPosterior(pilot, self.sampling)
            rows = np.array(list(watched.values())).reshape(len(watched), model.width)
            skewness = _skewness(posterior.top, rows)
            posterior.unbounded = np.zeros((model.width, 0))
            if (skewness > _NO_EVENTS).any() and (free := self._unrestrained(model)).any():
                posterior.unbounded = separating_directions(model, free)
        blank = np.isnan(posterior.blanks(rows))
        if blank.any():
            problem = (
                f"There is no estimate of {listing(compress(watched, blank))}, because a level has "
                "no cases, or a term separates the rows with cases from some that have none."
            )
            if whole:
                raise DataError(f"{problem} {_REMEDY}")
            warn(f"{problem} What depends on that is left blank. {_REMEDY}", ConvergenceWarning)
        if isinstance(posterior, SampledPosterior):
            names = [f"coefficient {j}" for j in range(model.width)]
            names += [h.name for h in model.hyperparameters]
            posterior.sampled.check(names, 'Raise draws, or use engine="inla".', self.sampling)
        doubtful = ~blank & (skewness > _TOO_SKEWED[self.name])
        if doubtful.any():
            doubt = 'INLA\'s interval is too short, and engine="pymc" is exact'
            doubt = doubt if self.name == "inla" else "the interval depends on the prior"
            warn(
                f"The data say little about {listing(compress(watched, doubtful))}, as when a "
                f"level has one case. There {doubt}. Merge levels or groups, or remove the term.",
                ConvergenceWarning,
            )
        posterior.converged &= not (blank | doubtful).any()
        return posterior

    def _unrestrained(self, model: LatentModel) -> Bools:
        """The coefficients that no prior holds. INLA fails under a user's wide one too."""
        return np.asarray(model.vague & ((self.name == "inla") | (model.sd == Normal().sd)))


def _skewness(top: Conditional, rows: Floats) -> Floats:
    """The size of each combination's skewness, or infinity if it is barely bounded."""
    sd = np.sqrt(((rows @ top.covariance) * rows).sum(axis=1))
    skewness = np.abs(top.third_moments(rows)) / np.maximum(sd, 1e-100) ** 3
    return np.where(sd > _BARELY_BOUNDED * np.linalg.norm(rows, axis=1), np.inf, skewness)
