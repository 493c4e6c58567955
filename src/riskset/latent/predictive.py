"""A fit's observations: posterior predictive replicates, and each one's log likelihood.

They serve WAIC, leave-one-out, and the check that two compared fits saw the same data.
"""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from numpy.polynomial.hermite_e import hermegauss
from scipy import special

from riskset.data.arrays import Floats, Ints
from riskset.data.table import Table
from riskset.latent.censoring import Counts
from riskset.latent.kernels.packed import Censored
from riskset.latent.model import LatentModel
from riskset.latent.posterior import JointDraws, Posterior

Variables = dict[str, Any]
Labels = Mapping[str, tuple[str, Sequence[Any]]]

_AT_ONCE = 200_000  # numbers in a matrix of draws by observations
_NODES = 15
_MOST_EXPECTED = 1e15  # a vague prior goes far beyond the counts that an integer can hold


@dataclass(frozen=True, eq=False)
class FittedData:
    """A fit's observations.

    Attributes
    ----------
    outcomes
        Observation × number: what the likelihood is of.
    response
        The outcome as the formula names it.
    rows
        The user's rows, unless the observations are cells that describe themselves.
    exposure
        By its name, since one table can be fitted with several.
    """

    outcomes: Floats
    response: str = ""
    rows: Table | None = None
    exposure: Mapping[str | None, Floats] = field(default_factory=dict)

    def matches(self, other: "FittedData") -> bool:
        """Whether these are the other's observations, perhaps in another order or renumbered."""
        if self.outcomes.shape != other.outcomes.shape:
            return False
        own, others = self._numbers(other), other._numbers(self)
        if self.rows is None or other.rows is None:
            return _equal(own, others)
        first, second = self.rows.index.to_flat_index(), other.rows.index.to_flat_index()
        labels = pd.factorize(np.concatenate([first.astype(object), second.astype(object)]))[0]
        own_labels, other_labels = np.split(labels, 2)
        if _equal(np.c_[own_labels, own], np.c_[other_labels, others]):
            return True
        renumbered = any(index.equals(pd.RangeIndex(len(index))) for index in (first, second))
        if not renumbered and np.isin(own_labels, other_labels).any():
            return False
        shared = set(self.rows.columns) & set(other.rows.columns)
        for name in sorted(shared.difference(self.exposure, other.exposure)):
            both = pd.concat([t.column(name).astype(object) for t in (self.rows, other.rows)])
            own_codes, other_codes = np.split(pd.factorize(both)[0], 2)
            own, others = np.c_[own_codes, own], np.c_[other_codes, others]
        return self.response == other.response and _equal(own, others)

    def _numbers(self, other: "FittedData") -> Floats:
        """The outcomes, and any exposure that both have, in a unit that is the same for both."""
        shares = [
            time / time.sum() for name, time in self.exposure.items() if name in other.exposure
        ]
        return np.column_stack([self.outcomes, *shares])


def _equal(first: Floats, second: Floats) -> bool:
    """Whether two matrices have the same rows in any order, to rounding."""
    first, second = (m[np.lexsort(m.T[::-1].astype(np.float32))] for m in (first, second))
    return bool(np.allclose(first, second, rtol=1e-7, atol=0))


