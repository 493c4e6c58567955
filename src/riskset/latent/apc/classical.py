"""Age, period and cohort as factors in a Poisson regression, fitted by maximum likelihood.

The coefficients of these models are not identified, and a level with no cases has its maximum at
minus infinity. The fitted counts are unique all the same, and they are all that is wanted here.
"""

from dataclasses import dataclass

import numpy as np
from scipy import linalg

from riskset.data.arrays import Floats, Ints
from riskset.data.errors import DataError
from riskset.data.memory import require_memory
from riskset.latent.apc.cells import Cells
from riskset.latent.censoring import Counts, Derivatives
from riskset.latent.design import Block, Design

_FACTORS = {"A": "age", "P": "period", "C": "cohort"}
_RIDGE = 1e-10  # keeps a step finite in the directions that change no rate
_FLAT = 1e-9  # the least weight of a censored cell, whose likelihood may be level
_MOST_STEPS = 200
_MOST_HALVINGS = 40
_COPIES = 6  # of a square matrix of coefficients


@dataclass(frozen=True)
class FactorFit:
    """The maximum of one model's likelihood.

    Attributes
    ----------
    expected
        The fitted count of each cell.
    effects
        For each factor, one solution's value at each of its levels.
    """

    expected: Floats
    deviance: float
    log_likelihood: float
    parameters: int
    effects: dict[str, Floats]


def fit_factors(cells: Cells, used: Ints, model: str) -> FactorFit:
    """Fit a model such as ``"AC"`` or ``"Ad"`` to some cells, all of which have exposure."""
    names = [_FACTORS[letter] for letter in model.removesuffix("d")]
    sizes = [len(cells.scales[name].knots) for name in names]
    require_memory(
        _COPIES * sum(sizes) ** 2, f"A model with {sum(sizes):,} levels", "Use wider bands."
    )
    blocks = [
        Block(cells.scales[name].index[used], np.eye(size))
        for name, size in zip(names, sizes, strict=True)
    ]
    if model.endswith("d"):
        # Beside one factor, a line in either of the other two scales is the same model.
        along = cells.scales["period" if model == "Ad" else "age"]
        index = along.index[used]
        blocks.append(Block(index, (along.knots - along.knots[index[0]])[:, None]))
    design, counts = Design(blocks), cells.counts.of_cells(used)
    offset, saturated = np.log(cells.exposure[used]), counts.saturated
    beta = _maximise(design, counts, offset, model)
    log_mean = offset + design.times(beta)
    terms = counts.derivatives(log_mean).value
    effects = dict(zip(names, np.split(beta, np.cumsum(sizes))[:-1], strict=True))
    deviance = float(2 * np.maximum(saturated - terms, 0).sum())
    return FactorFit(np.exp(log_mean), deviance, float(terms.sum()), _rank(design), effects)


def _maximise(design: Design, counts: Counts, offset: Floats, model: str) -> Floats:
    """Newton's method from a weighted least-squares fit, halving the steps that overshoot."""

    def at(beta: Floats) -> Derivatives:
        with np.errstate(over="ignore", invalid="ignore"):
            return counts.derivatives(offset + design.times(beta))

    padded = counts.rough + 0.1
    beta = _solve(design, padded, padded * (np.log(padded) - offset))
    here, rounding = at(beta), 1e-14 * padded @ np.abs(np.log(padded))
    for _ in range(_MOST_STEPS):
        step = _solve(design, here.weight + _FLAT * (counts.shown == 0), here.score)
        if here.score @ design.times(step) < 1e-9 + 1e-14 * padded.sum():
            return beta + step
        for _ in range(_MOST_HALVINGS):
            if ((trial := at(beta + step)).value - here.value).sum() >= -rounding:
                break
            step /= 2
        beta, here = beta + step, trial
    raise DataError(
        f"The search for the maximum of the model {model} failed. Use wider bands, or compare "
        "smoothed models with rs.apc and rs.compare_fits."
    )


def _solve(design: Design, weight: Floats, values: Floats) -> Floats:
    """A solution b of Z' diag(weight) Z b = Z' values."""
    gram, scale = _scaled_gram(design, weight)
    factor = linalg.cho_factor(gram + _RIDGE * np.eye(len(gram)))
    return np.asarray(linalg.cho_solve(factor, design.transposed_times(values) / scale) / scale)


def _rank(design: Design) -> int:
    gram, _ = _scaled_gram(design, np.ones(len(design)))
    return int((np.linalg.eigvalsh(gram) > _RIDGE).sum())


def _scaled_gram(design: Design, weight: Floats) -> tuple[Floats, Floats]:
    """Z' diag(weight) Z with 1 on the diagonal, or 0 for a level that none of the cells has."""
    gram = design.gram(weight)
    scale = np.sqrt(np.diag(gram))
    scale[scale == 0] = 1
    return gram / scale / scale[:, None], scale
