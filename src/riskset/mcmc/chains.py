"""Advancing several chains together, for as long as they need.

Chains run in threads, which pays because the compiled loops release the interpreter's lock.
"""

from collections.abc import Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from typing import Any

import numpy as np
from tqdm import tqdm

from riskset.data.arrays import Floats
from riskset.mcmc.sampling import Draws, Sampling

THREADS_PAY_FROM = 3000  # people; with fewer, threads wait for Python longer than they save
_MOST_KEPT = 20_000
_STUCK = 0.003  # an acceptance rate at which running on is a waste


class Chains:
    """Chains that share their settings. Each has its own generator, so threads change nothing.

    A chain's ``advance(iterations, *settings)`` returns its draws and its acceptances.
    """

    def __init__(
        self, chains: Sequence[Any], pool: ThreadPoolExecutor, bar: tqdm, block: int
    ) -> None:
        self._chains, self._pool, self._bar, self._block = chains, pool, bar, block

    def __len__(self) -> int:
        return len(self._chains)

    def advance(self, iterations: int, *settings: Any) -> tuple[Floats, float]:
        """The draws, as chain × iteration × term, and the share of proposals accepted."""
        self._bar.total = max(self._bar.total, self._bar.n + iterations)
        blocks, accepted = [], 0.0
        for done in range(0, iterations, self._block):
            size = min(self._block, iterations - done)
            jobs = [self._pool.submit(chain.advance, size, *settings) for chain in self._chains]
            draws, moves = zip(*(job.result() for job in jobs), strict=True)
            blocks.append(np.array(draws))
            accepted += sum(moves)
            self._bar.update(size)
        return np.concatenate(blocks, axis=1), accepted / (iterations * len(self))

    def draw(self, first: int, most: int, *settings: Any) -> Draws:
        """Run ``first`` iterations, and double the run until it mixes or would pass ``most``."""
        run, (values, accepted) = first, self.advance(first, *settings)
        while True:
            draws = Draws(values[:, :: -(-values.shape[1] // _MOST_KEPT)].copy(), run, accepted)
            if 2 * run > most or accepted < _STUCK or draws.mixed:
                return draws
            more, rate = self.advance(run, *settings)
            values, accepted = np.concatenate([values, more], axis=1), (accepted + rate) / 2
            run *= 2


@contextmanager
def running(
    chains: Sequence[Any], sampling: Sampling, *, expected: int, block: int, threads: bool
) -> Iterator[Chains]:
    """Give the chains threads, and a progress bar that moves every ``block`` iterations."""
    with (
        ThreadPoolExecutor(sampling.workers if threads else 1) as pool,
        tqdm(desc="Sampling", total=expected, disable=not sampling.progress) as bar,
    ):
        yield Chains(chains, pool, bar, block)


def generator(seed: np.random.SeedSequence | int) -> np.random.Generator:
    """NumPy's fastest generator, since these chains spend much of their time drawing."""
    return np.random.Generator(np.random.SFC64(seed))


def generators(sampling: Sampling) -> list[np.random.Generator]:
    """An independent generator for each chain."""
    return [generator(s) for s in np.random.SeedSequence(sampling.seed).spawn(sampling.chains)]
