"""Draws of the log rate at any age and period, along the random walks or a damped trend.

Period and cohort effects are carried on by the same rule, and only the change in the log rate is
damped. The tilt that the model cannot identify therefore cancels, as it does from past rates.
"""

from copy import copy
from dataclasses import dataclass

import numpy as np

from riskset.data.arrays import Floats, Ints
from riskset.data.memory import require_memory
from riskset.latent.model import NOISE, Effect
from riskset.latent.posterior import Posterior
from riskset.latent.random_walks import continue_walk, interpolation
from riskset.rates.apc.identifiability import APCModel

DRAWS = 4000
LEAST_PERIODS = 3

_COPIES = 6  # of a table of cells by draws, at the peak

_WANDER = 0.2  # the lead, in spans, up to which wandering outweighs an error in the slope
_AGE_ANCHORS = 6


def require_room_for(cells: float, draws: int) -> None:
    """Refuse to draw more rates than fit in memory."""
    require_memory(
        _COPIES * cells * draws,
        f"Drawing the rates of {cells:,.0f} cells",
        "Ask for fewer periods or rows at a time, or use wider bands.",
    )


class Projection:
    """Joint draws of a fit, and the random numbers that continue them."""

    def __init__(self, layout: APCModel, posterior: Posterior, seed: int) -> None:
        self.layout, self.model = layout, layout.model
        joint = posterior.draws(DRAWS, seed)
        self.x = joint.x.reshape(-1, self.model.width)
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
        values = (self.layout.values(effect.name) @ self.x.T).swapaxes(0, 1)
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


@dataclass(frozen=True)
class Trend:
    """Go on at the slope of the last ``window`` of time, and halve it in every ``half_life``."""

    window: float
    half_life: float

    def kept(self, lead: Floats) -> Floats:
        """The share of the straight line's change that is made by each positive lead."""
        if self.half_life in (0, np.inf):
            return np.full(len(lead), float(self.half_life > 0))
        decay = np.log(2) * lead / self.half_life
        return np.asarray(-np.expm1(-decay) / decay)

    def __str__(self) -> str:
        if self.half_life == 0:
            return "constant rates"
        slope = f"slope of the last {self.window:.3g}"
        if self.half_life == np.inf:
            return f"{slope}, undamped"
        return f"{slope}, halved every {self.half_life:.3g}"


CONSTANT = Trend(0.0, 0.0)


@dataclass(frozen=True)
class ForecastError:
    """How far log rates may leave a trend: by a wrong slope, and by wandering.

    One part is common to all cells. Another is each group's own, and varies smoothly with age. Each
    has the variance ``size² × growth(lead / span)``, and its size is itself uncertain.

    Attributes
    ----------
    span
        The length of time that the table covers.
    common, by_age
        For each part, the probability of each of the ``sizes``.
    """

    span: float
    sizes: Floats
    common: Floats
    by_age: Floats

    @staticmethod
    def growth(spans: Floats) -> Floats:
        """The variance for a size of 1, this many spans ahead."""
        return spans**2 + _WANDER * spans

    def paths(
        self, chances: Floats, leads: Floats, shape: tuple[int, ...], rng: np.random.Generator
    ) -> Floats:
        """Lead × shape, for rising leads. Draws are the last axis, and each has one size."""
        spans = (leads / self.span).reshape(-1, *[1] * len(shape))
        step_sd = np.sqrt(_WANDER * np.diff(spans, axis=0, prepend=0))
        wandering = np.cumsum(step_sd * rng.standard_normal((len(leads), *shape)), axis=0)
        size = rng.choice(self.sizes, shape[-1], p=chances)
        return np.asarray(size * (spans * rng.standard_normal(shape) + wandering))


class TrendProjection(Projection):
    """The draws of a projection, sent along a trend."""

    def __init__(
        self,
        start: Projection,
        trend: Trend,
        error: ForecastError | None = None,
        explanation: str = "",
    ) -> None:
        vars(self).update(vars(start))
        self.trend, self.error, self.explanation = trend, error, explanation

    def _smooth(self, group: Ints, age: Floats, period: Floats) -> Floats:
        last = self.layout.cells.scales["period"].knots[-1]
        later = np.flatnonzero(period > last)
        starts, start_of = np.unique(np.c_[group, age][later], axis=0, return_inverse=True)
        both = super()._smooth(
            np.append(group, starts[:, 0].astype(int)),
            np.append(age, starts[:, 1]),
            np.append(period, np.full(len(starts), last)),
        )
        eta, now = both[: len(group)], both[len(group) :][start_of.ravel()]
        lead = period[later] - last
        eta[later] = now + self.trend.kept(lead)[:, None] * (eta[later] - now)
        if self.error is not None:
            eta[later] += self._errors(self.error, group[later], age[later], lead)
        return eta

    def _ahead(self, effect: Effect, values: Floats, new: Floats) -> Floats:
        knots = effect.knots
        window = np.clip(self.trend.window, knots[-1] - knots[-2], knots[-1] - knots[0])
        earlier = np.tensordot(interpolation(knots, np.array([knots[-1] - window])), values, 1)
        slope = (values[-1] - earlier) / window
        return np.asarray(values[-1] + (new - knots[-1])[:, None, None] * slope)

    def _errors(self, error: ForecastError, group: Ints, age: Floats, lead: Floats) -> Floats:
        """Cell × draw."""
        cells, draws = self.layout.cells, len(self.x)
        leads, when = np.unique(lead, return_inverse=True)
        require_room_for(len(lead) + _AGE_ANCHORS * len(cells.groups) * len(leads), draws)
        errors = error.paths(error.common, leads, (draws,), self.rng)[when]
        shape = (_AGE_ANCHORS, len(cells.groups), draws)
        own = error.paths(error.by_age, leads, shape, self.rng)
        for anchor, weight in enumerate(_blend(cells.scales["age"].knots, age)):
            errors += weight[:, None] * own[when, anchor, group]
        return np.asarray(errors)


def _blend(knots: Floats, age: Floats) -> Floats:
    """Anchor × cell: weights that mix independent normals into a smooth curve of variance 1."""
    place = np.interp(age, knots, np.linspace(0, _AGE_ANCHORS - 1, len(knots)))
    weights = np.exp(-((place - np.arange(_AGE_ANCHORS)[:, None]) ** 2))
    return np.asarray(weights / np.linalg.norm(weights, axis=0))
