"""A second test of each promising exposure, which holds its level far into the tail.

Wald's test trusts a standard error that a few people with extreme values can make far too small.
This one asks how unusual the score Σ z_i M_i would be if the martingale residuals M, from the fit
with no exposure, had been dealt to the people at random. z is the exposure less what the covariates
predict of it. The chance comes from a saddlepoint approximation, as in R's SPACox (Bi and
colleagues, 2020), here with the design's weights in M.

It assumes that the exposure's spread is the same for everyone, and Wald's test does not. A scan
reports the larger of the two p-values, which is valid if either is.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy import linalg

from riskset.biomarkers.scan.saddlepoint import tabulate, upper_tail
from riskset.biomarkers.scan.shared import Shared, add_up_rows
from riskset.core.variance import add_up
from riskset.data.arrays import Bools, Floats, Ints

CHECKED_BELOW = 0.05  # Wald's p-value


@dataclass(frozen=True)
class Shuffling:
    """Arrays run along the people who were ever in a risk set, and ``person`` along their rows.

    Someone with several rows has the mean of their exposures.
    """

    rows: Ints
    person: Ints
    stratum: Ints
    basis: Floats
    residuals: Floats
    table: Floats

    @classmethod
    def of(cls, shared: Shared) -> Self:
        """From the fit with no exposure."""
        rows = np.flatnonzero(shared.at_risk)
        _, first, person = np.unique(shared.unit[rows], return_index=True, return_inverse=True)
        stratum = shared.stratum[rows][first]
        x = add_up(shared.covariates.T[rows], person, len(first)) / np.bincount(person)[:, None]
        x = _centred(x, np.ones((len(first), 1), dtype=bool), stratum)
        residuals = np.asarray(np.bincount(person, shared.residuals[rows]), dtype=float)
        residuals = (residuals - residuals.mean()) / max(residuals.std(), 1e-300)
        basis = linalg.orth(x) if x.shape[1] else x
        return cls(rows, person, stratum, basis, residuals, tabulate(residuals))

    def p(self, z: Floats, known: Bools) -> Floats:
        """Twice the nearer tail, for exposure × row. A blank is 0 in z.

        Weights make one tail far longer than the other, so adding the two would waste power.
        """
        count, total = (
            add_up_rows(values.take(self.rows, axis=1), self.person, len(self.stratum))
            for values in (known.astype(float), z)
        )
        has_value = count > 0
        each = _centred(total / np.maximum(count, 1), has_value, self.stratum)
        each = _centred(each - self.basis @ (self.basis.T @ each), has_value, self.stratum)
        each /= np.maximum(np.linalg.norm(each, axis=0), 1e-300)
        tails = [
            upper_tail(self.table, np.sign(score) * own, abs(score))
            for own, score in zip(each.T.copy(), self.residuals @ each, strict=True)
        ]
        return np.asarray(np.minimum(2 * np.array(tails), 1.0))


def _centred(values: Floats, known: Bools, stratum: Ints) -> Floats:
    """Less the mean of the known in each stratum, and 0 for the others."""
    strata = int(stratum.max()) + 1
    if strata == 1 and known.all():
        return np.asarray(values - values.mean(axis=0))
    counts = add_up(known.astype(float), stratum, strata)
    means = add_up(values * known, stratum, strata) / np.maximum(counts, 1)
    return np.asarray((values - means[stratum]) * known)
