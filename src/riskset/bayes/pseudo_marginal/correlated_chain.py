"""Algorithm 3 under the normal model, compiled whole.

One pass takes the unmeasured a tile at a time, from random bits to relative risks, while the tile
is in the fastest cache. It works in single precision, and the sums are in double. Its normals,
exponential and χ² quantile are approximate: tests bound each error, and hold its log target to the
general chain's on the same normals. Risks too wide for single precision get the general chain.
"""

from functools import partial
from typing import NamedTuple

import numpy as np
from scipy import special

from riskset.bayes.cohort import RiskSetIndex
from riskset.bayes.imputation_models import NormalModel
from riskset.bayes.kernels import TILE, combine, normal_predictor
from riskset.bayes.priors import Prior
from riskset.bayes.pseudo_marginal import metropolis_hastings as mh
from riskset.core.compiled import compiled, compiled_products
from riskset.core.rng import BitGenerator, bit_generator, crank_nicolson, next_bits
from riskset.core.simd import single_exp
from riskset.data.arrays import Floats, Singles

_WIDEST = 25.0  # a log relative risk that leaves single precision ample room for any proposal
_REACH, _STEPS = 7.0, 4096  # the table of the χ² covers this many sds on each side


class _Work(NamedTuple):
    """A `NormalModel` as plain arrays, and room. ``risk`` runs to the end of the last tile."""

    x: Floats
    slopes: Floats
    psi: Floats
    log_chi2: Floats
    tiles: Singles
    risk_sets: RiskSetIndex
    generator: BitGenerator
    risk: Floats


def suits_single_precision(model: NormalModel, beta: Floats) -> bool:
    """Whether the relative risks near this β are far inside its range."""
    unmeasured, measured = (model.slopes @ beta) @ model.basis, model.cohort.x @ beta
    return bool(np.abs(np.append(unmeasured, measured)).max() < _WIDEST)


class CorrelatedChain(mh.Chain):
    """`GeneralChain` for the normal model, with the same target and the same proposals.

    ``tiles`` is the model's basis, which chains can share. An imputation's normals have a row for
    each tile, and then rows for the model's parameters.
    """

    def __init__(
        self,
        model: NormalModel,
        tiles: Singles,
        prior: Prior,
        beta: Floats,
        imputations: int,
        rng: np.random.Generator,
    ) -> None:
        cohort, self.tiles = model.cohort, tiles
        fitted = np.ascontiguousarray(cohort.x.T), model.slopes, model.psi, log_chi2_table(model.df)
        risk = np.empty(cohort.measured + len(tiles) * TILE)
        work = _Work(*fitted, tiles, cohort.index, bit_generator(rng, TILE), risk)
        u = np.zeros((imputations, len(tiles) + len(model.slopes) // TILE + 1, TILE), np.float32)
        super().__init__(partial(_run, work), prior, (beta, u, -np.inf), rng)


def log_chi2_table(df: int) -> Floats:
    """The log of the χ² that a standard normal sets, on an even grid of the normal."""
    normals = np.linspace(-_REACH, _REACH, _STEPS + 1)
    return np.asarray(np.log(special.chdtri(df, special.ndtr(normals))))


@compiled
def chi2_of(u: float, table: Floats) -> float:
    """Interpolate in `log_chi2_table`."""
    place = (min(max(u, -_REACH), _REACH) + _REACH) * (_STEPS / (2 * _REACH))
    left = min(int(place), _STEPS - 1)
    return float(np.exp(table[left] + (place - left) * (table[left + 1] - table[left])))


@compiled
def _run(work: _Work, prior: mh.PriorArrays, state: mh.State, moves: mh.Moves) -> mh.Run:
    return mh.metropolis_hastings(_log_likelihood, work, prior, state, moves)


@compiled
def _log_likelihood(work: _Work, beta: Floats, u: Singles, rho: float, moved: Singles) -> float:
    """See `metropolis_hastings`."""
    log_sum = -np.inf
    mh.write_risks(beta, work.x, work.risk)
    for b in range(len(u)):
        _impute(work, beta, u[b], np.float32(rho), moved[b])
        log_sum = np.logaddexp(log_sum, mh.log_partial(work.risk, work.risk_sets))
    return log_sum


@compiled
def _impute(work: _Work, beta: Floats, u: Singles, rho: np.float32, moved: Singles) -> None:
    """Move the normals, and write the relative risks of the unmeasured that they then give."""
    x, slopes, psi, log_chi2, tiles, _, generator, risk = work
    for row in range(len(tiles), len(u)):
        crank_nicolson(u[row], rho, next_bits(generator), moved[row])
    shared, coefficients = moved[len(tiles) :].reshape(-1), np.empty(len(slopes), np.float32)
    chi2, part = chi2_of(float(shared[len(slopes)]), log_chi2), np.empty(TILE, np.float32)
    s = np.float32(normal_predictor(slopes, psi, beta, shared, chi2, coefficients))
    for t in range(len(tiles)):
        crank_nicolson(u[t], rho, next_bits(generator), moved[t])
        for j in range(TILE):
            part[j] = s * moved[t, j]
        combine(coefficients, tiles[t], part)
        _exponentiate(part, risk[x.shape[1] + t * TILE :])


@compiled_products
def _exponentiate(part: Singles, out: Floats) -> None:
    """Widening in the same loop would halve the number of exponentials done at once."""
    for j in range(len(part)):
        part[j] = single_exp(part[j])
    for j in range(len(part)):
        out[j] = part[j]
