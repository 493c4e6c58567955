"""Fitting a partial likelihood: sort, standardise, check that β is identified, and maximise.

Standardising is why the covariates' origin and units do not matter.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import reduce
from itertools import compress
from typing import Any, Self

import numpy as np
from scipy.linalg import lapack

from riskset.core.newton_raphson import Maximum, Point, maximise
from riskset.core.partial_likelihood import Evaluation, PartialLikelihood
from riskset.core.risk_sets import RiskSets
from riskset.core.threads import by_blocks
from riskset.data.arrays import Bools, Floats, Ints
from riskset.data.errors import ConvergenceWarning, DataError, listing, warn

_COLLINEAR = 1e-10  # the share of a covariate's variance left after those before it


@dataclass(frozen=True)
class Fit:
    """A maximised partial likelihood, on sorted rows and standardised covariates.

    Attributes
    ----------
    order
        The caller's row for each sorted row.
    centre, scale
        Standardised x is ``(x - centre) / scale``.
    diverged
        The coefficients with no finite estimate.
    """

    point: Evaluation
    information: Floats
    order: Ints
    centre: Floats
    scale: Floats
    diverged: Bools

    @property
    def coefficients(self) -> Floats:
        """The estimate, in the covariates' own units."""
        return self.point.beta / self.scale

    def covariance(self, score_variance: Floats) -> Floats:
        """The sandwich I⁻¹ V I⁻¹ in the covariates' own units; NaN for a diverged coefficient."""
        bread = np.linalg.inv(self.information) / self.scale[:, None]
        bread[self.diverged] = np.nan
        return bread @ score_variance @ bread.T

    def unsorted(self, per_row: Floats) -> Floats:
        """Put values for the sorted rows back in the caller's order."""
        values = np.empty_like(per_row)
        values[self.order] = per_row
        return values


@dataclass(frozen=True)
class Standardised:
    """A fit's own copy of the covariates, with its rows in order of their last event time.

    Once this is made, the caller can let go of its own copy.
    """

    risk_sets: RiskSets
    x: Floats
    names: Sequence[str]
    order: Ints
    centre: Floats
    scale: Floats

    @classmethod
    def of(cls, risk_sets: RiskSets, x: Floats, names: Sequence[str]) -> Self:
        """Raises `DataError` for a constant covariate."""
        order = risk_sets.order()
        risk_sets = risk_sets.take(order)
        used = risk_sets.first < risk_sets.stop
        standard, centre, scale = standardise(_take_rows(x, order), used, names)
        return cls(risk_sets, standard, names, order, centre, scale)

    def fit(
        self, event_weight: Floats, risk_weight: Floats, ties: str, offset: Floats | None
    ) -> Fit:
        """For weights and offsets in the caller's order. Raises `DataError` for collinearity."""
        order = self.order
        model = PartialLikelihood.of(
            self.risk_sets,
            self.x,
            event_weight[order],
            risk_weight[order],
            ties,
            None if offset is None else offset[order],
        )
        start = model.at(np.zeros(len(self.names)))
        check_start(start)
        information = start.information()
        check_identified(information / model.mean_weight.sum(), self.names)
        top = maximise(model.at, start, information)
        return Fit(top.point, top.information, order, self.centre, self.scale, top.diverged)


def fit_partial_likelihood(
    risk_sets: RiskSets,
    x: Floats,
    names: Sequence[str],
    *,
    event_weight: Floats,
    risk_weight: Floats,
    ties: str,
    offset: Floats | None = None,
) -> Fit:
    """Maximise the partial likelihood of `riskset.core.partial_likelihood`.

    Raises `DataError` for a constant or collinear covariate. Check ``diverged`` on the result.
    """
    return Standardised.of(risk_sets, x, names).fit(event_weight, risk_weight, ties, offset)


