"""Markov chains: how to run them, their draws and their diagnostics.

ArviZ 0.23 and ArviZ 1 must both work, and this is the only module that tells them apart.
"""

import importlib
import re
import sys
import warnings
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field, replace
from datetime import date
from functools import cached_property
from importlib import metadata
from itertools import compress
from typing import Any, Self

import numpy as np

from riskset.data.arrays import Bools, Floats, Ints
from riskset.data.errors import ConvergenceWarning, DataError, check_count, counted, listing, warn
from riskset.io.storage import locked
from riskset.mcmc.diagnostics import bulk_ess, rank_r_hat

LEAST_ESS, MOST_R_HAT = 400, 1.01
NUTS_COPIES = 8  # of each draw at the peak: nutpie keeps it on two scales, and then converts it

_NUTS_WARMUP = 300
_DRAWS_AT_ONCE = 100_000  # over the terms whose diagnostics are found together
_USELESS_ESS, _USELESS_R_HAT, _USELESS_DIVERGENCES = 100, 1.05, 0.01
_STAMP = "daily_warning"
_LONGEST_NAME = 200  # bytes, of the 256 that netCDF allows

# Other libraries' notices that say nothing of a user's fit. nutpie does not use PyTensor's C.
_NOTICES = re.compile(
    r"\s*ArviZ is undergoing|PyTensor could not link|.*np\.dot\(\) is faster on contiguous arrays"
    r"|.*Cannot cache compiled function"
)


@contextmanager
def _without_notices() -> Iterator[None]:
    """Hide the `_NOTICES` alone, by an entry that is taken out again.

    The filters are never saved and restored, so no thread can bring back another's, and no other
    warning is ever hidden.
    """
    filters: Any = warnings.filters
    filters.insert(0, entry := ("ignore", _NOTICES, Warning, None, 0))
    try:
        yield
    finally:
        with suppress(ValueError):  # the user has reset them meanwhile
            filters.remove(entry)


def import_quietly(module: str) -> Any:
    """Import ArviZ, or something that imports it, without its notice of a coming release."""
    with _without_notices():
        # If there is no cache to lock, the import below succeeds, or fails with its own error.
        with suppress(ImportError, OSError):
            _stamp_arviz()
        return importlib.import_module(module)


def _stamp_arviz() -> None:
    """Let one process make the day's first import of ArviZ 0.23, while any others wait.

    That import writes the date through a temporary file of a fixed name, so of two at once, one can
    fail. The others then import together, outside the lock.
    """
    if "arviz" in sys.modules or not metadata.version("arviz").startswith("0."):
        return
    stamp = importlib.import_module("platformdirs").user_cache_path("arviz", "arviz") / _STAMP
    with locked(stamp.parent, quiet=True):
        if not stamp.exists() or stamp.read_text().strip() != date.today().isoformat():
            importlib.import_module("arviz")


@dataclass(frozen=True)
class Sampling:
    """A user's choices. ``draws`` and ``warmup`` are for each chain, and ``None`` if not given."""

    draws: int | None
    warmup: int | None
    chains: int
    workers: int
    seed: int
    progress: bool

    @classmethod
    def of(
        cls,
        *,
        draws: int | None,
        warmup: int | None,
        chains: int,
        workers: int | None,
        seed: int | None,
        progress: bool,
    ) -> Self:
        """Check the choices, and settle the workers and the seed."""
        import joblib

        for name, value, least in [
            ("draws", draws, 10),
            ("warmup", warmup, 1),
            ("chains", chains or 0, 1),
            ("workers", workers, 1),
            ("seed", seed, 0),
        ]:
            if value is not None:
                check_count(name, value, least)
        seed = int(np.random.default_rng().integers(2**32) if seed is None else seed)
        return cls(
            draws, warmup, chains, min(chains, workers or joblib.cpu_count()), seed, progress
        )

    @property
    def first_draws(self) -> int:
        """The length of a Hamiltonian chain's first run."""
        return self.draws or 3000 // min(self.chains, 4)


