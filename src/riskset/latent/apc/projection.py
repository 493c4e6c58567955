"""Draws of the log rate at any age and period, with the random walks carried on beyond the data."""

from copy import copy

import numpy as np

from riskset.data.arrays import Floats, Ints
from riskset.data.memory import require_memory
from riskset.latent.apc.quantities import Layout
from riskset.latent.model import NOISE, Effect
from riskset.latent.posterior import Posterior
from riskset.latent.walks import continue_walk

DRAWS = 4000
LEAST_PERIODS = 3

_COPIES = 6  # of a table of cells by draws, at the peak


def require_room_for(cells: float, draws: int) -> None:
    """Refuse to draw more rates than fit in memory."""
    require_memory(
        _COPIES * cells * draws,
        f"Drawing the rates of {cells:,.0f} cells",
        "Ask for fewer periods or rows at a time, or use wider bands.",
    )


def interpolation(knots: Floats, places: Floats) -> Floats:
    """Place × knot: the weights of linear interpolation."""
    return np.column_stack([np.interp(places, knots, e) for e in np.eye(len(knots))])


class Projection:
    """Joint draws of a fit, and the random numbers that continue them."""

    def __init__(self, layout: Layout, posterior: Posterior, seed: int) -> None:
        self.layout, self.model = layout, layout.model
        joint = posterior.draws(DRAWS, seed)
        self.x = joint.x.reshape(-1, self.model.design.width)
        values = joint.hyperparameters.reshape(len(self.x), -1).T
        self.hyper = {h.name: v for h, v in zip(self.model.hyperparameters, values, strict=True)}
        self.rng = np.random.default_rng([seed, 1])

    def thinned(self, count: int) -> "Projection":
        """The same with its first draws only."""
        fewer = copy(self)
        fewer.x = self.x[:count]
        fewer.hyper = {name: values[:count] for name, values in self.hyper.items()}
        return fewer

    def at_mean(self) -> "Projection":
        """One draw, at the posterior mean, whose walks take no random steps."""
        central = copy(self)
        central.x, central.hyper = self.x.mean(axis=0, keepdims=True), {}
        return central

    def log_rates(self, group: Ints, age: Floats, period: Floats, noise: bool) -> Floats:
        """Cell × draw, with or without a new overdispersion term for each cell."""
        require_room_for(len(group), len(self.x))
        eta = self._smooth(group, age, period)
        if noise and self.model.noise is not None:
            eta += self.hyper[f"sd of {NOISE}"] * self.rng.standard_normal(eta.shape)
        return eta

    def _smooth(self, group: Ints, age: Floats, period: Floats) -> Floats:
        eta = self.model.crude + self.x.T[group]
        places = {"age": age, "period": period, "cohort": np.round(period - age, 8)}
        for name, effect in self.model.effects.items():
            wanted, index = np.unique(places[name], return_inverse=True)
            eta += self._effect(effect, wanted)[index, group * (effect.groups > 1)]
        return np.asarray(eta)

    def _effect(self, effect: Effect, wanted: Floats) -> Floats:
        """Place × group × draw. Places between the knots are interpolated."""
        knots = effect.knots
        values = (self.model.values_of(effect.name) @ self.x.T).reshape(
            effect.groups, len(knots), -1
        )
        values = values.swapaxes(0, 1)
        before, after = wanted[wanted < knots[0]], wanted[wanted > knots[-1]]
        ahead = self._ahead(effect, values, after)
        behind = self._walked_on(effect, -knots[::-1], values[::-1], -before[::-1])
        inside = interpolation(knots, wanted[len(before) : len(wanted) - len(after)])
        return np.concatenate([behind[::-1], np.tensordot(inside, values, 1), ahead])

    def _ahead(self, effect: Effect, values: Floats, new: Floats) -> Floats:
        return self._walked_on(effect, effect.knots, values, new)

    def _walked_on(self, effect: Effect, knots: Floats, values: Floats, new: Floats) -> Floats:
        steps = self._steps(effect, len(new))
        return continue_walk(knots, values, new, effect.order, steps, effect.free)

    def _steps(self, effect: Effect, count: int) -> Floats:
        """Step × group × draw: correlated normals with the walk's sd for a unit of distance."""
        z = self.rng.standard_normal((count, effect.groups, len(self.x)))
        rho = self.hyper.get(f"correlation of {effect.name}", 0.0)
        common = z.mean(axis=1, keepdims=True)
        common_sd = np.sqrt(1 + (effect.groups - 1) * rho)
        z = np.sqrt(1 - rho) * (z - common) + common_sd * common
        if (sd := self.hyper.get(f"sd of {effect.name}")) is None:
            return np.asarray(0 * z)
        return np.asarray(sd * effect.step * z)
