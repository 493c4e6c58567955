"""A Cox fit's hazard for given covariates, sums of its jumps, and how each row moves them."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
import pandas as pd

from riskset.core.fitting import Fit
from riskset.core.incidence import Hazard
from riskset.core.likelihood import Evaluation
from riskset.data.arrays import Floats, Ints
from riskset.data.covariates import Coding, find_strata, read_people
from riskset.data.errors import DataError


@dataclass(frozen=True)
class HazardSums:
    """Σ_k g_k ΔΛ_k for each column of g, at a fixed β.

    Attributes
    ----------
    by_row
        Sorted row × sum: the derivative in the log of the row's weights.
    from_being_at_risk
        The part of that which comes through the risk sets.
    slope
        Coefficient × sum: the derivative in β, for a fixed shift.
    """

    value: Floats
    by_row: Floats
    from_being_at_risk: Floats
    slope: Floats


def hazard_sums(point: Evaluation, g: Floats) -> HazardSums:
    """For g as event time × sum. The hazard is that of someone whose x'β is the point's shift."""
    model = point.model
    jumps = model.by_time(point.hazard)
    at_risk = -point.risk[:, None] * point.experienced(
        lambda terms: model.by_time(terms)[:, None] * g, point.hazard / point.denominator
    )
    by_row, weight = at_risk.copy(), model.event_weight[model.events]
    share = weight * (jumps / model.by_time(weight))[model.time_of]
    by_row[model.events] += share[:, None] * g[model.time_of]
    return HazardSums(jumps @ g, by_row, at_risk, -point.sum_of_means(point.hazard).T @ g)


def sums_at(point: Evaluation, x: Floats, g: Floats) -> HazardSums:
    """The sums for someone with the standardised covariates x."""
    sums = hazard_sums(point, g * np.exp(x @ point.beta - point.shift))
    return replace(sums, slope=sums.slope + np.outer(x, sums.value))


@dataclass(frozen=True)
class Baseline:
    """A fit's hazard for given covariates. ``last`` is each stratum's longest follow-up."""

    fit: Fit
    coding: Coding
    strata: list[Any] | None
    last: Floats

    @classmethod
    def of(
        cls, fit: Fit, coding: Coding, strata: list[Any] | None, stratum: Ints, exit: Floats
    ) -> Self:
        """From each row's stratum and exit time."""
        return cls(fit, coding, strata, pd.Series(exit).groupby(stratum).max().to_numpy())

    def table(self, at: Mapping[str, Any] | None) -> pd.DataFrame:
        """Every stratum's jumps, cumulative hazard and survival."""
        risk_sets = self.fit.point.model.risk_sets
        hazard = pd.Series(self._jumps(at))
        cumulative = hazard.groupby(risk_sets.stratum).cumsum()
        columns = {
            "hazard": hazard,
            "cumulative_hazard": cumulative,
            "survival": np.exp(-cumulative),
        }
        table = pd.DataFrame({"time": risk_sets.time, **columns})
        if self.strata is not None:
            table.insert(0, "stratum", pd.Index(self.strata)[risk_sets.stratum])
        return table

    def hazard(self, at: Mapping[str, Any]) -> Hazard:
        """The hazard in the person's own stratum."""
        if self.fit.diverged.any():
            raise DataError("The fit has not converged, so it gives no risks.")
        risk_sets, stratum = self.fit.point.model.risk_sets, self._stratum(at)
        own = risk_sets.stratum == stratum
        return Hazard(risk_sets.time[own], self._jumps(at)[own], self.last[stratum])

    def sums(self, at: Mapping[str, Any], g: Floats) -> HazardSums:
        """Sums over that hazard's jumps. Their slope is in the covariates' own units."""
        point = self.fit.point
        everywhere = np.zeros((len(point.model.risk_sets.time), g.shape[1]))
        everywhere[point.model.risk_sets.stratum == self._stratum(at)] = g
        sums = sums_at(point, self._standard(at), everywhere)
        return replace(sums, slope=sums.slope * self.fit.scale[:, None])

    def _stratum(self, at: Mapping[str, Any]) -> int:
        terms = self.coding.terms
        columns = [name for expression in terms.strata for name in expression.columns]
        return int(find_strata(terms, read_people(at, columns), self.strata)[0])

    def _standard(self, at: Mapping[str, Any] | None) -> Floats:
        x = np.zeros(len(self.fit.scale)) if at is None else self.coding.encode(at)
        return (x - self.fit.centre) / self.fit.scale

    def _jumps(self, at: Mapping[str, Any] | None) -> Floats:
        point = self.fit.point
        log_ratio = self._standard(at) @ point.beta - point.shift
        if abs(log_ratio) > 600:
            raise DataError(
                "Those covariate values, 0 by default, are so far from the data that their hazard "
                'cannot be represented. Give realistic ones, as in at={"age": 60}.'
            )
        return np.asarray(point.model.by_time(point.hazard) * np.exp(log_ratio))
