"""Algorithm 1 with the Bayesian bootstrap, compiled whole."""

from functools import partial
from typing import NamedTuple

import numpy as np

from riskset.bayes.bayesian_bootstrap import BayesianBootstrap
from riskset.bayes.cohort import RiskSetIndex
from riskset.bayes.priors import Prior
from riskset.bayes.pseudo_marginal import metropolis_hastings as mh
from riskset.core.compiled import compiled
from riskset.core.rng import BitGenerator, Bits, bit_generator, next_bits
from riskset.data.arrays import Floats, Ints


class _Work(NamedTuple):
    """What the loop reads, with a row of ``z`` and ``w`` for each covariate, and its room."""

    z: Floats
    w: Floats
    known_start: Ints
    unknown_start: Ints
    imputations: int
    generator: BitGenerator
    risk: Floats
    cheap: Floats
    risk_sets: RiskSetIndex


class BootstrapChain(mh.Chain):
    """A chain on β alone, whose imputations are drawn anew for every proposal."""

    def __init__(
        self,
        model: BayesianBootstrap,
        prior: Prior,
        beta: Floats,
        imputations: int,
        rng: np.random.Generator,
    ) -> None:
        cohort = model.cohort
        work = _Work(
            z=np.ascontiguousarray(cohort.z.T),
            w=np.ascontiguousarray(cohort.w.T),
            known_start=model.known_start,
            unknown_start=model.unknown_start,
            imputations=imputations,
            generator=bit_generator(rng, cohort.unmeasured),
            risk=np.empty(len(cohort.w)),
            cheap=np.empty(len(cohort.w)),
            risk_sets=cohort.index,
        )
        super().__init__(partial(_run, work), prior, (beta, np.empty(0), -np.inf), rng)


@compiled
def _run(work: _Work, prior: mh.PriorArrays, state: mh.State, moves: mh.Moves) -> mh.Run:
    return mh.metropolis_hastings(_log_likelihood, work, prior, state, moves)


@mh.inlined  # a call would add a tenth to a small cohort's iteration
def _log_likelihood(work: _Work, beta: Floats, u: Floats, rho: float, moved: Floats) -> float:
    """See `metropolis_hastings`. There are no normals to move."""
    (q, measured), risk, log_sum = work.z.shape, work.risk, -np.inf
    if len(work.w):
        mh.write_risks(beta[q:], work.w, work.cheap)
    for b in range(work.imputations):
        mh.write_risks(beta[:q], work.z, risk)
        bits = next_bits(work.generator)
        if len(work.known_start) == 2:
            fill_from_urn(risk, measured, bits)
        else:
            fill_each_cell(risk, work.known_start, work.unknown_start, bits)
        if len(work.w):
            for i in range(len(risk)):
                risk[i] *= work.cheap[i]
        one = mh.log_partial(risk, work.risk_sets)
        log_sum = np.logaddexp(log_sum, one) if b else one
    return log_sum


@compiled
def fill_from_urn(pool: Floats, known: int, bits: Bits) -> None:
    """Fill a pool beyond its first ``known`` values, each time copying any value already in it.

    This is Pólya's urn. It draws from exactly the distribution of sampling the known values with
    Dirichlet(1, ..., 1) weights, and never forms the weights. Picking among n values with 32
    random bits makes each chance 1/n to within n parts in 2³².
    """
    for j in range(len(pool) - known):
        size = np.uint64(known + j)
        pool[size] = pool[(np.uint64(bits[j]) * size) >> np.uint64(32)]


@compiled
def fill_each_cell(pool: Floats, known_start: Ints, unknown_start: Ints, bits: Bits) -> None:
    """As `fill_from_urn`, with an urn for each cell. The known values of every cell come first."""
    measured = known_start[-1]
    for cell in range(len(known_start) - 1):
        known, first = known_start[cell + 1] - known_start[cell], unknown_start[cell]
        for j in range(first, unknown_start[cell + 1]):
            pick = (np.int64(bits[j]) * (known + j - first)) >> 32
            start = known_start[cell] if pick < known else measured + first - known
            pool[measured + j] = pool[start + pick]
