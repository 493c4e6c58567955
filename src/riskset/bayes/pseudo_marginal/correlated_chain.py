"""Algorithm 3 under the normal model, compiled whole.

One pass takes the unmeasured a tile at a time, from random bits to relative risks, while the tile
is in the fastest cache. It works in single precision, and the sums are in double.
"""

from typing import NamedTuple

import numpy as np
from scipy import special

from riskset.bayes.cohort import RiskSetIndex
from riskset.bayes.imputation_models import NormalModel
from riskset.bayes.priors import Prior
from riskset.bayes.pseudo_marginal.chain import log_partial, log_prior, proposals, write_risks
from riskset.core.compiled import compiled, compiled_products
from riskset.core.rng import BLOCK, Bits, Words, drift, fill_words, lanes, room_for
from riskset.core.simd import single_exp
from riskset.data.arrays import Floats, Singles

TILE = BLOCK  # people
_WIDEST = 25.0  # a log relative risk that leaves single precision ample room for any proposal
_REACH, _STEPS = 7.0, 4096  # the table of the χ² covers this many sds on each side


class Tiled(NamedTuple):
    """A `NormalModel` and a prior as plain arrays, which chains can share.

    ``tiles`` holds the model's basis, in the order in which it is read.
    """

    x: Floats
    slopes: Floats
    psi: Floats
    log_chi2: Floats
    tiles: Singles
    precision: Floats
    df: float
    at: RiskSetIndex


def tiled(model: NormalModel, prior: Prior) -> Tiled:
    """Lay a model out for `CorrelatedChain`."""
    padded = np.pad(model.basis, [(0, 0), (0, -model.basis.shape[1] % TILE)])
    tiles = padded.reshape(len(padded), -1, TILE).swapaxes(0, 1)
    return Tiled(
        x=np.ascontiguousarray(model.cohort.x.T),
        slopes=model.slopes,
        psi=model.psi,
        log_chi2=log_chi2_table(model.df),
        tiles=np.ascontiguousarray(tiles, dtype=np.float32),
        precision=prior.precision,
        df=prior.df,
        at=model.cohort.layout,
    )


def suits_single_precision(model: NormalModel, beta: Floats) -> bool:
    """Whether the relative risks near this β are far inside its range."""
    unmeasured, measured = (model.slopes @ beta) @ model.basis, model.cohort.x @ beta
    return bool(np.abs(np.append(unmeasured, measured)).max() < _WIDEST)


class _Room(NamedTuple):
    """The chain's generators, and its scratch arrays. ``risk`` runs to the end of the last tile."""

    generators: Words
    words: Words
    bits: Bits
    part: Singles
    risk: Floats


class CorrelatedChain:
    """`NormalsChain` for the normal model, with the same target and the same proposals.

    An imputation's normals have a row for each tile, and then rows for the model's parameters.
    """

    def __init__(
        self, model: Tiled, beta: Floats, imputations: int, rng: np.random.Generator
    ) -> None:
        self._model, self._rng, self._beta = model, rng, beta.copy()
        words, part = room_for(TILE), np.empty(TILE, dtype=np.float32)
        risk = np.empty(model.x.shape[1] + len(model.tiles) * TILE)
        self._room = _Room(lanes(rng), words, words.view(np.uint32), part, risk)
        rows = len(model.tiles) + len(model.slopes) // TILE + 1
        self._u = np.zeros((imputations, rows, TILE), dtype=np.float32)
        self._log_target = -np.inf
        self.advance(1, np.zeros((len(beta), len(beta))), 0.0)

    def advance(self, iterations: int, root: Floats, rho: float) -> tuple[Floats, int]:
        """See `NormalsChain.advance`."""
        steps, log_uniform = proposals(self._rng, iterations, root)
        state = self._beta, self._u, self._log_target
        draws, self._u, self._log_target, accepted = _iterate(
            state, steps, log_uniform, np.float32(rho), self._model, self._room
        )
        return draws, accepted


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
def _iterate(
    state: tuple[Floats, Singles, float],
    steps: Floats,
    log_uniform: Floats,
    rho: np.float32,
    model: Tiled,
    room: _Room,
) -> tuple[Floats, Singles, float, int]:
    """Move β in place, and return the draws, the last normals and target, and the acceptances."""
    beta, u, log_target = state
    draws, accepted = np.empty_like(steps), 0
    proposal, moved = np.empty_like(beta), np.empty_like(u)
    for r in range(len(steps)):
        for j in range(len(beta)):
            proposal[j] = beta[j] + steps[r, j]
        write_risks(proposal, model.x, room.risk)
        log_sum = -np.inf
        for b in range(len(u)):
            _impute(proposal, u[b], rho, moved[b], model, room)
            log_sum = np.logaddexp(log_sum, log_partial(room.risk, model.at))
        target = log_sum + log_prior(proposal, model.precision, model.df)
        moves = log_uniform[r] < target - log_target
        if moves:
            log_target, accepted = target, accepted + 1
            u, moved = moved, u
        for j in range(len(beta)):
            beta[j] = draws[r, j] = proposal[j] if moves else beta[j]
    return draws, u, log_target, accepted


