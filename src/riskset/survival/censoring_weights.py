"""Inverse probability of censoring weights, and Geskus's, which allow for delayed entry too.

Each estimates K(t), the chance that someone free of every event would be under observation just
before t, up to a constant. Where nobody enters late, the two differ only if an event and a
censoring are tied: R's ``crr`` counts both as at risk of being censored, and its ``finegray`` puts
the event first.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, Protocol, Self

import numpy as np

from riskset.core.sandwich_variance import add_up
from riskset.data.arrays import Bools, Floats, Ints, from_the_end
from riskset.data.errors import DataError, held_warnings, warn
from riskset.data.histories import Histories
from riskset.design.measure import Measured
from riskset.prediction.observed_risk import Transitions
from riskset.survival.delayed_entry import check_unbroken, ever_at_risk

_UNSEEN = 0.1  # the risk of a competing event before a group's first entry, and so about the bias
_POOL = "For small groups, pass censoring_groups=[]."


class Observation(Protocol):
    """An estimate of K from one group's ``rows``."""

    @property
    def rows(self) -> Ints:
        """Their numbers in the sample."""

    def chance(self, times: Floats) -> Floats:
        """K, at event times."""

    def influence(self, times: Floats, totals: Floats) -> Floats:
        """Row × column: each row's weighted influence on Σ_k totals_k log K(times_k).

        Each column of the totals adds up to 0, as it does for sums of ratios of K.
        """


@dataclass(frozen=True)
class Censoring:
    """Kaplan and Meier's curve of censoring, from people's last rows, as in R's ``crr``.

    Attributes
    ----------
    weight, place, censored
        Each row's weight, its number among the exit ``times``, and whether it was censored.
    followed, hazard
        By exit time: the weight still followed, and the share of it that is censored then.
    """

    rows: Ints
    weight: Floats
    place: Ints
    censored: Bools
    times: Floats
    followed: Floats
    hazard: Floats

    @classmethod
    def of(cls, sample: Measured, ended: Bools, rows: Ints) -> Self:
        """``ended`` marks the sample's rows that end in an event of any cause."""
        times, place = np.unique(sample.outcome.exit[rows], return_inverse=True)
        weight, censored = sample.weight[rows], ~ended[rows]
        followed = from_the_end(np.bincount(place, weight).astype(float))
        hazard = np.bincount(place, weight * censored) / followed
        return cls(rows, weight, place, censored, times, followed, hazard)

    def chance(self, times: Floats) -> Floats:
        """G(t−)."""
        before = np.cumprod(np.append(1, np.maximum(1 - self.hazard, 0)))
        return before[np.searchsorted(self.times, times)]

    def influence(self, times: Floats, totals: Floats) -> Floats:
        """By Fine and Gray's formula: censoring at u scales every K(t) with t ≥ u."""
        reached = np.searchsorted(self.times, times, side="right")
        scaled = from_the_end(add_up(totals, reached, len(self.times) + 1))[1:]
        step = scaled / self.followed[:, None]
        expected = np.cumsum(step * self.hazard[:, None], axis=0)
        residual = expected[self.place] - self.censored[:, None] * step[self.place]
        return np.asarray(self.weight[:, None] * residual)


@dataclass(frozen=True)
class Geskus:
    """The product of the censoring and the truncation curves, as in R's ``finegray``.

    It is computed as n(t) / S(t−): the number at risk, over Kaplan and Meier's chance of being free
    of every event. The two are proportional, and this form also holds across gaps in follow-up.
    """

    curve: Transitions

    @classmethod
    def of(cls, sample: Measured, ended: Bools, rows: Ints) -> Self:
        """``ended`` marks the sample's rows that end in an event of any cause."""
        exit_, event = sample.outcome.exit, sample.outcome.event
        times = np.unique(np.append(exit_[event], exit_[rows][ended[rows]]))
        return cls(Transitions.of(sample, ended.astype(np.intp), rows, times))

    @property
    def rows(self) -> Ints:
        """The group's."""
        return self.curve.rows

    def chance(self, times: Floats) -> Floats:
        """It is 0 once the curve has fallen to 0, when nobody should be left to observe."""
        curve = self.curve
        return _share(curve.at_risk, curve.free_before)[np.searchsorted(curve.time, times)]

    def influence(self, times: Floats, totals: Floats) -> Floats:
        """The exact derivative, through n and through S."""
        curve, count = self.curve, len(self.curve.time)
        totals = add_up(totals, np.searchsorted(curve.time, times), count)
        steps = np.vstack([0 * totals[:1], _share(totals, curve.at_risk[:, None])]).cumsum(axis=0)
        by_number = (steps[curve.stop] - steps[curve.first]) * curve.sample.weight[self.rows, None]
        # −log S(t−) moves by 1 / S(t−) times the risk of any event by the time before.
        earlier = np.vstack([_share(totals, curve.free_before[:, None])[1:], 0 * totals[:1]])
        return np.asarray(by_number + curve.contributions(0, earlier))