@dataclass(frozen=True)
class Draws:
    """The draws kept from each chain's ``iterations``, as chain × draw × term."""

    values: Floats
    iterations: int
    acceptance: float
    diverging: Bools | None = None
    rho: float | None = None
    others: Mapping[str, Floats] = field(default_factory=dict)

    @cached_property
    def ess(self) -> Floats:
        """Each term's bulk effective sample size."""
        return self._by_term(bulk_ess, self.values, stuck=1.0)

    @cached_property
    def r_hat(self) -> Floats:
        """Each term's rank-normalised split R-hat. A lone chain is compared with itself."""
        values = self.values
        if len(values) == 1:
            values = np.concatenate(np.split(values[:, values.shape[1] % 2 :], 2, axis=1))
        return self._by_term(rank_r_hat, values, stuck=np.inf)

    @property
    def unmixed(self) -> Bools:
        """The terms whose diagnostics fail."""
        return ~((self.ess >= LEAST_ESS) & (self.r_hat <= MOST_R_HAT))

    @property
    def mixed(self) -> bool:
        """Whether every term's diagnostics pass."""
        return not self.unmixed.any()

    @property
    def divergences(self) -> int:
        """How many Hamiltonian trajectories broke down."""
        return 0 if self.diverging is None else int(self.diverging.sum())

    def check(self, names: Sequence[str], remedy: str, sampling: Sampling) -> None:
        """Warn of poor diagnostics. Refuse far worse ones, unless the user chose the length."""
        problems = []
        if not self.mixed:
            problems.append(
                f"The chains have not mixed for {listing(compress(names, self.unmixed))}: R-hat is "
                f"up to {self.r_hat.max():.3f} and should be at most {MOST_R_HAT}, and the "
                f"effective sample size is down to {self.ess.min():,.0f} and should be at least "
                f"{LEAST_ESS}. {remedy}"
            )
        if self.divergences:
            problems.append(
                f"The sampler had {counted(self.divergences, 'divergence')} with small steps, so "
                "it may have missed part of the posterior. With few cases, a proper normal prior "
                "usually mends this."
            )
        usable = (self.ess >= _USELESS_ESS).all() and (self.r_hat <= _USELESS_R_HAT).all()
        usable &= self.divergences <= _USELESS_DIVERGENCES * self.values[..., 0].size
        if not usable and sampling.draws is None:
            raise DataError(
                " ".join([*problems, "To inspect the chains all the same, give draws."])
            )
        for problem in problems:
            warn(problem, ConvergenceWarning)

    def rescaled(self, factor: Floats, order: Ints) -> "Draws":
        """The draws times a positive factor for each term, and reordered."""
        draws = replace(self, values=(self.values * factor)[..., order])
        # The diagnostics depend on ranks only, so they need not be computed again.
        vars(draws).update(ess=self.ess[order], r_hat=self.r_hat[order])
        return draws

    def to_arviz(self, name: str, terms: Sequence[str]) -> Any:
        """The draws as one variable, with the dimension ``term``."""
        return to_arviz({name: self.values.copy()}, {name: ("term", terms)}, self.diverging)

    @staticmethod
    def _by_term(diagnostic: Callable[[Floats], Floats], values: Floats, stuck: float) -> Floats:
        terms = np.moveaxis(values, 2, 0)
        together = max(1, _DRAWS_AT_ONCE // terms[0].size)
        with np.errstate(all="ignore"):
            found = [diagnostic(terms[j : j + together]) for j in range(0, len(terms), together)]
            checked = np.where(np.isnan(terms).any(axis=(1, 2)), np.nan, np.concatenate(found))
            return np.where(np.ptp(terms, axis=2).any(axis=1), checked, stuck)


def to_arviz(
    variables: Mapping[str, Floats],
    labels: Mapping[str, tuple[str, Sequence[Any]]],
    diverging: Bools | None,
    others: Mapping[str, Mapping[str, Any]] | None = None,
) -> Any:
    """An ``InferenceData`` under ArviZ 0.23, and a ``DataTree`` under ArviZ 1.

    Each variable is chain × draw × one more dimension, whose name and values are in ``labels``.
    ``others`` holds further groups, of which the observed and constant data have no chain or draw.
    """
    arviz = import_quietly("arviz")
    groups: dict[str, Any] = {"posterior": dict(variables), **(others or {})}
    if diverging is not None:
        groups["sample_stats"] = {"diverging": diverging.copy()}
    safe = _distinct([*(name for own in groups.values() for name in own), *labels], ())
    along = _distinct([dimension for dimension, _ in labels.values()], safe.values())
    groups = {g: {safe[name]: v for name, v in own.items()} for g, own in groups.items()}
    coords = {
        along[dimension]: [v.replace("\0", " ") if isinstance(v, str) else v for v in values]
        for dimension, values in labels.values()
    }
    dims = {safe[name]: [along[dimension]] for name, (dimension, _) in labels.items()}
    if arviz.__version__.startswith("0."):
        return arviz.from_dict(**groups, coords=coords, dims=dims)
    return arviz.from_dict(groups, coords=coords, dims=dims)


def as_variable(name: str) -> str:
    """A name that PyMC and netCDF accept. They take a slash, as in ``age / 10``, for a path."""
    name = "".join(letter if letter.isprintable() else " " for letter in name.replace("/", "÷"))
    return name.encode()[:_LONGEST_NAME].decode(errors="ignore").strip()


def _distinct(names: Sequence[str], others: Collection[str]) -> dict[str, str]:
    """`as_variable` of each name, with a number after any that would repeat another."""
    safe: dict[str, str] = {}
    for name in dict.fromkeys(names):
        taken = as_variable(name) in [*safe.values(), *others]
        safe[name] = as_variable(name) + f" ({len(safe)})" * taken
    return safe


def compile_for_nuts(pymc_model: Any, jitter: bool = True) -> Any:
    """Compile a PyMC model for nutpie, to start near the model's initial values or at them."""
    options: dict[str, Any] = {} if jitter else {"jitter_rvs": set()}
    nutpie = import_quietly("nutpie")
    with _without_notices():
        return nutpie.compile_pymc_model(pymc_model, **options)


def nuts_draws(sampling: Sampling) -> float:
    """How many draws a first run of `run_nuts` makes over all its chains, with the warm-up."""
    return float(sampling.chains) * (sampling.first_draws + (sampling.warmup or _NUTS_WARMUP))


def run_nuts(
    pymc_model: Any,
    name: str,
    sampling: Sampling,
    *,
    also: Sequence[str] = (),
    accept: float = 0.8,
    jitter: bool = True,
) -> Draws:
    """Draw one variable of a PyMC model with nutpie. Those in ``also`` are kept unchecked.

    A run with divergences is repeated with smaller steps. Unless ``draws`` was given, one that has
    not mixed is repeated at greater length.
    """
    nutpie, compiled = import_quietly("nutpie"), compile_for_nuts(pymc_model, jitter)
    count = sampling.first_draws
    for seed in np.random.SeedSequence(sampling.seed).generate_state(3).tolist():
        trace = nutpie.sample(
            compiled,
            draws=count,
            tune=sampling.warmup or _NUTS_WARMUP,
            chains=sampling.chains,
            cores=sampling.workers,
            seed=seed,
            target_accept=accept,
            save_warmup=False,
            progress_bar=sampling.progress,
        )
        values, stats = np.asarray(trace.posterior[name]), trace.sample_stats
        if values.shape[:2] != (sampling.chains, count) or np.isnan(values).any():
            raise KeyboardInterrupt  # nutpie catches it, and returns what it has
        rate = float(stats["mean_tree_accept"].mean())
        others = {other: np.asarray(trace.posterior[other]) for other in also}
        draws = Draws(values, count, rate, np.asarray(stats["diverging"], bool), others=others)
        longer = sampling.draws is None and not draws.mixed
        if not longer and not draws.divergences:
            break
        count *= 3 if longer else 1
        accept = 1 - (1 - accept) / (4 if draws.divergences else 1)
    return draws
