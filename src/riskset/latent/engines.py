"""Reading a user's priors, choosing the engine, and the checks that follow a fit by either."""

from collections.abc import Mapping
from dataclasses import dataclass
from itertools import combinations, compress
from numbers import Real
from typing import Any, Self, TypeAlias

import numpy as np

from riskset.core.threads import allowed_threads, one_thread
from riskset.data.arrays import Bools, Floats, Ints
from riskset.data.errors import ConvergenceWarning, DataError, check_choice, listing, warn
from riskset.latent.inla import APPROXIMATIONS, InlaPosterior
from riskset.latent.integration import RULES, find_mode, numbers_kept
from riskset.latent.laplace_approximation import LaplaceApproximation
from riskset.latent.model import NOISE, Effect, LatentModel, check_size
from riskset.latent.model_matrix import SPARSE_FROM
from riskset.latent.posterior import Posterior, separating_directions
from riskset.latent.priors import Normal, PenalisedComplexity, SdPrior
from riskset.latent.pymc_engine import SampledPosterior
from riskset.mcmc.sampling import NUTS_COPIES, Sampling, nuts_draws

INTERCEPT, FIXED = "intercept", "fixed"

Prior: TypeAlias = tuple[float, float] | SdPrior | Normal
Priors: TypeAlias = Prior | Mapping[str, Prior] | None

# A log rate that rests on n events has a skewness of about −1/√n.
_TOO_SKEWED = {"inla": 0.8, "pymc": 2.0}
_NO_EVENTS = 1.5  # a skewness
_BARELY_BOUNDED = 10.0  # a posterior sd on the log scale, where the vague prior's is 32
_REMEDY = (
    "Merge levels or groups, remove the term, or give it a prior such as rs.priors.normal(2), with "
    'engine="pymc".'
)
_COPIES = 2  # of a table of one effect by another


@dataclass(frozen=True)
class ModelPriors:
    """The prior of each sd, and the normal priors that were given, in the user's own units."""

    orders: Mapping[str, int]
    sds: Mapping[str, SdPrior]
    normals: Mapping[str, Normal]
    linear: Mapping[str, str]

    @property
    def noise(self) -> SdPrior | None:
        """The prior of the overdispersion, if there is any."""
        return self.sds.get(NOISE)

    @property
    def has_intercept(self) -> bool:
        """Whether the intercept has a prior, which then holds where every covariate is 0."""
        return INTERCEPT in self.normals

    def effect(self, name: str, knots: Floats, index: Ints) -> Effect:
        """An effect of one group, with its priors."""
        slope = self.normals.get(f"{name} slope", self.normals.get(FIXED))
        return Effect(name, knots, self.orders[name], index, self.sds[name], slope=slope)

    def of_fixed(self, intercepts: int, crude: float, scale: Floats | None = None) -> list[Normal]:
        """The priors of the intercepts less the crude log rate, then of the standardised terms."""
        level = self.normals[INTERCEPT].of_line(1, -crude) if self.has_intercept else Normal()
        priors = [level] * intercepts
        for name, size in zip(self.linear, [] if scale is None else scale, strict=True):
            keys = [key for key in (name, self.linear[name], FIXED) if key in self.normals]
            given = self.normals[keys[0]] if keys else None
            priors.append(Normal() if given is None else given.of_line(size))
        return priors


