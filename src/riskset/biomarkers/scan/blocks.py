"""Fitting one block of exposures, in whichever thread or process it was sent to."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import special

from riskset.biomarkers.scan.kernel import fit_each
from riskset.biomarkers.scan.shared import Shared, add_up_rows
from riskset.biomarkers.scan.shuffling import CHECKED_BELOW, Shuffling
from riskset.core import vectors
from riskset.core.compiled import compiled_sums
from riskset.data.arrays import Bools, Floats, Ints


@dataclass(frozen=True)
class Block:
    """Exposure × row values, with NaN for a blank, and a note for any that could not be read."""

    names: list[str]
    values: Floats
    notes: list[str]


def fit_block(shared: Shared, shuffling: Shuffling, block: Block) -> dict[str, Any]:
    """Columns with a row for each exposure, such as its ``estimate`` and ``se`` for one unit.

    A row with neither an estimate nor a ``note`` needs a slower fit. ``shuffled`` is the second
    test's p-value, where that may be wanted.
    """
    known, weights = _weigh(shared, block.values)
    z, sd = _standardise(shared, block.values, known, weights)
    notes = [note or _problem(k, s) for note, k, s in zip(block.notes, known, sd, strict=True)]
    estimate, variance, influence = fit_each(shared, z, weights)
    se = _robust_se(shared, influence, known) if shared.robust else np.sqrt(variance)
    sound = np.isfinite(estimate + variance + se)
    wald = 2 * special.ndtr(-np.abs(estimate) / np.where(sound, se, np.nan))
    doubtful = np.isnan(wald) | (wald < CHECKED_BELOW)
    shuffled = np.full(len(z), np.nan)
    shuffled[doubtful] = shuffling.p(z[doubtful], known[doubtful])
    usable = np.where(sound & (sd > 0), sd, np.nan)
    return {
        "estimate": estimate / usable,
        "se": se / usable,
        "shuffled": shuffled,
        "sd": sd,
        "rows": _count(known),
        "events": _count(known.take(shared.layout.events, axis=1)),
        "note": np.array(notes, dtype=object),
    }


def _weigh(shared: Shared, values: Floats) -> tuple[Bools, Floats]:
    """The rows that each exposure uses, and their weights. A design loses people whole."""
    known = ~np.isnan(values)
    if known.all():
        return known, shared.weighting.weight[shared.person][None]
    if shared.losses is None:
        return known, known.astype(float)
    people = _complete_people(shared, known)
    weights = np.ascontiguousarray(shared.losses.weights(people)[shared.person].T)
    return weights > 0, weights


def _complete_people(shared: Shared, known: Bools) -> Bools:
    """Person × exposure."""
    lacking = np.zeros((shared.weighting.roll.measured, len(known)), dtype=bool)
    exposure, row = np.nonzero(~known)
    lacking[shared.person[row], exposure] = True
    return ~lacking


def _standardise(
    shared: Shared, values: Floats, known: Bools, weights: Floats
) -> tuple[Floats, Floats]:
    """By the cohort's mean and sd. A person counts once, however many rows they have."""
    counted = weights / np.bincount(shared.person)[shared.person]
    z, sd = np.empty(values.shape), np.empty(len(values))
    _standardise_each(values, known, known.argmax(axis=1), counted, z, sd)
    return z, sd


@compiled_sums
def _standardise_each(
    values: Floats, known: Bools, first: Ints, counted: Floats, z: Floats, sd: Floats
) -> None:
    for j in range(len(values)):
        own, weight = z[j], counted[min(j, len(counted) - 1)]
        origin, people = values[j, first[j]], 0.0  # so that a constant becomes exactly 0
        for i in range(len(own)):
            difference = values[j, i] - origin
            own[i] = difference if known[j, i] else 0.0
            people += weight[i]
        mean, squares = vectors.dot(own, weight) / max(people, 1e-300), 0.0
        for i in range(len(own)):
            own[i] -= mean * known[j, i]
            squares += weight[i] * own[i] * own[i]
        sd[j] = math.sqrt(squares / (people - 1 if people > 1 else 1))
        scale = 1 / sd[j] if sd[j] > 0 else 1.0
        for i in range(len(own)):
            own[i] *= scale


def _count(marks: Bools) -> Ints:
    if marks.all():
        return np.full(len(marks), marks.shape[1])
    return np.asarray(np.count_nonzero(marks, axis=1))


def _problem(known: Bools, sd: float) -> str:
    if sd > 0:
        return ""
    return "It is constant." if known.any() else "It is blank for everyone who was measured."


def _robust_se(shared: Shared, influence: Floats, known: Bools) -> Floats:
    """NaN for an exposure whose blanks leave some of the sampled with nobody to stand for them."""
    u = add_up_rows(influence, shared.person, shared.weighting.roll.measured)
    if shared.losses is None or known.all():
        return shared.weighting.influence(u).se()
    people = _complete_people(shared, known)
    se = shared.losses.influence(u, people).se()
    return np.where(shared.losses.empties_a_group(people), np.nan, se)
