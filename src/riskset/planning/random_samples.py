"""Random samples from a cohort, as marks on arrays. The module `draw` does the same for tables."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from riskset.core.risk_sets import RiskSets
from riskset.data.arrays import Bools, Ints
from riskset.data.outcome import Outcome
from riskset.design.matching import Matching


def simple_sample(rng: np.random.Generator, people: int, size: int) -> Bools:
    """Mark ``size`` of the people, drawn without replacement."""
    chosen = np.zeros(people, dtype=bool)
    chosen[rng.choice(people, size, replace=False)] = True
    return chosen


def stratified_sample(
    rng: np.random.Generator, strata: pd.Series, sizes: Mapping[Any, int]
) -> Bools:
    """Mark a simple random sample of the given size from each stratum."""
    chosen = np.zeros(len(strata), dtype=bool)
    for stratum, size in sizes.items():
        rows = np.flatnonzero(strata == stratum)
        chosen[rows] = simple_sample(rng, len(rows), size)
    return chosen


def sample_among(rng: np.random.Generator, eligible: Bools, size: int) -> Bools:
    """Mark ``size`` of the eligible people, or all of them if there are fewer."""
    chosen, rows = np.zeros(len(eligible), dtype=bool), np.flatnonzero(eligible)
    chosen[rows[rng.choice(len(rows), min(size, len(rows)), replace=False)]] = True
    return chosen


def generalised_sample(
    rng: np.random.Generator, case: Bools, size: int, cases: int
) -> tuple[Bools, Bools]:
    """Mark a random subcohort, and a random sample of the cases outside it."""
    subcohort = simple_sample(rng, len(case), size)
    return subcohort, sample_among(rng, case & ~subcohort, cases)


def outcome_dependent_sample(
    rng: np.random.Generator, interval: Ints, size: int, sizes: Sequence[int]
) -> tuple[Bools, Bools]:
    """Mark a random sample, and further cases from each numbered interval."""
    random, extra = simple_sample(rng, len(interval), size), np.zeros(len(interval), dtype=bool)
    for k, count in enumerate(sizes):
        extra |= sample_among(rng, (interval == k) & ~random, count)
    return random, extra


def risk_set_sample(
    rng: np.random.Generator, outcome: Outcome, stratum: Ints, controls: int
) -> list[Ints]:
    """For each case, its row and then those of controls drawn from the others at risk."""
    risk_sets = RiskSets.of(outcome, stratum)
    order = np.lexsort((outcome.exit, stratum))
    stop, first, sets = risk_sets.stop[order], risk_sets.first[order], []
    ends = np.searchsorted(stratum[order], stratum[order], side="right")
    places = np.flatnonzero(outcome.event[order])
    cases = order[places], np.searchsorted(stop, stop[places]), ends[places]
    for case, start, end in np.column_stack(cases).tolist():
        others = order[start:end]
        if outcome.entry is not None:
            others = others[first[start:end] < stop[start]]
        drawn = others[rng.choice(len(others), min(controls + 1, len(others)), replace=False)]
        chosen = [row for row in drawn.tolist() if row != case]
        sets.append(np.array([case, *chosen[:controls]]))
    return sets


def matched_sample(rng: np.random.Generator, matching: Matching, controls: int) -> list[Ints]:
    """The same, from those who also match the case.

    Candidates are tried in a random order, and the first who match are a random sample of all who
    do. More are tried only when too few are found, so a large cohort is seldom searched whole.
    """
    order = np.lexsort((matching.stop, matching.stratum))
    starts = np.searchsorted(matching.stop[order], matching.stop[matching.case])
    ends = np.searchsorted(matching.stratum[order], matching.stratum[matching.case], side="right")
    sets, all_match = [], matching.is_exact
    for k, (case, start, end) in enumerate(np.column_stack([matching.case, starts, ends]).tolist()):
        candidates = order[start:end]
        tries = 32 * controls
        while True:
            picked = rng.choice(len(candidates), min(tries, len(candidates)), replace=False)
            tried = candidates[picked]
            matched = tried if all_match else tried[matching.matches(tried, k)]
            found = [row for row in matched[: controls + 1].tolist() if row != case]
            if len(found) >= controls or tries >= len(candidates):
                break
            tries *= 8
        sets.append(np.array([case, *found[:controls]]))
    return sets