def _take_rows(x: Floats, order: Ints) -> Floats:
    x, taken = np.ascontiguousarray(x, dtype=float), np.empty((len(order), x.shape[1]))
    # Every row exists. NumPy's default mode would make a second copy, in case one did not.
    by_blocks(lambda rows: x.take(order[rows], 0, taken[rows], mode="clip"), len(order))
    return taken


def check_start(start: Point) -> None:
    """Refuse offsets that leave some risk sets no weight at all."""
    if not np.isfinite(start.log_likelihood):
        raise DataError(
            "The offset varies too much for a log hazard ratio. If it is a ratio or an exposure, "
            "write offset(log(column))."
        )


def warn_if_diverged(fit: Fit | Maximum[Any], names: Sequence[str]) -> None:
    """Name the coefficients that have no finite estimate."""
    if fit.diverged.any():
        warn(
            f"No finite estimate for {listing(compress(names, fit.diverged))}: "
            "the likelihood keeps rising as it grows. This happens when a covariate separates the "
            "cases from the others at risk, such as a level with no cases or only cases. Merge "
            "levels or remove the term. Its estimate is given as NaN.",
            ConvergenceWarning,
        )


def standardise(x: Floats, used: Bools, names: Sequence[str]) -> tuple[Floats, Floats, Floats]:
    """Standardise in place. Rows in no risk set become 0, so that an outlier there is harmless."""
    standard, count = np.ascontiguousarray(x), np.count_nonzero(used)
    if len(names) > count:
        raise DataError(
            f"The model has {len(names):,} coefficients and only {count:,} rows at risk, so they "
            "cannot all be estimated. Use fewer terms. To try exposures one at a time, use scan."
        )

    def total(rows: slice) -> Floats:
        block = standard[rows]
        block[~used[rows]] = 0
        return np.asarray(np.einsum("ij->j", block))

    def centred_squares(rows: slice) -> Floats:
        block = standard[rows]
        block -= centre
        block[~used[rows]] = 0
        return np.asarray(np.einsum("ij,ij->j", block, block))

    centre = reduce(np.add, by_blocks(total, len(x))) / count
    scale = np.sqrt(reduce(np.add, by_blocks(centred_squares, len(x))) / count)
    for j in (scale <= 1e-9 * np.abs(centre)).nonzero()[0].tolist():
        if np.ptp(standard[used, j]) <= 1e-14 * abs(centre[j]):
            raise DataError(
                f"{names[j]!r} is constant among those at risk. Remove it from the formula."
            )
    by_blocks(lambda rows: np.divide(standard[rows], scale, out=standard[rows]), len(x))
    return standard, centre, scale


def independent_columns(gram: Floats) -> list[int]:
    """The columns that add something to those before them, from their cross products."""
    left, kept = gram.copy(), []
    for j in range(len(gram)):
        if left[j, j] > 1e-9 * gram[j, j]:
            kept.append(j)
            left[j:, j:] -= np.outer(left[j:, j], left[j, j:]) / left[j, j]
    return kept


def check_identified(information: Floats, names: Sequence[str]) -> None:
    """Find the first covariate that adds nothing, within risk sets, to those before it."""
    factor, failed_at = lapack.dpotrf(information)
    left = factor.diagonal() ** 2
    if failed_at:
        left[failed_at - 1 :] = 0.0
    redundant = (left < _COLLINEAR).nonzero()[0]
    if len(redundant) == 0:
        return
    j = redundant[0]
    if information[j, j] < _COLLINEAR:
        raise DataError(
            f"{names[j]!r} is constant within every risk set, so it has no estimate. It may be "
            "fixed by the strata or by the time scale, or vary only among people who are not "
            "compared with any case. Remove it from the formula, or merge levels."
        )
    slopes = np.abs(np.linalg.solve(information[:j, :j], information[:j, j]))
    others = compress(names, slopes > 1e-4 * slopes.max())
    raise DataError(
        f"{names[j]!r} is collinear with {listing(others)}. Remove one of them from the formula."
    )
