"""Each member of the cohort's influence on an estimate, allowing for how the weights were made.

A weight such as N₀/m₀ is itself an estimate. Being drawn adds a person's own value and takes away
the mean of those drawn, and being in the cohort adds a share of that mean. So even the unmeasured
have an influence. The sum of squares over the cohort then estimates the whole variance.
"""

import numpy as np

from riskset.casecohort.estimators import Estimator, drawn
from riskset.casecohort.sample import Sample
from riskset.core.incidence import Influence
from riskset.core.variance import add_up
from riskset.data.arrays import Floats


def cohort_influence(
    sample: Sample, estimator: Estimator, whole: Floats, by_chance: Floats
) -> tuple[Floats, Floats]:
    """Person in the table × estimate; and stratum × estimate for the people who have no row.

    Parameters
    ----------
    whole, by_chance
        Sampled person × estimate: their weighted contribution, and the part of it that they make
        only through having been drawn.
    """
    roll = sample.roll
    assert roll is not None
    influence = np.zeros((len(roll.kept), whole.shape[1]))
    if sample.calibration is not None:
        explained, whole = sample.calibration.split(whole)
        influence[roll.counted], by_chance = explained, whole
    who, fraction = drawn(sample, estimator)
    mean = add_up(by_chance[who], sample.stratum[who], len(fraction))
    mean /= np.maximum(sample.count(who), 1)[:, None]
    influence[roll.kept] += whole - who[:, None] * mean[sample.stratum]
    eligible = roll.counted & ~(roll.case & estimator.non_cases_only)
    influence += eligible[:, None] * (fraction[:, None] * mean)[roll.stratum]
    absent = sample.cohort_size - np.bincount(roll.stratum[roll.counted], minlength=len(fraction))
    unseen = np.sqrt(absent)[:, None] * fraction[:, None] * mean
    if sample.unmeasured_cases:
        added, outside = sample.case & ~sample.subcohort, roll.counted & roll.case & ~roll.member
        mean, rowless = (
            whole[added].mean(axis=0),
            sample.unmeasured_cases + added.sum() - outside.sum(),
        )
        influence[np.flatnonzero(roll.kept)[added]] -= mean
        influence[outside] += sample.case_fraction * mean
        each = unseen[0] / np.sqrt(max(absent[0], 1))
        parts = [(absent[0] - rowless, each), (rowless, each + sample.case_fraction * mean)]
        unseen = np.array([np.sqrt(count) * value for count, value in parts])
    return influence, unseen


def as_influence(sample: Sample, people: Floats, unseen: Floats) -> Influence:
    """Put each person's influence at their first row of the user's table."""
    assert sample.roll is not None
    by_row = add_up(people, sample.roll.first_row, len(sample.table.labels))
    whole = sample.roll.counted.sum() == sample.cohort_size.sum()
    return Influence(by_row, None if whole else (unseen**2).sum(axis=0))
