"""Fitting one block of exposures, in whichever thread or process it was sent to.

Under a design, `ColumnLosses` gives each exposure the weights and the variance of its own blanks,
without building the design again. It loses people whole, so an exposure that is blank in only some
of a person's rows is left to `riskset.cox`.
"""

import math
from typing import Any

import numpy as np
from scipy import special

from riskset.biomarkers.scan.exposures import ExposureBlock
from riskset.biomarkers.scan.kernel import fit_each
from riskset.biomarkers.scan.null_model import NullModel, add_up_rows
from riskset.biomarkers.scan.saddlepoint import CHECKED_BELOW, SaddlepointTest
from riskset.core import simd
from riskset.core.compiled import compiled_sums
from riskset.data.arrays import Bools, Floats, Ints


def fit_block(null: NullModel, test: SaddlepointTest, block: ExposureBlock) -> dict[str, Any]:
    """Columns with a row for each exposure, such as its ``estimate`` and ``se`` for one unit.

    A row with neither an estimate nor a ``note`` needs a slower fit. ``p_saddlepoint`` is found
    only where it may be wanted.
    """
    known, weights = _weigh(null, block.values)
    z, sd = _standardise(null, block.values, known, weights)
    notes = [note or _problem(k, s) for note, k, s in zip(block.notes, known, sd, strict=True)]
    x, at_risk = np.vstack([null.covariates, z[:1]]), null.at_risk.astype(float)
    estimate, variance, influence = fit_each(
        null.layout, x, null.start, null.inverse, z, at_risk, weights
    )
    se = _robust_se(null, influence, known) if null.robust else np.sqrt(variance)
    sound = np.isfinite(estimate + variance + se) & [not note for note in block.notes]
    wald = 2 * special.ndtr(-np.abs(estimate) / np.where(sound, se, np.nan))
    doubtful = np.isnan(wald) | (wald < CHECKED_BELOW)
    p_saddlepoint = np.full(len(z), np.nan)
    p_saddlepoint[doubtful] = test.p(z[doubtful], known[doubtful])
    usable = np.where(sound & (sd > 0), sd, np.nan)
    return {
        "estimate": estimate / usable,
        "se": se / usable,
        "p_saddlepoint": p_saddlepoint,
        "sd": sd,
        "rows": _count(known),
        "events": _count(known.take(null.layout.events, axis=1)),
        "note": np.array(notes, dtype=object),
    }


def _weigh(null: NullModel, values: Floats) -> tuple[Bools, Floats]:
    """The rows that each exposure uses, and their weights."""
    known, weight = ~np.isnan(values), null.weighting.weight[null.unit]
    if known.all():
        return known, weight[None]
    if null.losses is None:
        return known, known.astype(float)
    weights = null.losses.weights(_people_with(null, known))[null.person].T
    weights = np.ascontiguousarray(weights if null.time is None else weights * known)
    weights[known.all(axis=1)] = weight
    return known, weights


def _people_with(null: NullModel, marks: Bools) -> Bools:
    """Person × exposure: whether any of their rows is marked."""
    if null.time is None:  # one row each
        return np.asarray(marks.T[np.argsort(null.person)])
    people = int(null.person.max()) + 1
    return np.asarray(add_up_rows(marks.astype(float), null.person, people) > 0)


def _standardise(
    null: NullModel, values: Floats, known: Bools, weights: Floats
) -> tuple[Floats, Floats]:
    """By the cohort's mean and sd. A person counts once, shared among their rows by time."""
    if null.time is not None:
        time = null.time * known[: len(weights)]
        whole = add_up_rows(time, null.person, int(null.person.max()) + 1)[null.person].T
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
        mean, squares = simd.dot(own, weight) / max(people, 1e-300), 0.0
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


def _robust_se(null: NullModel, influence: Floats, known: Bools) -> Floats:
    """NaN for an exposure whose blanks `ColumnLosses` cannot make good as a design would.

    They may leave some of the sampled with nobody to stand for them, or be in only some of a
    person's rows.
    """
    u, losses = (
        add_up_rows(influence, null.unit, null.weighting.cohort_index.measured),
        null.losses,
    )
    if losses is None or known.all():
        return null.weighting.influence(u).se()
    if losses.is_partial:
        return np.where(known.all(axis=1), null.weighting.influence(u).se(), np.nan)
    people = _people_with(null, known)
    unlike = losses.empties_a_group(people)
    if null.time is not None:
        unlike |= (people & _people_with(null, ~known)).any(axis=0)
    return np.where(unlike, np.nan, losses.influence(u, people).se())