def read_priors(
    given: Priors,
    orders: Mapping[str, int],
    linear: Mapping[str, str] | None = None,
    *,
    noise: bool = False,
) -> ModelPriors:
    """From one prior for everything of its kind, or a mapping for some parts.

    ``orders`` has the order of each effect's walk, and ``linear`` is `Covariates.terms`.
    """
    if noise and NOISE in orders:
        raise DataError(f"A smooth term cannot be named {NOISE!r}. Rename that column.")
    linear = linear or {}
    names = [*orders, *[NOISE] * noise]
    slopes = [f"{name} slope" for name, order in orders.items() if order == 2]
    chosen: Mapping[str, Any]
    if isinstance(given, Mapping):
        chosen = given
    elif isinstance(given, Normal):
        chosen = {FIXED: given}
    else:
        chosen = dict.fromkeys(names, _sd_prior(given))
    sds: dict[str, SdPrior] = dict.fromkeys(names, PenalisedComplexity())
    normals, fixed = {}, list(dict.fromkeys([INTERCEPT, FIXED, *linear.values(), *linear, *slopes]))
    for name, prior in chosen.items():
        if isinstance(prior, Normal):
            if name in names and name not in fixed:
                raise DataError(
                    f"{name!r} has an sd to estimate, so give it rs.priors.pc or rs.priors.gamma."
                )
            check_choice("Each key of priors with a normal prior", name, fixed)
            normals[name] = prior
        else:
            if name in fixed and name not in names:
                raise DataError(f"{name!r} is a fixed effect, so give it rs.priors.normal.")
            check_choice("Each key of priors", name, names)
            sds[name] = _sd_prior(prior)
    return ModelPriors(orders, sds, normals, linear)


def _sd_prior(prior: Any) -> SdPrior:
    if prior is None:
        return PenalisedComplexity()
    if isinstance(prior, SdPrior):
        return prior
    numbers = isinstance(prior, tuple | list) and all(isinstance(v, Real) for v in prior)
    if not (numbers and len(prior) == 2 and 0 < prior[0] < np.inf and 0 < prior[1] < 1):
        raise DataError(
            "A prior is a pair (upper, chance), such as (1, 0.01), which says that the sd exceeds "
            f"upper with that probability, or comes from rs.priors; got {prior!r}."
        )
    return PenalisedComplexity(float(prior[0]), float(prior[1]))


@dataclass(frozen=True)
class Engine:
    """A user's choices, checked before any work is done."""

    name: str
    integration: str
    approximation: str
    sampling: Sampling

    @classmethod
    def of(cls, name: str, integration: str, approximation: str, **sampler: Any) -> Self:
        """From a fit's arguments. The ``sampler``'s are draws, chains, seed and progress."""
        workers = allowed_threads() if name == "inla" else None
        sampling = Sampling.of(warmup=None, workers=workers, **sampler)
        check_choice("engine", name, ("inla", "pymc"))
        check_choice("integration", integration, RULES)
        check_choice("approximation", approximation, APPROXIMATIONS)
        if name == "inla" and sampling.draws is not None:
            raise DataError('INLA does not sample. Remove draws, or use engine="pymc".')
        return cls(name, integration, approximation, sampling)

    def require_room(self, model: LatentModel) -> None:
        """Refuse a model that this engine cannot fit in memory."""
        cells, effects = len(model.cases), model.effects.values()
        levels = [len(model.fixed.basis), *(e.groups * len(e.knots) for e in effects)]
        crossed = max((a * b for a, b in combinations(levels, 2)), default=0)
        if self.name == "pymc":
            draw = model.width + cells * (model.noise is not None)
            kept: float = NUTS_COPIES * nuts_draws(self.sampling) * draw
            remedy = " Or lower draws or chains."
        else:
            kept = numbers_kept(self.integration, model)
            remedy = ' Or use integration="ccd".' * (kept > numbers_kept("ccd", model))
        check_size(cells, model.width, _COPIES * min(crossed, SPARSE_FROM * cells) + kept, remedy)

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
                pilot = find_mode(LaplaceApproximation(model, model.start()))
                posterior = SampledPosterior(pilot, self.sampling)
            rows = np.array(list(watched.values())).reshape(len(watched), model.width)
            skewness = _skewness(posterior.top, rows)
            posterior.separation = np.zeros((model.width, 0))
            if (skewness > _NO_EVENTS).any() and (free := self._unrestrained(model)).any():
                posterior.separation = separating_directions(model, free)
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


def _skewness(top: LaplaceApproximation, rows: Floats) -> Floats:
    """The size of each combination's skewness, or infinity if it is barely bounded."""
    sd = np.sqrt(((rows @ top.covariance) * rows).sum(axis=1))
    skewness = np.abs(top.third_moments(rows)) / np.maximum(sd, 1e-100) ** 3
    return np.where(sd > _BARELY_BOUNDED * np.linalg.norm(rows, axis=1), np.inf, skewness)