class Observations(ABC):
    """The data of one fit, in the units that leave-one-out leaves out.

    The methods take ``x`` and ``hyperparameters`` as draw × term, and give draw × observation.
    """

    @property
    @abstractmethod
    def observed(self) -> Variables:
        """The variables that `replicate` simulates."""

    @property
    @abstractmethod
    def constants(self) -> Variables:
        """What describes each observation."""

    @property
    @abstractmethod
    def labels(self) -> Labels:
        """The dimension of each variable and constant, and its values."""

    @abstractmethod
    def log_likelihood(self, x: Floats, hyperparameters: Floats) -> Variables:
        """One variable: each observation's log likelihood, with every constant."""

    @abstractmethod
    def replicate(self, x: Floats, hyperparameters: Floats, rng: np.random.Generator) -> Variables:
        """New data from each draw."""

    @property
    def size(self) -> int:
        """How many numbers a replicate has."""
        return sum(len(values) for values in self.observed.values())

    def pointwise(self, draws: JointDraws) -> Variables:
        """`log_likelihood` as chain × draw × observation."""
        return _gathered(draws, (self.log_likelihood(*part) for part in self._parts(draws)))

    def predictive(self, draws: JointDraws, rng: np.random.Generator) -> Variables:
        """`replicate` as chain × draw × observation."""
        return _gathered(draws, (self.replicate(*part, rng) for part in self._parts(draws)))

    def waic(self, draws: JointDraws) -> tuple[float, float]:
        """Watanabe's criterion and its effective number of parameters, a few draws at a time."""
        count = draws.x.shape[0] * draws.x.shape[1]
        (origin,) = self.log_likelihood(draws.x.mean(1)[:1], draws.hyperparameters[0, :1]).values()
        mean, square, likelihood = np.zeros((3, origin.shape[1]))
        for part in self._parts(draws):
            (terms,) = self.log_likelihood(*part).values()
            terms -= origin  # so that squares and exponentials are safe
            mean += terms.sum(axis=0) / count
            square += np.einsum("ij,ij->j", terms, terms) / count
            likelihood += np.exp(terms).sum(axis=0) / count
        parameters = float((square - mean**2).sum())
        return float(-2 * (np.log(likelihood).sum() + origin.sum() - parameters)), parameters

    def _parts(self, draws: JointDraws) -> Iterator[tuple[Floats, Floats]]:
        size = max(1, _AT_ONCE // self.size)
        for x, hyperparameters in zip(draws.x, draws.hyperparameters, strict=True):
            for start in range(0, len(x), size):
                yield x[start : start + size], hyperparameters[start : start + size]


@dataclass(frozen=True)
class CellCounts(Observations):
    """The counts of some of a model's cells.

    A cell's overdispersion term is fitted to that cell alone, so a prediction that used it would
    have seen the answer. The likelihood integrates over the term, and a replicate draws a new one.

    A censored count has the likelihood of its bounds. Among the observations it is one draw from
    its posterior, so that the replicates are compared with a whole table.
    """

    posterior: Posterior
    cells: Ints
    names: Sequence[Any]
    described: Variables
    seed: int

    @cached_property
    def observed(self) -> Variables:
        """The counts."""
        cases = self._counts.cases
        if len(self._counts.hidden):
            rng = np.random.default_rng([self.seed, 2])
            eta = self.posterior.of_cells(True, False).quantile(
                rng.random(len(self.posterior.model.cases))
            )
            cases = self._counts.drawn(eta[self.cells] + self._log_exposure, rng)
        return {"cases": cases.astype(np.int64)}

    @property
    def constants(self) -> Variables:
        """What describes each cell, and its bounds if any count is censored."""
        bounds = dict(zip(("cases_lower", "cases_upper"), self._counts.bounds, strict=True))
        return self.described | (bounds if len(self._counts.hidden) else {})

    @property
    def labels(self) -> Labels:
        """Everything runs along the cells."""
        return dict.fromkeys(["cases", *self.constants], ("cell", self.names))

    def log_likelihood(self, x: Floats, hyperparameters: Floats) -> Variables:
        """Poisson, or Poisson-lognormal with overdispersion."""
        counts, log_mean = self._counts, self._log_mean(x)
        if self.posterior.model.noise is None:
            return {"cases": counts.derivatives(log_mean).value}
        sd = hyperparameters[:, -1:]
        terms = log_poisson_lognormal(counts.cases, log_mean, sd)
        if len(j := counts.hidden):
            terms[:, j] = log_censored_lognormal(counts.of_cells(j), log_mean[:, j], sd)
        return {"cases": terms}

    def replicate(self, x: Floats, hyperparameters: Floats, rng: np.random.Generator) -> Variables:
        """New counts for the same exposures."""
        log_mean = self._log_mean(x)
        if self.posterior.model.noise is not None:
            log_mean += hyperparameters[:, -1:] * rng.standard_normal(log_mean.shape)
        with np.errstate(over="ignore"):
            return {"cases": draw_counts(np.exp(log_mean), rng)}

    @cached_property
    def _counts(self) -> Counts:
        return self.posterior.model.counts.of_cells(self.cells)

    @property
    def _log_exposure(self) -> Floats:
        return np.asarray(np.log(self.posterior.model.exposure[self.cells]))

    def _log_mean(self, x: Floats) -> Floats:
        return np.asarray(self.posterior.model.design.times(x.T)[self.cells].T + self._log_exposure)


def prior_draws(model: LatentModel, count: int, rng: np.random.Generator) -> JointDraws:
    """One chain of independent draws from the prior."""
    theta = rng.standard_normal((count, len(model.hyperparameters)))
    for j, hyperparameter in enumerate(model.hyperparameters):
        theta[:, j] = hyperparameter.prior.from_normal(theta[:, j])
    sd = np.exp([model.log_sd(one) for one in theta])
    x = model.mean + sd * rng.standard_normal(sd.shape)
    return JointDraws(x[None], model.natural(theta)[None])


def draw_counts(expected: Floats, rng: np.random.Generator) -> Ints:
    """Poisson counts, whose means are cut off at 10¹⁵."""
    return np.asarray(rng.poisson(np.minimum(expected, _MOST_EXPECTED)))


def log_poisson_lognormal(cases: Floats, log_mean: Floats, sd: Floats) -> Floats:
    """The log of ∫ Poisson(cases | exp(log_mean + κ)) Normal(κ | 0, sd²) dκ.

    A large count makes the integrand far narrower than the normal, so the Gauss-Hermite nodes are
    placed by its own peak and curvature. With μ the mean at the peak, cases − μ = κ / sd², and so
    sd²·μ is Wright's ω of log(sd²) + log_mean + sd²·cases.
    """
    variance = sd**2
    omega = special.wrightomega(np.log(variance) + log_mean + variance * cases)
    peak, width = variance * cases - omega, sd / np.sqrt(1 + omega)
    mean = omega / variance
    nodes, weights = hermegauss(_NODES)
    total = np.zeros(peak.shape)
    for node, weight in zip(nodes, weights / weights.sum(), strict=True):
        step = node * width
        beyond_normal = np.expm1(step) - step - step**2 / 2
        total += weight * np.exp(-mean * beyond_normal)
    height = Counts(cases, Censored.none()).derivatives(log_mean + peak).value
    height -= peak**2 / (2 * variance)
    return np.asarray(height + np.log(total * width / sd))


def log_censored_lognormal(counts: Counts, log_mean: Floats, sd: Floats) -> Floats:
    """The same for cells with censored counts, whose peaks have to be sought."""
    peak = counts.peak(log_mean, sd**-2)
    width = (counts.derivatives(log_mean + peak).weight + sd**-2) ** -0.5
    nodes, weights = hermegauss(_NODES)
    total = np.full(peak.shape, -np.inf)
    for node, weight in zip(nodes, weights / weights.sum(), strict=True):
        kappa = peak + node * width
        height = counts.derivatives(log_mean + kappa).value + (node**2 - (kappa / sd) ** 2) / 2
        total = np.logaddexp(total, height + np.log(weight))
    return np.asarray(total + np.log(width / sd))


def _gathered(draws: JointDraws, parts: Iterator[Variables]) -> Variables:
    """Put consecutive batches of draws together, without holding two copies."""
    chains, count = draws.x.shape[:2]
    whole: Variables = {}
    done = 0
    for part in parts:
        for name, values in part.items():
            if name not in whole:
                whole[name] = np.empty((chains * count, values.shape[1]), values.dtype)
            whole[name][done : done + len(values)] = values
        done += len(values)
    return {name: values.reshape(chains, count, -1) for name, values in whole.items()}
