"""Algorithm 1 with the Bayesian bootstrap, compiled whole."""

from typing import NamedTuple

import numpy as np

from riskset.bayes.bayesian_bootstrap import Bootstrap
from riskset.bayes.cohort import RiskSetIndex
from riskset.bayes.priors import Prior
from riskset.bayes.pseudo_marginal.chain import log_partial, log_prior, proposals, write_risks
from riskset.core.compiled import compiled
from riskset.core.rng import Bits, Words, fill_words, lanes, room_for
from riskset.data.arrays import Floats, Ints


class _Work(NamedTuple):
    """What the loop reads, with a row of ``z`` and ``w`` for each covariate, and its room."""

    z: Floats
    w: Floats
    known_start: Ints
    unknown_start: Ints
    imputations: int
    precision: Floats
    df: float
    generators: Words
    words: Words
    bits: Bits
    risk: Floats
    cheap: Floats


class BootstrapChain:
    """A chain on β alone, whose imputations are drawn anew for every proposal."""

    def __init__(
        self,
        model: Bootstrap,
        prior: Prior,
        beta: Floats,
        imputations: int,
        rng: np.random.Generator,
    ) -> None:
        cohort, words = model.cohort, room_for(model.cohort.unmeasured)
        self._layout, self._rng, self._beta = cohort.layout, rng, beta.copy()
        self._work = _Work(
            z=np.ascontiguousarray(cohort.z.T),
            w=np.ascontiguousarray(cohort.w.T),
            known_start=model.known_start,
            unknown_start=model.unknown_start,
            imputations=imputations,
            precision=prior.precision,
            df=prior.df,
            generators=lanes(rng),
            words=words,
            bits=words.view(np.uint32),
            risk=np.empty(len(cohort.w)),
            cheap=np.empty(len(cohort.w)),
        )
        self._log_target = -np.inf
        self.advance(1, np.zeros((len(beta), len(beta))), 0.0)

    def advance(self, iterations: int, root: Floats, rho: float) -> tuple[Floats, int]:
        """As `NormalsChain.advance`, but there are no normals to move."""
        steps, log_uniform = proposals(self._rng, iterations, root)
        draws, self._log_target, accepted = _iterate(
            self._beta, self._log_target, steps, log_uniform, self._work, self._layout
        )
        return draws, accepted


@compiled
def _iterate(
    beta: Floats,
    log_target: float,
    steps: Floats,
    log_uniform: Floats,
    work: _Work,
    at: RiskSetIndex,
) -> tuple[Floats, float, int]:
    """Move ``beta`` in place, and return the draws, the last target and the acceptances."""
    draws, accepted, proposal = np.empty_like(steps), 0, np.empty_like(beta)
    q, measured = work.z.shape
    for_z, for_w, risk = proposal[:q], proposal[q:], work.risk
    for r in range(len(steps)):
        for j in range(len(beta)):
            proposal[j] = beta[j] + steps[r, j]
        if len(for_w):
            write_risks(for_w, work.w, work.cheap)
        log_sum = -np.inf
        for b in range(work.imputations):
            write_risks(for_z, work.z, risk)
            fill_words(work.generators, work.words)
            if len(work.known_start) == 2:
                fill_from_urn(risk, measured, work.bits)
            else:
                fill_each_cell(risk, work.known_start, work.unknown_start, work.bits)
            if len(for_w):
                for i in range(len(risk)):
                    risk[i] *= work.cheap[i]
            one = log_partial(risk, at)
            log_sum = np.logaddexp(log_sum, one) if b else one
        target = log_sum + log_prior(proposal, work.precision, work.df)
        moves = log_uniform[r] < target - log_target
        if moves:
            log_target, accepted = target, accepted + 1
        for j in range(len(beta)):
            beta[j] = draws[r, j] = proposal[j] if moves else beta[j]
    return draws, log_target, accepted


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
