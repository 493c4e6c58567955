"""The null model of a scan: the rows, their design, and the fit with no exposure."""

from dataclasses import dataclass, replace
from itertools import compress
from typing import Any, NamedTuple, Self

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from riskset.core.fitting import Standardised
from riskset.core.partial_likelihood import Evaluation, PartialLikelihood
from riskset.core.risk_sets import RiskSets
from riskset.data.arrays import Bools, Floats, Ints
from riskset.data.errors import DataError, listing
from riskset.data.histories import chaining_column, refuse_if_split
from riskset.design.base import Design
from riskset.design.horvitz_thompson import Weighting
from riskset.design.measure import Measured, measure
from riskset.design.missing_assays import ColumnLosses
from riskset.formula.covariates import Predictors, read_predictors
from riskset.formula.parsing import SurvivalFormula

Places = NDArray[np.uint32]  # unsigned, so that compiled code need not check for a negative index


class PackedRiskSets(NamedTuple):
    """The risk sets and terms of a `PartialLikelihood`, for compiled code.

    ``staggered`` says that some row is not at risk from the first event time, and ``efron`` that
    some events are tied and take Efron's correction.
    """

    first: Places
    stop: Places
    events: Places
    time_of: Places
    times: int
    staggered: bool
    efron: bool

    @classmethod
    def of(cls, model: PartialLikelihood) -> "PackedRiskSets":
        """From a likelihood with sorted rows."""
        sets = model.risk_sets
        first, stop, events, time_of = (
            places.astype(np.uint32)
            for places in (sets.first, sets.stop, model.events, model.time_of)
        )
        flags = bool(first.any()), bool(model.fraction.any())
        return cls(first, stop, events, time_of, len(sets.time), *flags)


def read_sample(
    formula: SurvivalFormula, data: Any, design: Design | None, cluster: str | None, id: str | None
) -> Measured:
    """The rows that `riskset.cox` would fit. With no ``id``, a column may plainly chain them."""
    sample = measure(formula, data, design, id=id, cluster=cluster, recurrent=True)
    sample.check_clusters(0)
    if sample.knows_people or sample.outcome.entry is None:
        return sample
    if (name := chaining_column(sample.outcome, sample.table, data)) is None:
        refuse_if_split(sample.outcome)
        return sample
    labels = np.asarray(data[name])[sample.table.positions]
    return replace(sample, person=pd.factorize(labels, sort=True)[0])


@dataclass(frozen=True)
class NullModel:
    """Arrays run along the fit's sorted rows.

    Attributes
    ----------
    places, person, unit, stratum
        Each row's position in the user's table, its person, its cluster or else its person, and
        its stratum.
    time
        Its time at risk, if anyone has several rows.
    at_risk
        Whether it is in any risk set.
    covariates, start, inverse
        Covariate × row, standardised; the relative risks; and the inverse of the information.
    residuals
        The weighted martingale residuals.
    robust
        Whether standard errors come from the influences, and not from the information.
    """

    layout: PackedRiskSets
    places: Ints
    person: Ints
    unit: Ints
    stratum: Ints
    time: Floats | None
    at_risk: Bools
    covariates: Floats
    start: Floats
    inverse: Floats
    residuals: Floats
    weighting: Weighting
    losses: ColumnLosses | None
    robust: bool

    @classmethod
    def of(cls, formula: SurvivalFormula, measured: Measured, ties: str) -> Self:
        """Fit the formula alone."""
        predictors = read_predictors(formula.right, measured.table, measured.outcome, optional=True)
        point, order = _fit_without_exposure(measured, predictors, ties)
        model = point.model
        measured.require_risk_sets(model.risk_sets, order)
        is_split = measured.person.max() + 1 < len(measured.person)
        at_risk = model.risk_sets.first < model.risk_sets.stop
        return cls(
            layout=PackedRiskSets.of(model),
            places=measured.table.positions.to_numpy()[order],
            person=measured.person[order],
            unit=measured.unit[order],
            time=measured.outcome.time_at_risk[order] if is_split else None,
            stratum=predictors.stratum[order],
            at_risk=at_risk,
            covariates=np.ascontiguousarray(model.x.T),
            start=at_risk * point.risk / model.risk_weight,
            inverse=np.asarray(np.linalg.inv(point.information()), dtype=float),
            residuals=model.event_weight - point.expected(),
            weighting=measured.weighting,
            losses=ColumnLosses.of(measured.weighting),
            robust=measured.is_robust,
        )


def _fit_without_exposure(
    measured: Measured, predictors: Predictors, ties: str
) -> tuple[Evaluation, Ints]:
    risk_sets, weight = RiskSets.of(measured.outcome, predictors.stratum), measured.weight
    names, x = predictors.coding.names, predictors.x
    if not names:
        order = np.argsort(risk_sets.stop)
        weight, offset = weight[order], predictors.offsets_of(order)
        model = PartialLikelihood.of(risk_sets.take(order), x, weight, weight, ties, offset)
        return model.at(np.zeros(0)), order
    fit = Standardised.of(risk_sets, x, names).fit(weight, weight, ties, predictors.offset)
    if fit.diverged.any():
        raise DataError(
            f"Even with no exposure, there is no finite estimate for "
            f"{listing(compress(names, fit.diverged))}, which separates the cases from the others "
            "at risk. Merge its levels, or remove it from the formula."
        )
    return fit.point, fit.order