@compiled
def _impute(
    beta: Floats, u: Singles, rho: np.float32, moved: Singles, model: Tiled, room: _Room
) -> None:
    """Move the normals, and write the relative risks of the unmeasured that they then give."""
    tiles, measured = model.tiles, model.x.shape[1]
    generators, words, bits, part, risk = room
    for row in range(len(tiles), len(u)):
        fill_words(generators, words)
        drift(u[row], rho, bits, moved[row])
    coefficients, s = _parameters(beta, moved[len(tiles) :].reshape(-1), model)
    for t in range(len(tiles)):
        fill_words(generators, words)
        drift(u[t], rho, bits, moved[t])
        _predict(coefficients, tiles[t], s, moved[t], part)
        _exponentiate(part, risk[measured + t * TILE :])


@compiled
def _parameters(beta: Floats, u: Singles, model: Tiled) -> tuple[Singles, np.float32]:
    """The coefficients of the basis, and s, as in `NormalModel.predictor`."""
    k, q, square = len(model.slopes), len(model.psi), 0.0
    for i in range(q):
        for j in range(q):
            square += beta[i] * model.psi[i, j] * beta[j]
    s = np.sqrt(square / chi2_of(float(u[k]), model.log_chi2))
    s = np.copysign(s, beta[0]) if q == 1 else s
    coefficients = np.empty(k, dtype=np.float32)
    for i in range(k):
        total = s * u[i]
        for j in range(len(beta)):
            total += model.slopes[i, j] * beta[j]
        coefficients[i] = total
    return coefficients, np.float32(s)


@compiled_products
def _predict(c: Singles, tile: Singles, s: np.float32, u: Singles, out: Singles) -> None:
    """Write c @ tile + s·u. Taking four rows at once saves most of the writing."""
    for j in range(TILE):
        out[j] = s * u[j]
    in_fours = len(c) - len(c) % 4
    for first in range(0, in_fours, 4):
        i0, i1 = np.uint64(first), np.uint64(first + 1)
        i2, i3 = np.uint64(first + 2), np.uint64(first + 3)
        c0, c1, c2, c3 = c[i0], c[i1], c[i2], c[i3]
        for j in range(TILE):
            out[j] += c0 * tile[i0, j] + c1 * tile[i1, j] + c2 * tile[i2, j] + c3 * tile[i3, j]
    for i in range(np.uint64(in_fours), np.uint64(len(c))):
        c0 = c[i]
        for j in range(TILE):
            out[j] += c0 * tile[i, j]


@compiled_products
def _exponentiate(part: Singles, out: Floats) -> None:
    """Widening in the same loop would halve the number of exponentials done at once."""
    for j in range(len(part)):
        part[j] = single_exp(part[j])
    for j in range(len(part)):
        out[j] = part[j]
