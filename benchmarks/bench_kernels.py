"""What each of the package's own numerical routines buys, beside its plain twin on one thread."""

import math
from collections.abc import Callable, Iterator
from functools import partial

import numba
import numpy as np
from measure import machine, median_seconds
from scipy.linalg import lapack
from threadpoolctl import threadpool_limits

from riskset.core import kernels, rng, simd
from riskset.latent.kernels import products

Job = Callable[[], object]
Pairs = Iterator[tuple[str, Job, str, Job]]  # what is done, our job, and the twin's name and job

RANDOM = np.random.Generator(np.random.SFC64(1))
PEOPLE = 20_480  # about as many as are unmeasured in EPIC
loop = numba.njit(fastmath={"reassoc", "contract"}, error_model="numpy")


def often(job: Callable[..., object], *arguments: object) -> Job:
    """A hundred calls, for a job that is too short to time."""
    return lambda: [job(*arguments) for _ in range(100)]


def elementary_functions() -> Pairs:
    """Each inside a compiled loop, as the kernels call it."""

    def each(function: Callable[[float], float], kind: type) -> Job:
        @loop
        def fill(values, out):
            for i in range(len(values)):
                out[i] = function(values[i])

        return often(fill, *RANDOM.random((2, PEOPLE), dtype=kind))

    for name, ours, theirs, kind in [
        ("exp", simd.exp, math.exp, np.float64),
        ("exp in single precision", simd.single_exp, math.exp, np.float32),
        ("log", simd.log, math.log, np.float64),
    ]:
        yield name, each(ours, kind), "the C library", each(theirs, kind)


def intrinsics() -> Pairs:
    """The Bayesian models' look-ups in a table, at scattered places."""

    @loop
    def plain_cubics(table, place, x):
        c = table[np.uintp(place) :]
        value = lambda k: c[k] + x * (c[4 + k] + x * (c[8 + k] + x * c[12 + k]))  # noqa: E731
        slope = lambda k: c[4 + k] + x * (2 * c[8 + k] + 3 * x * c[12 + k])  # noqa: E731
        return value(0), value(1), value(2), value(3), slope(0), slope(1), slope(2), slope(3)

    @loop
    def plain_add(table, place, numbers):
        for k in range(4):
            table[np.uintp(place + k)] += numbers[k]

    def reading(cubics: Callable[..., tuple[float, ...]]) -> Job:
        @loop
        def read(table, places, x, out):
            for i in range(len(x)):
                c0, c1, c2, c3, d0, d1, d2, d3 = cubics(table, places[i], x[i])
                y = out[i]
                value, slope = c0 + y * (c1 + y * (c2 + y * c3)), d0 + y * (d1 + y * (d2 + y * d3))
                out[i] = (value + slope) / 100

        return often(read, table, places, x, x.copy())

    def adding(add: Callable[..., None]) -> Job:
        @loop
        def write(table, places, x, out):
            for i in range(len(x)):
                out[i] = table[np.uintp(places[i] + 4)]
                add(table, places[i], (1.0, x[i], x[i] ** 2, x[i] ** 3))

        return often(write, table.copy(), places, x, x.copy())

    table, x = RANDOM.random(16 * 200), RANDOM.random(PEOPLE)
    places = 16 * RANDOM.integers(200, size=PEOPLE)
    yield "four cubics", reading(simd.four_cubics), "plain Numba", reading(plain_cubics)
    yield "adding four numbers", adding(simd.add_four), "plain Numba", adding(plain_add)


def cox_kernels() -> Pairs:
    """On 500,000 rows and 16 covariates. BLAS has a block at a time, which suits it best."""
    x, weight = RANDOM.standard_normal((500_000, 16)), RANDOM.random(500_000)
    key, order = RANDOM.integers(250_000, size=len(x)), np.empty(len(x), dtype=np.intp)
    blocks, sums = list(zip(np.split(x, 125), np.split(weight, 125), strict=True)), x[:250_000] * 0
    ours = partial(kernels.add_squares, x, weight, weight, np.zeros((17, 16)))
    yield "the information", ours, "BLAS", lambda: [((b.T * w) @ b, w @ b) for b, w in blocks]
    theirs = partial(np.argsort, key, kind="stable")
    yield "sorting rows", lambda: kernels.order_by(key, np.bincount(key), order), "NumPy", theirs
    ours = partial(kernels.add_rows, x, key, sums)
    yield "sums by cluster", ours, "NumPy", partial(np.add.at, sums, key, x)


def random_numbers() -> Pairs:
    """As the pseudo-marginal chains draw them."""
    state, (u, out) = rng.bit_generator(RANDOM, PEOPLE), np.zeros((2, PEOPLE), np.float32)
    theirs = often(loop(lambda generator: generator.integers(0, 2**63, PEOPLE // 2)), RANDOM)
    yield "random bits", often(rng.next_bits, state), "Numba's generator", theirs
    ours = often(lambda: rng.crank_nicolson(u, np.float32(0.9), rng.next_bits(state), out))
    theirs = often(partial(RANDOM.standard_normal, dtype=np.float32, out=out))
    yield "standard normals", ours, "NumPy", theirs


def bindings() -> Pairs:
    """INLA's calls of BLAS and LAPACK, at the size of the aPc model."""
    root = RANDOM.standard_normal((300, 226))
    matrix, out = root.T @ root, np.empty((226, 226))
    factor, parts = (
        np.linalg.cholesky(matrix).T,
        (matrix[:24, 50:], matrix[50:, 50:], out[:24, 50:]),
    )

    @loop
    def product(a, b, to):
        to[:] = np.ascontiguousarray(a) @ np.ascontiguousarray(b)

    theirs = often(loop(lambda a: np.linalg.cholesky(a)), matrix)
    yield "a Cholesky factor", often(lambda: products.factorise(matrix.copy())), "Numba", theirs
    theirs = often(partial(lapack.dpotri, factor.T, lower=True))
    yield "an inverse from it", often(lambda: products.invert(factor.copy())), "LAPACK's", theirs
    ours = often(products.multiply, *parts, 1.0, 0.0)
    yield "a product of parts", ours, "Numba", often(product, *parts)


if __name__ == "__main__":
    print(f"The package's own routines ({machine()})")
    with threadpool_limits(1):
        for pairs in (elementary_functions, intrinsics, cox_kernels, random_numbers, bindings):
            for work, ours, twin, theirs in pairs():
                seconds = median_seconds({"ours": ours, twin: theirs}, rounds=9)
                print(f"  {work:<28}{seconds[twin] / seconds['ours']:5.1f}× as fast as {twin}")
