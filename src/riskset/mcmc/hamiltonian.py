"""Hamiltonian Monte Carlo, for a target that is a standard normal times a mild remainder.

Under the normal alone the motion is a rotation, which can be done exactly, so only the remainder's
force limits the step. A quarter turn then gives a nearly independent draw in about four gradients,
where the leapfrog steps of NUTS needed fifteen on the same case-cohort posterior. Any other target
is still sampled correctly, with shorter steps.
"""

import math
from dataclasses import replace
from typing import Protocol

import numpy as np
from scipy.linalg.blas import daxpy, drot

from riskset.data.arrays import Floats
from riskset.mcmc.chains import Chains, generators, running
from riskset.mcmc.sampling import Draws, Sampling

_WARMUP, _LONGEST = 100, 16  # the last is a multiple of the first run
_ACCEPT = 0.85
_SHORTEST_STEP = 0.01
_DIVERGED = 1000.0  # an error in the energy that only a broken trajectory has


class Target(Protocol):
    """A density of ``dimension`` numbers y. Several threads may call it at once."""

    dimension: int

    def __call__(self, y: Floats) -> tuple[float, Floats]:
        """The log density up to a constant, which may be −∞, and its gradient."""

    def parameters(self, points: Floats) -> Floats:
        """The quantities to keep and to check, for each row of y or for every so many."""


def sample_hamiltonian(target: Target, sampling: Sampling, *, threads: bool = False) -> Draws:
    """Tune the step, then draw. A run with divergences is repeated with shorter steps."""
    members = [HamiltonianChain(target, rng) for rng in generators(sampling)]
    warmup, first = sampling.warmup or _WARMUP, sampling.first_draws
    most = sampling.draws or _LONGEST * first
    with running(members, sampling, expected=warmup + first, block=50, threads=threads) as chains:
        step = _tune(chains, warmup)
        for shorter in (1, 2, 4, 8):
            draws = chains.draw(first, most, max(step / shorter, _SHORTEST_STEP))
            flags = np.array([member.diverging[-draws.iterations :] for member in members])
            if not flags.any():
                break
    # Where draws were thinned, each one that is kept answers for those up to the next.
    kept = np.linspace(0, draws.iterations, draws.values.shape[1], endpoint=False).astype(int)
    return replace(draws, diverging=np.logical_or.reduceat(flags, kept, axis=1))


class HamiltonianChain:
    """One chain. ``diverging`` says of each iteration so far whether its trajectory broke down."""

    def __init__(self, target: Target, rng: np.random.Generator) -> None:
        self._target, self._rng = target, rng
        self.diverging: list[bool] = []
        self._y = 2 * rng.standard_normal(target.dimension)
        with np.errstate(all="ignore"):
            for _ in range(30):
                self._y /= 2
                self._value, gradient = target(self._y)
                if np.isfinite(self._value):
                    break
        self._force = gradient + self._y  # the remainder's

    def advance(self, iterations: int, step: float) -> tuple[Floats, float]:
        """Return the draws, and the sum of the probabilities of acceptance."""
        points, accepted = np.empty((iterations, len(self._y))), 0.0
        with np.errstate(all="ignore"):
            for r in range(iterations):
                accepted += self._move(step)
                points[r] = self._y
        return self._target.parameters(points), accepted

    def _move(self, step: float) -> float:
        angle = self._rng.uniform(0.35, 0.7) * math.pi
        count = math.ceil(angle / step)
        h, y, force = angle / count, self._y.copy(), self._force
        momentum = self._rng.standard_normal(len(y))
        before = momentum.dot(momentum) / 2 - self._value
        for _ in range(count):  # half a kick, a rotation and half a kick, each done in place
            daxpy(force, momentum, a=h / 2)
            drot(y, momentum, math.cos(h), math.sin(h), overwrite_x=True, overwrite_y=True)
            value, gradient = self._target(y)
            force = gradient + y
            daxpy(force, momentum, a=h / 2)
            error = momentum.dot(momentum) / 2 - value - before
            if not error < _DIVERGED:
                self.diverging.append(True)
                return 0.0
        self.diverging.append(False)
        chance = math.exp(-max(float(error), 0.0))
        if self._rng.random() < chance:
            self._y, self._value, self._force = y, value, force
        return chance


def _tune(chains: Chains, warmup: int) -> float:
    step = 0.4
    for r in range(-(-warmup // 10)):
        rate = chains.advance(10, step)[1]
        step *= math.exp(2 * (rate - _ACCEPT) / math.sqrt(1 + r / 2))
        step = min(max(step, _SHORTEST_STEP), 1.1)
    return step
