"""Calibration by raking: adjusting the weights until the sample has the cohort's known totals.

Each weight is multiplied by exp(a'λ), where a holds an intercept and the auxiliary variables. The
estimate then gains whatever part of each person's influence a linear function of a can predict.
"""

from dataclasses import dataclass, replace

import numpy as np

from riskset.core.fitting import check_identified, standardise
from riskset.data.arrays import Floats, Ints
from riskset.data.errors import DataError, warn
from riskset.data.memory import require_memory
from riskset.data.table import Memory, Table
from riskset.formula.covariates import read_covariates
from riskset.formula.parsing import parse_terms

_EXTREME = 10.0
_COPIES = 12  # of the cohort's auxiliary variables, once the variance has made them sparse


@dataclass(frozen=True)
class Calibration:
    """The auxiliary variables of the cohort and of the sample, and the sample's raked weights."""

    cohort: Floats
    sample: Floats
    weight: Floats

    def split(self, weighted: Floats) -> tuple[Floats, Floats]:
        """The slopes of weighted contributions on the auxiliary variables, and what they leave."""
        a = self.sample
        slopes = np.asarray(np.linalg.solve(a.T * self.weight @ a, a.T @ weighted), dtype=float)
        return slopes, weighted - self.weight[:, None] * (a @ slopes)


def rake(terms: str, table: Table, rows: Ints, weight: Floats) -> Calibration:
    """Calibrate the weights on some terms. ``rows`` has one for each person, the measured first."""
    from scipy import optimize

    parsed = parse_terms(terms)
    people = replace(table.holding(table.frame[parsed.columns].iloc[rows]), memory=Memory())
    for name, blank in people.blanks(parsed.columns).items():
        people.refuse(
            blank,
            f"{name!r} is missing",
            "Weights can be calibrated only on what is known for everyone.",
        )
    x, coding = read_covariates(parsed, people)
    require_memory(_COPIES * x.size, "Calibrating on these terms", "Calibrate on fewer.")
    x = standardise(x.copy(), np.ones(len(x), dtype=bool), coding.names)[0]
    check_identified(x.T @ x / len(x), coding.names)
    cohort = np.column_stack([np.ones(len(x)), x])
    a, share, target = cohort[: len(weight)], weight / len(x), cohort.mean(axis=0)

    def factor(multipliers: Floats) -> Floats:
        return np.asarray(np.exp(np.minimum(a @ multipliers, 50)))

    found = optimize.root(
        lambda m: (share * factor(m)) @ a - target,
        np.zeros(len(target)),
        jac=lambda m: a.T * (share * factor(m)) @ a,
        method="lm",
        tol=1e-13,
    )
    g = factor(found.x)
    if np.abs(found.fun).max() > 1e-8 or g.min() < 1e-6 or np.linalg.cond(a.T * share @ a) > 1e12:
        raise DataError(
            f"No weights make the sample match the cohort on {terms!r}. A level may have nobody in "
            "the sample. Calibrate on fewer terms, or merge levels."
        )
    if g.max() > _EXTREME or g.min() < 1 / _EXTREME**2:
        warn(
            f"Calibration multiplied the weights by {g.min():.2g} to {g.max():.2g}, so a few "
            "people may govern the fit. Calibrate on fewer terms, or on ones without outliers."
        )
    return Calibration(cohort, a, weight * g)
