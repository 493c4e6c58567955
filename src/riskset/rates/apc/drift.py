"""What registry papers report from a fit: drifts, age curves, rate ratios and the annual change.

Each effect is a straight line plus its bends. The line is fitted by least squares over the table's
cells, so a cohort counts as often as it is seen. Each quantity here keeps one effect whole and only
the line of another, and is then the same however the lines are shared out among the three.

The definitions are those of the US National Cancer Institute's web tool. It uses weighted least
squares with no smoothing, so the digits differ.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from riskset.data.arrays import Floats
from riskset.data.errors import DataError, check_choice, check_count, listing
from riskset.latent.coefficients import Combinations
from riskset.latent.marginals import SampledMarginals
from riskset.latent.random_walks import slope_weights
from riskset.latent.results import ENDS, LatentResult, transformed
from riskset.rates.apc.cells import Cells
from riskset.rates.apc.direct_standardisation import read_standard
from riskset.rates.apc.identifiability import APCModel
from riskset.rates.apc.projection import Projection

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_OTHER = {"period": "cohort", "cohort": "period"}


def level_of(cells: Cells, scale: str, given: Any) -> int:
    """The place of a level that is given by its label or its start; by default the central one.

    The central cohort is the one that is of the central age in the central period.
    """
    levels = cells.scales[scale]
    if given is None:
        middle = {name: s.knots[(len(s.knots) - 1) // 2] for name, s in cells.scales.items()}
        middle["cohort"] = middle["period"] - middle["age"]
        return int(np.argmin(np.abs(levels.knots - middle[scale])))
    for names in (levels.labels, levels.knots.tolist()):
        if pd.api.types.is_hashable(given) and given in names:
            return names.index(given)
    hint = " A cohort is a period's start minus an age band's." if scale == "cohort" else ""
    raise DataError(
        f"The table has no {scale} {given!r}. Choose among {listing(levels.labels)}, up to "
        f"{levels.labels[-1]!r}.{hint}"
    )


class Drifts:
    """The quantities of one fit. Arrays are group × level × coefficient, as in `APCModel`."""

    def __init__(self, layout: APCModel) -> None:
        self.layout, self.cells, self.scales = layout, layout.cells, layout.cells.scales
        # The level on each scale of every cell that some group has observed.
        places = np.column_stack([scale.index for scale in self.scales.values()])
        distinct = np.unique(places[self.cells.exposure > 0], axis=0)
        self.seen = dict(zip(self.scales, distinct.T, strict=True))

    def net_drift(self) -> Combinations:
        """The slopes of the period and cohort effects, added."""
        self._require_trend()
        slopes = (self._slope("period") + self._slope("cohort"))[:, 0]
        if len(slopes) == 1:
            return Combinations(pd.Index(["net drift"], name="term"), slopes)
        return Combinations(pd.Index(self.cells.groups, name="group"), slopes)

    def local_drift(self) -> Combinations:
        """The slope of the log rate over the periods, at each age that has two or more."""
        self._require_trend()
        ages = np.flatnonzero(np.bincount(self.seen["age"]) > 1)
        if not len(ages):
            raise DataError("A local drift needs an age that is seen in two or more periods.")
        by_period, by_cohort, slopes = self._effect("period"), self._effect("cohort"), []
        for age in ages:
            period, cohort = (self.seen[name][self.seen["age"] == age] for name in _OTHER)
            weights = slope_weights(self.scales["period"].knots[period])
            slopes.append(weights @ (by_period[:, period] + by_cohort[:, cohort]))
        return self.layout.labelled("age", np.stack(slopes, axis=1), ages)

    def age_curve(self, scale: str, reference: Any) -> Combinations:
        """The log rate at each age in one cohort or period, without the other scale's bends."""
        level = level_of(self.cells, scale, reference)
        start, ages = self.scales[scale].knots[level], self.scales["age"].knots
        passing = start + ages if scale == "cohort" else start - ages
        values = self.layout.intercepts[:, None] + self._effect("age")
        values = values + self._effect(scale)[:, [level]] + self._line(_OTHER[scale], passing)
        curve = self.layout.labelled("age", values)
        return Combinations(curve.index, curve.rows, self.layout.model.crude)

    def rate_ratios(self, scale: str, reference: Any) -> Combinations:
        """An effect's bends plus the whole net drift, measured from a reference level."""
        level = level_of(self.cells, scale, reference)
        values = self.layout.values(scale) + self._line(_OTHER[scale], self.scales[scale].knots)
        return self.layout.labelled(scale, values - values[:, [level]])

    def _require_trend(self) -> None:
        if not _OTHER.keys() & self.layout.model.effects.keys():
            raise DataError('This model has no trend in time. Fit one such as effects="APC".')

    def _effect(self, name: str) -> Floats:
        """An effect's values, which are 0 if the model lacks it."""
        if name in self.layout.model.effects:
            return self.layout.values(name)
        return np.zeros((1, len(self.scales[name].knots), self.layout.model.width))

    def _slope(self, name: str) -> Floats:
        knots, seen = self.scales[name].knots, self.seen[name]
        by_level = np.bincount(seen, slope_weights(knots[seen]), len(knots))
        return np.asarray(by_level[None] @ self._effect(name))

    def _line(self, name: str, at: Floats) -> Floats:
        knots, seen = self.scales[name].knots, self.seen[name]
        shares = np.bincount(seen, minlength=len(knots)) / len(seen)
        mean = shares[None] @ self._effect(name)
        return np.asarray(mean + (at - shares @ knots)[:, None] * self._slope(name))