def _share(top: Floats, bottom: Floats) -> Floats:
    return np.asarray(np.divide(top, bottom, out=np.zeros(top.shape), where=bottom > 0))


def histories(sample: Measured, ended: Bools, rows: Ints) -> Histories:
    """The people of some rows, whose follow-up ends at an event of any cause."""
    person = np.unique(sample.person[rows], return_inverse=True)[1]
    return Histories(replace(sample.outcome, event=ended).where(rows), person)


def enters_late(sample: Measured, ended: Bools) -> bool:
    """Whether anyone enters, or comes back after a gap, when someone has already left."""
    if sample.outcome.entry is None:
        return False
    spells = histories(sample, ended, np.flatnonzero(ever_at_risk(sample.outcome))).spells().outcome
    return bool(spells.entry is not None and spells.entry.max() >= spells.exit.min())


def censoring_curves(sample: Measured, ended: Bools, group: Ints) -> list[Censoring]:
    """A curve for each group that has a competing event, where nobody enters late."""
    rows = np.flatnonzero(ever_at_risk(sample.outcome))
    if sample.outcome.entry is not None:
        rows = rows[histories(sample, ended, rows).last_row]
    competing = ended & ~sample.outcome.event
    members = (own for own in _by_group(rows, group) if competing[own].any())
    return [Censoring.of(sample, ended, own) for own in members]


def geskus_curves(
    sample: Measured, ended: Bools, group: Ints, labels: Sequence[Any], stratum: Ints
) -> list[Geskus]:
    """The same under delayed entry, refused where too few were seen to stand for the unseen."""
    outcome, rows = sample.outcome, np.flatnonzero(ever_at_risk(sample.outcome))
    competing, members, curves = ended & ~outcome.event, _by_group(rows, group), []
    with held_warnings() as thin:
        for own in (own for own in members if competing[own].any()):
            label = labels[group[own[0]]]
            advice = _POOL * (len(members) > 1)
            check_unbroken(label, replace(outcome, event=ended).where(own), advice)
            curves.append(Geskus.of(sample, ended, own))
            _refuse_if_spent(label, curves[-1].curve, outcome.exit[own][outcome.event[own]], advice)
    for warning in thin[:1]:
        warn(str(warning))
    if outcome.entry is not None and len(members) > 1:
        begins = np.full(len(labels), np.inf)
        np.minimum.at(begins, group[rows], outcome.entry[rows])
        for own in _by_group(rows, stratum):
            latest = group[own][np.argmax(begins[group[own]])]
            _refuse_late_group(sample, competing, own, labels[latest], begins[latest])
    return curves


def _by_group(rows: Ints, group: Ints) -> list[Ints]:
    order = rows[np.argsort(group[rows], kind="stable")]
    return np.split(order, np.flatnonzero(np.diff(group[order])) + 1)


def _refuse_if_spent(label: Any, curve: Transitions, cases: Floats, advice: str) -> None:
    """Once S is 0 the weights are infinite, so a later case can be compared with nobody."""
    end = curve.time[curve.survival == 0].min(initial=np.inf)
    if cases.max(initial=0) > end:
        raise DataError(
            f"In {label!r} everyone at risk at time {end:g} has an event, and a later case would "
            f"be compared with them at an infinite weight. Give a start after {end:g}, or leave "
            f"out those who enter from then on. {advice}"
        )


def _refuse_late_group(
    sample: Measured, competing: Bools, rows: Ints, label: Any, first: float
) -> None:
    """The groups in one stratum's rows must begin together: none can carry those it never saw."""
    if not (competing[rows] & (sample.outcome.exit[rows] <= first)).any():
        return
    pooled = Transitions.of(sample, competing + 2 * sample.outcome.event, rows)
    if (unseen := pooled.risk[pooled.time <= first, 0].max(initial=0)) > _UNSEEN:
        raise DataError(
            f"Nobody in the censoring group {label!r} enters before {first:g}, when "
            f"{unseen:.0%} of the others have had a competing event, so its risk sets would be too "
            f"small. Pass start={first:g} or later. {_POOL}"
        )
