"""Random bits and standard normals, made several at once inside a compiled loop.

NumPy makes its numbers one after another. Here `LANES` copies of its SFC64 generator advance in
step, and the normals come from the Box-Muller transform in single precision. Neither makes a call
or takes a branch, so the processor's vector instructions can do the work.

The bits come about four times as fast as Numba's, and the normals nine times as fast as NumPy's;
see ``benchmarks/bench_kernels.py``. The pseudo-marginal samplers need one a person an iteration.
"""

import math

import numpy as np
from numpy.typing import NDArray

from riskset.core.compiled import compiled, compiled_products
from riskset.data.arrays import Singles

Words = NDArray[np.uint64]
Bits = NDArray[np.uint32]
BitGenerator = tuple[Words, Words]  # SFC64's four words, for all lanes in turn; and room for output

LANES = 64
BLOCK = 4 * LANES  # the 32-bit numbers that one round makes: two words from each generator

_U64 = np.uint64
_U32 = np.uint32
_I32 = np.int32
_F32 = np.float32
_ROOT_HALF = _F32(math.sqrt(0.5)).view(_I32)
# The series of atanh(r) / r, sin(x) / x and cos(x), in powers of the square, from the highest.
_ATANH = tuple(_F32(1 / power) for power in (9, 7, 5, 3, 1))
_SINE = tuple(_F32((-1) ** k / math.factorial(2 * k + 1)) for k in range(5, -1, -1))
_COSINE = tuple(_F32((-1) ** k / math.factorial(2 * k)) for k in range(6, -1, -1))


def bit_generator(rng: np.random.Generator, count: int) -> BitGenerator:
    """Independent generators, seeded from ``rng``, that give at least so many numbers at a time."""
    seeds = np.random.SeedSequence(rng.integers(2**63, size=2)).generate_state(3 * LANES, _U64)
    words = np.empty(-(-count // BLOCK) * BLOCK // 2, dtype=_U64)
    return np.concatenate([seeds, np.ones(LANES, dtype=_U64)]), words


@compiled
def _sfc64(a: _U64, b: _U64, c: _U64, count: _U64) -> tuple[_U64, _U64, _U64, _U64, _U64]:
    """One step of the generator: a random word, and the next state."""
    word = a + b + count
    turned = (c << _U64(24)) | (c >> _U64(40))
    return word, b ^ (b >> _U64(11)), c + (c << _U64(3)), turned + word, count + _U64(1)


@compiled
def next_bits(generator: BitGenerator) -> Bits:
    """32-bit numbers, which the next call overwrites. Word i comes from lane i mod `LANES`."""
    state, words = generator
    for block in range(len(words) // (2 * LANES)):
        start = _U64(block * 2 * LANES)
        for i in range(LANES):
            a, b, c, count = state[i], state[LANES + i], state[2 * LANES + i], state[3 * LANES + i]
            one, a, b, c, count = _sfc64(a, b, c, count)
            two, a, b, c, count = _sfc64(a, b, c, count)
            state[i], state[LANES + i], state[2 * LANES + i], state[3 * LANES + i] = a, b, c, count
            words[start + _U64(i)], words[start + _U64(LANES + i)] = one, two
    return words.view(np.uint32)


@compiled_products
def _series(terms: tuple[_F32, ...], square: _F32) -> _F32:
    total = _F32(0)
    for term in terms:
        total = total * square + term
    return total


@compiled_products
def _log(x: _F32) -> _F32:
    """With x = 2^k m and m near 1, log x = k log 2 + 2 atanh((m − 1)/(m + 1))."""
    bits = _F32(x).view(_I32)
    k = _I32(_I32(bits - _ROOT_HALF) >> 23)
    m = _I32(bits - _I32(k << 23)).view(_F32)
    r = (m - _F32(1)) / (m + _F32(1))
    return _F32(k) * _F32(math.log(2)) + _F32(2) * r * _series(_ATANH, r * r)


@compiled_products
def two_normals(radial: _U32, angular: _U32) -> tuple[_F32, _F32]:
    """Box and Muller's pair of independent standard normals, from 64 random bits.

    The radius has 31 bits, and so stops at 6.66, which a pair exceeds once in 4 × 10⁹. The last
    bit chooses between the left and right halves of the circle.
    """
    uniform = (_F32(_I32(radial >> 1)) + _F32(0.5)) * _F32(2.0**-31)
    radius = np.sqrt(_F32(-2) * _log(uniform))
    angle = (_F32(_I32(angular)) + _F32(0.5)) * _F32(math.pi * 2.0**-32)
    across = -radius if _U32(radial & 1) else radius
    return across * _series(_COSINE, angle * angle), radius * angle * _series(_SINE, angle * angle)


@compiled_products
def crank_nicolson(current: Singles, rho: _F32, bits: Bits, out: Singles) -> None:
    """Write the proposal ρ·current + √(1 − ρ²)·ε, with ε from the bits. The length is even."""
    half, noise = _U64(len(current) // 2), _F32(math.sqrt(1 - float(rho) ** 2))
    for i in range(half):
        one, two = two_normals(bits[i], bits[half + i])
        out[i] = rho * current[i] + noise * one
        out[half + i] = rho * current[half + i] + noise * two
