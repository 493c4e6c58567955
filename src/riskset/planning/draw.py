"""Random samples from a cohort."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from riskset.data.arrays import Bools, Ints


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
    chosen = np.zeros(len(eligible), dtype=bool)
    chosen[eligible] = simple_sample(rng, int(eligible.sum()), min(size, int(eligible.sum())))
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
