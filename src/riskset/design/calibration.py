"""Calibration by raking: adjusting the weights until the sample has the cohort's known totals.

Each weight is multiplied by exp(a'λ), where a holds an intercept and the auxiliary variables. The
estimate then gains whatever part of each person's influence a linear function of a can predict.
That needs a to be known for everyone, since the cohort's own totals are then the ones that vary.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from riskset.core.fitting import independent_columns
from riskset.data.arrays import Floats, Ints
from riskset.data.errors import DataError, column_names, warn
from riskset.data.memory import require_memory
from riskset.data.table import Memory, Table
from riskset.design.fillers import find_filler
from riskset.formula.covariates import read_covariates
from riskset.formula.parsing import parse_terms
from riskset.formula.rows import find_blanks

_EXTREME = 10.0
_MOST_LEVERAGE = 0.1  # on average; the residuals understate the variance by about that share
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


def check_terms(terms: str | Sequence[str], marker: str | None) -> str:
    """The terms as a formula's right side. ``marker`` is the design's column for who was drawn."""
    text = terms
    if not isinstance(text, str):
        text = " + ".join(f"`{name}`" for name in column_names("calibrate", text))
    text = text.strip().removeprefix("~").strip()
    parsed = parse_terms(text) if text and "~" not in text else None
    if not (parsed and parsed.terms) or parsed.strata or parsed.offsets or marker in parsed.columns:
        raise DataError(
            'calibrate must be given terms such as "age + C(stage)", with no strata() or offset(), '
            f"and without the column that marks the sample; got {terms!r}."
        )
    return text


def read_auxiliaries(terms: str, table: Table, rows: Ints, weight: Floats) -> Floats:
    """Person × variable: an intercept and the terms' standardised columns, less the redundant.

    ``rows`` has one for each person. The first are the measured, who have these weights.
    """
    parsed = parse_terms(terms)
    people = replace(table.holding(table.frame[parsed.columns].iloc[rows]), memory=Memory())
    for name, blank in find_blanks(people, parsed.expressions).items():
        people.refuse(
            blank,
            f"{name!r} is missing",
            "Weights can be calibrated only on what is known for everyone. Leave it out or, if it "
            f"has few blanks, give them a value and mark them: I({name}.fillna(0)) + "
            f"I({name}.isna()).",
        )
    if found := find_filler(
        parsed.expressions, people, np.pad(weight, (0, len(rows) - len(weight)))
    ):
        raise DataError(
            f"{found} So it is not truly known for everyone, and weights cannot be calibrated on "
            "it. Leave it out."
        )
    x = read_covariates(parsed, people)[0]
    require_memory(_COPIES * x.size, "Calibrating on these terms", "Calibrate on fewer.")
    x = x[:, np.ptp(x, axis=0) > 0]
    if x.shape[1] >= len(weight):
        raise _unmet(terms)
    x -= x.mean(axis=0)
    x /= x.std(axis=0)
    return np.column_stack([np.ones(len(x)), x[:, independent_columns(x.T @ x)]])


def rake(terms: str, cohort: Floats, weight: Floats) -> Calibration:
    """Calibrate the weights of the cohort's first people on its auxiliary variables."""
    from scipy import optimize

    a, share, target = cohort[: len(weight)], weight / len(cohort), cohort.mean(axis=0)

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
        raise _unmet(terms)
    if g.max() > _EXTREME or g.min() < 1 / _EXTREME**2:
        warn(
            f"Calibration multiplied the weights by {g.min():.2g} to {g.max():.2g}, so a few "
            "people may govern the fit. Calibrate on fewer terms, or on ones without outliers."
        )
    leverage = share * g * np.einsum("ij,ji->i", a, np.linalg.solve(a.T * (share * g) @ a, a.T))
    if np.maximum(weight - 1, 0) @ (leverage - _MOST_LEVERAGE) > 0:
        warn(
            f"Calibrating on {a.shape[1] - 1} variables leaves so few people for each that the "
            "standard errors may be too small. Calibrate on fewer terms, or merge levels."
        )
    return Calibration(cohort, a, weight * g)


def _unmet(terms: str) -> DataError:
    return DataError(
        f"No weights make the sample match the cohort on {terms!r}. A level may have nobody in the "
        "sample, or a mean may lie beyond the sample's values. Calibrate on fewer terms, or merge "
        "levels."
    )
