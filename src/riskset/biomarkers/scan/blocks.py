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
    sound = np.isfinite(estimate + variance + se) & [not note for note in block.notes]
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
    """The rows that each exposure uses, and their weights."""
    known, weight = ~np.isnan(values), shared.weighting.weight[shared.unit]
    if known.all():
        return known, weight[None]
    if shared.losses is None:
        return known, known.astype(float)
    weights = shared.losses.weights(_people_with(shared, known))[shared.person].T
    weights = np.ascontiguousarray(weights if shared.time is None else weights * known)
    weights[known.all(axis=1)] = weight
    return known, weights


def _people_with(shared: Shared, marks: Bools) -> Bools:
    """Person × exposure: whether any of their rows is marked."""
    if shared.time is None:  # one row each
        return np.asarray(marks.T[np.argsort(shared.person)])
    people = int(shared.person.max()) + 1
    return np.asarray(add_up_rows(marks.astype(float), shared.person, people) > 0)


def _standardise(
    shared: Shared, values: Floats, known: Bools, weights: Floats
) -> tuple[Floats, Floats]:
    """By the cohort's mean and sd. A person counts once, shared among their rows by time."""
    if shared.time is not None:
        time = shared.time * known[: len(weights)]
        whole = add_up_rows(time, shared.person, int(shared.person.max()) + 1)[shared.person].T
        weights = np.ascontiguousarray(weights * time / np.where(whole > 0, whole, 1))
    z, sd = np.empty(values.shape), np.empty(len(values))
    _standardise_each(values, known, known.argmax(axis=1), weights, z, sd)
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
    """NaN for an exposure whose blanks `Losses` cannot make good as a design would.

    They may leave some of the sampled with nobody to stand for them, or be in only some of a
    person's rows.
    """
    u, losses = add_up_rows(influence, shared.unit, shared.weighting.roll.measured), shared.losses
    if losses is None or known.all():
        return shared.weighting.influence(u).se()
    if losses.is_partial:
        return np.where(known.all(axis=1), shared.weighting.influence(u).se(), np.nan)
    people = _people_with(shared, known)
    unlike = losses.empties_a_group(people)
    if shared.time is not None:
        unlike |= (people & _people_with(shared, ~known)).any(axis=0)
    return np.where(unlike, np.nan, losses.influence(u, people).se())
