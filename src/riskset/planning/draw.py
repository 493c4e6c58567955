"""Random samples from a cohort."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from riskset.data.arrays import Bools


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
