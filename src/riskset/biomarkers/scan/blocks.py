"""Fitting one block of exposures, in whichever thread or process it was sent to.

Under a design, `ColumnLosses` gives each exposure the weights and the variance of its own blanks,
without building the design again. It loses people whole, so an exposure that is blank in only some
of a person's rows is left to `riskset.cox`.
"""

from typing import Any

import numpy as np
from scipy import special

from riskset.biomarkers.scan.exposures import ExposureBlock
from riskset.biomarkers.scan.kernel import fit_each
from riskset.biomarkers.scan.null_model import NullModel
from riskset.biomarkers.scan.saddlepoint import CHECKED_BELOW, SaddlepointTest
from riskset.core.sandwich_variance import add_up
from riskset.data.arrays import Bools, Floats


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
        "rows": np.count_nonzero(known, axis=1),
        "events": np.count_nonzero(known.take(null.layout.events, axis=1), axis=1),
        "note": np.array(notes, dtype=object),
    }


def _weigh(null: NullModel, values: Floats) -> tuple[Bools, Floats]:
    """The rows that each exposure uses, and their weights."""
    known, weight = ~np.isnan(values), null.weighting.weight[null.unit]
    if known.all():
        return known, weight[None]
    if null.losses is None:
        return known, known.astype(float)
    weights = null.losses.weights(_by_person(null, known) > 0)[null.person].T
    weights = np.ascontiguousarray(weights if null.time is None else weights * known)
    weights[known.all(axis=1)] = weight
    return known, weights


def _by_person(null: NullModel, values: Floats | Bools) -> Floats:
    """From exposure × row to the sums for person × exposure."""
    return add_up(np.asarray(values.T, float), null.person, int(null.person.max()) + 1)


def _standardise(
    null: NullModel, values: Floats, known: Bools, weights: Floats
) -> tuple[Floats, Floats]:
    """By the cohort's mean and sd. A person counts once, shared among their rows by time."""
    if null.time is not None:
        time = null.time * known[: len(weights)]
        whole = _by_person(null, time)[null.person].T
        weights = weights * time / np.where(whole > 0, whole, 1)
    origin = np.take_along_axis(values, known.argmax(axis=1, keepdims=True), axis=1)
    z, people = values - origin, weights.sum(axis=1)  # so that a constant becomes exactly 0
    z[~known] = 0
    z -= (np.einsum("ij,ij->i", z, weights) / np.maximum(people, 1e-300))[:, None]
    z *= known
    sd = np.sqrt(np.einsum("ij,ij,ij->i", z, z, weights) / np.where(people > 1, people - 1, 1))
    z /= np.where(sd > 0, sd, 1)[:, None]
    return z, sd


def _problem(known: Bools, sd: float) -> str:
    if sd > 0:
        return ""
    return "It is constant." if known.any() else "It is blank for everyone who was measured."


def _robust_se(null: NullModel, influence: Floats, known: Bools) -> Floats:
    """NaN for an exposure whose blanks `ColumnLosses` cannot make good as a design would.

    They may leave some of the sampled with nobody to stand for them, or be in only some of a
    person's rows.
    """
    u, losses = add_up(influence.T, null.unit, null.weighting.cohort_index.measured), null.losses
    if losses is None or known.all():
        return null.weighting.influence(u).se()
    if losses.is_approximate:
        return np.where(known.all(axis=1), null.weighting.influence(u).se(), np.nan)
    people = _by_person(null, known) > 0
    unlike = losses.empties_a_group(people)
    if null.time is not None:
        unlike |= (people & (_by_person(null, ~known) > 0)).any(axis=0)
    return np.where(unlike, np.nan, losses.influence(u, people).se())
