"""Each row's likelihood under a piecewise model, and replicates of its follow-up.

The fit pools people into cells, and the cells change with the formula and the intervals. The rows
do not, so they are what leave-one-out leaves out.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from riskset.data.arrays import Floats, Ints
from riskset.data.outcome import Outcome
from riskset.latent.model import LatentModel
from riskset.latent.piecewise.intervals import BASELINE, interval_of, split_follow_up
from riskset.latent.predictive import Labels, Observations, Variables, draw_counts
from riskset.latent.terms import Covariates

_FURTHEST = 300  # of a log hazard ratio, which only a vague prior reaches
_TIE = 1e-9  # of the whole follow-up


@dataclass(frozen=True)
class CovariatePatterns:
    """How the rows were pooled.

    Attributes
    ----------
    pattern
        Each row's pattern of covariates.
    example, stratum, linear, offset
        For each pattern: a row that has it, its stratum, its row of the fixed effects' basis, and
        its offset.
    """

    pattern: Ints
    example: Ints
    stratum: Ints
    linear: Ints
    offset: Floats


@dataclass(frozen=True)
class FollowUpRows(Observations):
    """The rows of a fit. ``places`` are their positions in the user's table."""

    model: LatentModel
    covariates: Covariates
    outcome: Outcome
    cuts: Floats
    pooling: CovariatePatterns
    places: Ints
    seed: int = 0

    @property
    def observed(self) -> Variables:
        """When each row ended, and the events of each interval in each stratum."""
        events = np.concatenate([self._split[0][own].sum(axis=0) for own in self._strata])
        return {"time": self.outcome.exit.copy(), "events": events.astype(np.int64)}

    @property
    def constants(self) -> Variables:
        """Whether each row ended in an event, and each interval's time at risk."""
        exposure = np.concatenate([self._split[1][own].sum(axis=0) for own in self._strata])
        return {"event": self.outcome.event.astype(np.int64), "exposure": exposure}

    @property
    def labels(self) -> Labels:
        """An interval is labelled by its start, after its stratum if there are any."""
        starts, strata = self.cuts[:-1].tolist(), self.covariates.strata
        names = [f"{stratum}, {start}" for stratum in strata or [] for start in starts]
        rows, intervals = ("row", self.places.tolist()), ("interval", names or starts)
        return {"time": rows, "event": rows, "events": intervals, "exposure": intervals}

    def log_likelihood(self, x: Floats, hyperparameters: Floats) -> Variables:
        """The log hazard at an event, less the cumulative hazard from entry to exit."""
        walk, level = self._walk(x), self._level(x)[:, self.pooling.pattern]
        last = interval_of(self.outcome.exit, self.cuts)
        log_hazard = level + walk[:, self._stratum, last]
        passed = self._cumulative(walk, self.outcome.exit) - self._cumulative(walk, self._entry)
        return {"time": self.outcome.event * log_hazard - np.exp(level) * passed}

    def replicate(self, x: Floats, hyperparameters: Floats, rng: np.random.Generator) -> Variables:
        """New times for the rows; and apart from those, new events for the time at risk seen."""
        walk, ratio = self._walk(x), np.exp(np.clip(self._level(x), -_FURTHEST, _FURTHEST))
        weighted = [ratio[:, own] @ self._split[1][own] for own in self._strata]
        expected = np.hstack(weighted) * np.exp(walk).reshape(len(x), -1)
        times = self._event_times(walk, ratio[:, self.pooling.pattern], rng)

        # ArviZ 0.23 counts a tie as "below", which would put every censored row's PIT at 1.
        limit, rank = self._censoring
        limits = limit + _TIE * self.cuts[-1] * (rng.random(times.shape) - rank)
        return {
            "time": np.where(times < limit, times, limits),
            "events": draw_counts(expected, rng),
        }

    def _event_times(self, walk: Floats, ratio: Floats, rng: np.random.Generator) -> Floats:
        """Each row's event comes when its cumulative hazard has grown by an exponential draw."""
        reached = self._cumulative(walk, self._entry) + rng.exponential(size=ratio.shape) / ratio
        at_cuts, times = self._at_cuts(walk), np.empty(ratio.shape)
        for stratum in range(walk.shape[1]):
            own = np.flatnonzero(self._stratum == stratum)
            for draw, curve in enumerate(at_cuts[:, stratum]):
                times[draw, own] = np.interp(reached[draw, own], curve, self.cuts)
        return np.asarray(np.maximum(times, self._entry))

    @cached_property
    def _censoring(self) -> tuple[Floats, Floats]:
        """When each row would have been censored, and its rank among replicates tied with it.

        An event hides that time, so it is drawn from the reverse Kaplan-Meier curve beyond it.
        """
        rng, ends, event = np.random.default_rng(self.seed), self.outcome.exit, self.outcome.event
        times, leaving = np.unique(ends[~event & (ends > self._entry)], return_counts=True)
        entered = np.searchsorted(np.sort(self._entry), times)
        staying = entered - np.searchsorted(np.sort(ends), times, side="right")
        jumps = np.log1p(leaving / np.maximum(staying, _TIE))
        cumulative = np.append(0, np.cumsum(jumps))
        reached = cumulative[np.searchsorted(times, ends)] + rng.exponential(size=len(ends))
        drawn = np.append(times, self.cuts[-1])[np.searchsorted(cumulative[1:], reached)]
        return np.where(event, drawn, ends), rng.random(len(ends))

    def _walk(self, x: Floats) -> Floats:
        """Draw × stratum × interval: the baseline's random walk."""
        shape = (len(x), len(self._strata), len(self.cuts) - 1)
        if BASELINE not in self.model.effects:
            return np.zeros(shape)
        return np.clip(self._effect(BASELINE, x), -_FURTHEST, _FURTHEST).reshape(shape)

    def _level(self, x: Floats) -> Floats:
        """Draw × pattern: the rest of the log hazard."""
        model, pooling = self.model, self.pooling
        level = (x[:, model.fixed_span] @ model.fixed.basis.T)[:, pooling.linear]
        for name, smooth in self.covariates.smooths.items():
            level += self._effect(name, x)[:, smooth.index[pooling.example]]
        return np.asarray(level + pooling.offset + model.crude)

    def _effect(self, name: str, x: Floats) -> Floats:
        return np.asarray(x[:, self.model.spans[name]] @ self.model.effects[name].basis.T)

    def _at_cuts(self, walk: Floats) -> Floats:
        """The integral of exp(walk) up to each cut."""
        totals = np.cumsum(np.exp(walk) * np.diff(self.cuts), axis=2)
        return np.asarray(np.insert(totals, 0, 0, axis=2))

    def _cumulative(self, walk: Floats, times: Floats) -> Floats:
        """Draw × row: the integral of exp(walk) up to each row's time."""
        k = interval_of(times, self.cuts)
        within = np.exp(walk)[:, self._stratum, k] * (times - self.cuts[k])
        return np.asarray(self._at_cuts(walk)[:, self._stratum, k] + within)

    @cached_property
    def _split(self) -> tuple[Floats, Floats]:
        return split_follow_up(self.outcome, self.pooling.pattern, self.cuts)

    @cached_property
    def _strata(self) -> list[Ints]:
        """The patterns of each stratum."""
        count = len(self.covariates.strata or [None])
        return [np.flatnonzero(self.pooling.stratum == stratum) for stratum in range(count)]

    @cached_property
    def _stratum(self) -> Ints:
        return self.pooling.stratum[self.pooling.pattern]

    @cached_property
    def _entry(self) -> Floats:
        entry = self.outcome.entry
        return np.zeros(len(self.outcome.exit)) if entry is None else entry