@dataclass(frozen=True, repr=False, eq=False, kw_only=True)
class RegistryMeasures(LatentResult):
    """The part of `APCResult` that describes past trends."""

    _layout: APCModel
    _columns: Mapping[str, str | None]

    def net_drift(self, level: float = 0.95, *, interval: str = "equal-tailed") -> pd.DataFrame:
        """The steady change in the rates from one year to the next, at the same age.

        This and `local_drift`, `age_curve` and `rate_ratios` follow the definitions of the US
        National Cancer Institute's age-period-cohort web tool. Its line through the cohort effect
        counts each cohort as often as the table has it. The ``drift`` of `summary` counts each
        cohort once, and so differs when the cohort effect bends.

        Returns
        -------
        pandas.DataFrame
            One row, or one for each group if they differ. The slope of the log rate, and the same
            as a ``percent`` a year, with ``percent_lower`` and ``percent_upper``.
        """
        return _as_percent(self._judged(Drifts(self._layout).net_drift(), level, interval))

    def local_drift(self, level: float = 0.95, *, interval: str = "equal-tailed") -> pd.DataFrame:
        """The yearly change at each age: the least-squares slope of its smooth log rates.

        It differs between ages only through the cohort effect. The columns are those of
        `net_drift`. An age that is seen in one period only is left out.
        """
        return _as_percent(self._judged(Drifts(self._layout).local_drift(), level, interval))

    def age_curve(
        self,
        level: float = 0.95,
        *,
        cohort: Any = None,
        period: Any = None,
        interval: str = "equal-tailed",
    ) -> pd.DataFrame:
        """The rate at each age, as one birth cohort meets it or as one period shows it.

        Parameters
        ----------
        cohort
            The cohort of the longitudinal curve, which leaves out the period effect's bends. By
            default it is the cohort of the central age in the central period. At the ages where
            the table does not see it, the curve rests on the other cohorts.
        period
            Give this instead for the cross-sectional curve, without the cohort effect's bends.

        Returns
        -------
        pandas.DataFrame
            For each group and age, the log rate, and the ``rate`` for one unit of exposure, with
            ``rate_lower`` and ``rate_upper``.
        """
        if cohort is not None and period is not None:
            raise DataError("An age curve is for one cohort or for one period. Give only one.")
        reference = ("cohort", cohort) if period is None else ("period", period)
        curve = Drifts(self._layout).age_curve(*reference)
        return transformed(self._judged(curve, level, interval), "rate")

    def rate_ratios(
        self,
        scale: str,
        level: float = 0.95,
        *,
        reference: Any = None,
        interval: str = "equal-tailed",
    ) -> pd.DataFrame:
        """The rate of each period or cohort over that of a reference, at the same age.

        The period's ratios and the cohort's each hold the whole net drift. They are two accounts
        of one trend, and must not be multiplied together.

        Parameters
        ----------
        scale
            ``"period"`` or ``"cohort"``.
        reference
            A level's label or start. By default the central period, or the cohort of the central
            age in that period.

        Returns
        -------
        pandas.DataFrame
            For each level, and each group if they differ, the log ratio, and the ``ratio`` with
            ``ratio_lower`` and ``ratio_upper``.
        """
        check_choice("scale", scale, ("period", "cohort"))
        ratios = Drifts(self._layout).rate_ratios(scale, reference)
        varies = ratios.rows.any(axis=1)
        table = self._judged(
            Combinations(ratios.index[varies], ratios.rows[varies]), level, interval
        )
        logs = table.drop(columns="identified").reindex(ratios.index, fill_value=0.0)
        identified = table["identified"].reindex(ratios.index, fill_value=True)
        return transformed(logs.assign(identified=identified), "ratio")

    def annual_change(
        self,
        standard: Any,
        level: float = 0.95,
        *,
        first: Any = None,
        last: Any = None,
        interval: str = "equal-tailed",
        seed: int = 0,
    ) -> pd.DataFrame:
        """The annual percentage change of the age-standardised rate.

        It is the least-squares slope of the log of the smooth standardised rate, in each draw from
        the posterior. The interval is for the average change in these periods. It does not widen
        when the trend bends, as one from a regression's residuals does.

        Parameters
        ----------
        standard
            As for `standardised`.
        first, last
            The first and last periods to use; by default all.

        Returns
        -------
        pandas.DataFrame
            A row for each group, with the columns of `net_drift` except ``identified``.
        """
        check_count("seed", seed, 0)
        if self._columns["exposure"] is None:
            raise DataError("Counts with no exposure have no standardised rate. Use net_drift().")
        cells = self._layout.cells
        periods = cells.scales["period"].knots
        start = 0 if first is None else level_of(cells, "period", first)
        end = len(periods) - 1 if last is None else level_of(cells, "period", last)
        if end <= start:
            raise DataError("A change needs two or more periods, with first before last.")
        which, weight = read_standard(standard, cells)
        periods, ages = periods[start : end + 1], cells.scales["age"].knots[which]
        g, p, a = np.indices((len(cells.groups), len(periods), len(ages))).reshape(3, -1)
        projection = Projection(self._layout, self._posterior, seed)
        eta = projection.log_rates(g, ages[a], periods[p], noise=False)
        rates = np.exp(eta, out=eta).reshape(len(cells.groups), len(periods), len(ages), -1)
        slopes = slope_weights(periods) @ np.log(weight @ rates)
        index = pd.Index(cells.groups, name="group")
        if self._columns["group"] is None:
            index = pd.Index(["annual change"], name="term")
        return _as_percent(pd.DataFrame(SampledMarginals(slopes.T).columns(level, interval), index))

    def plot_trends(
        self, *, period: Any = None, cohort: Any = None, level: float = 0.95, ax: Any = None
    ) -> "list[Axes]":
        """Draw the longitudinal age curve, the local drifts, and the period and cohort ratios.

        Parameters
        ----------
        period, cohort
            The references, as for `rate_ratios`.
        level
            The level of the intervals.
        ax
            A sequence of Matplotlib axes. It needs four, less those for effects that the model
            lacks. By default a new figure's.
        """
        from riskset.plots.rates import Curves, rate_unit, trend_panels

        cells, effects = self._layout.cells, self._layout.model.effects

        def curves(table: pd.DataFrame, scale: str, column: str, times: float = 1) -> Curves:
            levels = cells.scales[scale]
            starts = dict(zip(levels.labels, levels.knots, strict=True))
            shown = times * table[[column + end for end in ENDS.values()]]
            shown.columns = list(ENDS)
            shown.index = [starts[label] for label in table.index.get_level_values(scale)]
            if table.index.nlevels == 1:
                return {"": shown}
            group = table.index.get_level_values("group")
            return {name: shown[group == name] for name in cells.groups}

        references = {"period": period, "cohort": cohort}
        label = {n: cells.scales[n].labels[level_of(cells, n, r)] for n, r in references.items()}
        unit, times = rate_unit(self._columns["exposure"])
        by_age = curves(self.age_curve(level, cohort=cohort), "age", "rate", times)
        panels = {f"Age curve, cohort {label['cohort']}": ("Age", unit, by_age)}
        scales = [name for name in references if name in effects]
        if scales:
            drifts = curves(self.local_drift(level), "age", "percent")
            panels["Local drift"] = ("Age", "Change a year (%)", drifts)
        for name in scales:
            table = self.rate_ratios(name, level, reference=references[name])
            title, ratios = name.capitalize(), curves(table, name, "ratio")
            panels[f"{title}, against {label[name]}"] = (title, "Rate ratio", ratios)
        return trend_panels(panels, ax)

    def _judged(self, quantities: Combinations, level: float, interval: str) -> pd.DataFrame:
        table = self._describe(quantities, level, interval)
        return table.assign(identified=self._layout.identified(quantities.rows))


def _as_percent(table: pd.DataFrame) -> pd.DataFrame:
    return transformed(table, "percent", lambda slope: 100 * np.expm1(slope))
