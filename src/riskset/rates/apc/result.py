"""A fitted age-period-cohort model."""

import textwrap
from collections.abc import Mapping
from dataclasses import dataclass, replace
from numbers import Real
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from riskset.data.errors import DataError, check_count, counted, listing
from riskset.inference.coefficients import summary_table
from riskset.inference.contrasts import read_contrasts
from riskset.latent.coefficients import Combinations
from riskset.latent.predictive import CellCounts, FittedData
from riskset.rates.apc.forecasts import Forecasts

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@dataclass(frozen=True, repr=False, eq=False, kw_only=True)
class APCResult(Forecasts):
    """A fitted age-period-cohort model, as `apc` returns it.

    Its tables have the posterior mean ``estimate``, the sd ``se``, ``lower`` and ``upper``, all on
    the log scale. A column ``identified`` says whether the rates alone fix each row. Where it is
    false, the row depends on the prior however large the study. The same holds for that term's
    entries in ``covariance``.

    Attributes
    ----------
    effects : str
        The model, such as ``"aPc"``.
    correlated : bool
        Whether the groups' own effects are correlated.
    engine : str
        ``"inla"`` or ``"pymc"``.
    """

    effects: str
    correlated: bool

    _RATIO = "exp(estimate)"

    @property
    def identification(self) -> str:
        """Which quantities of this model and table are identified, in words."""
        return self._layout.explanation()

    def summary(self, level: float = 0.95, *, interval: str = "equal-tailed") -> pd.DataFrame:
        """The level and the two slopes of the log rate, for each group where they differ.

        Parameters
        ----------
        level
            The probability inside the intervals.
        interval
            ``"equal-tailed"``, or ``"hpd"`` for the shortest interval. The other methods take
            these two arguments too.

        Returns
        -------
        pandas.DataFrame
            ``intercept`` is the mean log rate over ages and periods, apart from the bends of any
            cohort effect, which sum to zero over cohorts. ``age slope`` is the average
            rise in a year of age within a period, and ``drift`` the average rise in a calendar
            year at one age, whether period or cohort brings it. ``ratio`` and its limits are the
            exponentials. PyMC adds ``ess`` and ``r_hat``.
        """
        table = super().summary(level, interval=interval)
        table["identified"] = self._layout.identified(self._terms.rows)
        return table

    def effect(
        self, scale: str, level: float = 0.95, *, interval: str = "equal-tailed"
    ) -> pd.DataFrame:
        """The effect of ``"age"``, ``"period"`` or ``"cohort"``, which sums to zero.

        A model with all three cannot identify their slopes, so each has its straight line removed.
        The index is the level, preceded by the group if each has its own effect. A cohort is
        labelled by the start of the period minus the start of the age band.
        """
        return self._judged(self._layout.effect(scale), level, interval)

    def second_differences(
        self, scale: str, level: float = 0.95, *, lag: int = 1, interval: str = "equal-tailed"
    ) -> pd.DataFrame:
        """How sharply an effect bends at each level: f(i + lag) − 2 f(i) + f(i − lag)."""
        check_count("lag", lag, 1)
        return self._judged(self._layout.second_differences(scale, lag), level, interval)

    def relative_risk(
        self,
        scale: str,
        level: float = 0.95,
        *,
        reference: Any = None,
        interval: str = "equal-tailed",
    ) -> pd.DataFrame:
        """The log relative risk of each group against a reference group, along one scale.

        This is the difference of the intercepts plus that of the effects: the adjusted log
        relative risk, (4.5) in Tesfay (2019). If the groups also differ on a second scale, it is
        the average over that scale's levels, (4.6).

        Parameters
        ----------
        scale
            ``"age"``, ``"period"`` or ``"cohort"``.
        reference
            A group; by default the first.

        Raises
        ------
        DataError
            If the groups share none of three effects, so that it is not identified.
        """
        groups = self._layout.cells.groups
        if len(groups) < 2:
            raise DataError("A relative risk compares groups, and this fit has no group column.")
        if reference is not None and reference not in groups:
            raise DataError(f"reference must be one of {listing(groups)}, not {reference!r}.")
        if self._layout.saturated and self.effects.islower():
            raise DataError(
                "With no shared effect, a difference between groups cannot be assigned to one "
                'scale. Share one, as in effects="aPc", or compare rates with contrast().'
            )
        base = 0 if reference is None else groups.index(reference)
        return self._judged(self._layout.relative_risk(scale, base), level, interval)

    def fitted(
        self, level: float = 0.95, *, smooth: bool = False, interval: str = "equal-tailed"
    ) -> pd.DataFrame:
        """The log rate of each row of the table, in its order and with its index.

        A row is NaN if it had a missing value, or no exposure and a level that no other row has.

        Parameters
        ----------
        smooth
            Whether to leave out the cell's own overdispersion term, and give the trend alone.
        """
        cells = self._layout.cells
        marginals = self._posterior.of_cells(not smooth)
        table = pd.DataFrame(marginals.columns(level, interval, self._posterior.model.crude))
        return table.reindex(cells.cell_of_row).set_axis(cells.labels)

    def contrast(
        self, weights: Any, level: float = 0.95, *, interval: str = "equal-tailed"
    ) -> pd.DataFrame:
        """Any weighted sum of the smooth log rates, or of the terms in the summary.

        Parameters
        ----------
        weights
            A number for each row of the table, in its order, or a Series with its index. Or a
            weight for some terms, as in ``{"drift[male]": 1, "drift[female]": -1}``, which gives
            the summary's columns. Or a mapping from names to several sets of one kind.
        """
        if _names_terms(weights, self._terms.index):
            coefficients = replace(self._distribution, interval=interval)
            names, matrix = read_contrasts(weights, coefficients.names)
            columns = coefficients.summary(matrix @ coefficients.terms, level)
            identified = self._layout.identified(matrix @ self._terms.rows)
            return summary_table(names, **columns).assign(identified=identified)
        cell, model = self._layout.cells.cell_of_row, self._posterior.model
        named = weights if isinstance(weights, dict | pd.DataFrame) else {"contrast": weights}
        if not len(named):
            raise DataError("Give at least one set of weights.")
        rows, offsets, labels = [], [], self._layout.cells.labels
        for _, given in named.items():
            series = pd.Series(given)
            if labels.is_unique and series.index.symmetric_difference(labels).empty:
                series = series.reindex(labels) if isinstance(given, pd.Series) else series
            w = pd.to_numeric(series, errors="coerce").to_numpy(dtype=float)
            if w.shape != cell.shape or not np.isfinite(w).all():
                raise DataError(f"Give a finite weight for each of the table's {len(cell):,} rows.")
            if w[cell < 0].any():
                raise DataError("A row that has no fitted rate must have a weight of 0.")
            by_cell = np.bincount(cell[cell >= 0], w[cell >= 0], len(model.cases)).astype(float)
            rows.append(model.design.transposed_times(by_cell))
            offsets.append(model.crude * w.sum())
        index = pd.Index(list(named), name="term")
        return self._judged(Combinations(index, np.array(rows), np.array(offsets)), level, interval)

    def plot(self, *, level: float = 0.95, ax: Any = None) -> Any:
        """Draw each effect with its interval.

        Parameters
        ----------
        level
            The level of the intervals.
        ax
            A sequence of Matplotlib axes, one for each effect; by default a new figure's.
        """
        from riskset.plots.curves import panels

        curves = {}
        for name in self._posterior.model.effects:
            table, knots = self.effect(name, level), self._layout.cells.scales[name].knots
            parts = table.groupby("group", sort=False) if table.index.nlevels > 1 else [("", table)]
            curves[name.capitalize()] = {group: part.set_axis(knots) for group, part in parts}
        label = "Log rate ratio" + (", line removed" if self._layout.saturated else "")
        axes: list[Axes] = panels(curves, label, ax)
        return axes

    @property
    def _name(self) -> str:
        return self.effects + (", correlated" if self.correlated else "")

    def _drawn(self) -> dict[str, Combinations]:
        return {name: self._layout.effect(name) for name in self._posterior.model.effects}

    def _observations(self, seed: int) -> CellCounts:
        cells = self._layout.cells
        used = np.flatnonzero(cells.exposure > 0)
        scales, described, parts = cells.scales, {"exposure": cells.exposure[used]}, []
        if self._columns["group"] is not None:
            described["cell_group"] = np.array([str(g) for g in cells.groups])[cells.group[used]]
            parts.append(described["cell_group"].tolist())
        for name, scale in scales.items():
            described[f"cell_{name}"] = scale.starts[used]
        for scale in (scales["age"], scales["period"]):
            parts.append([str(scale.labels[level]) for level in scale.index[used]])
        names = [", ".join(cell) for cell in zip(*parts, strict=True)]
        return CellCounts(self._posterior, used, names, described, seed)

    def _fitted_data(self) -> FittedData:
        cells = self._layout.cells
        places = [cells.scales[name].index for name in ("age", "period")]
        numbers = np.column_stack(
            [*places, *cells.counts.bounds, cells.exposure / cells.exposure.sum()]
        )
        return FittedData(numbers[cells.exposure > 0])

    def _heading(self) -> list[str]:
        cells = self._layout.cells
        size = f"{cells.counts} in {counted((cells.exposure > 0).sum(), 'cell')}"
        notes = textwrap.wrap(self.identification, 88)
        return [f"Age-period-cohort model {self._name}", size, *self._method_lines(), *notes]


def _names_terms(weights: Any, terms: pd.Index) -> bool:
    """Whether weights are given by term, and not by row of the table."""
    if isinstance(weights, Mapping):
        return any(isinstance(w, Real) or _has_terms(w, terms) for w in weights.values())
    return _has_terms(weights, terms)


def _has_terms(weights: Any, terms: pd.Index) -> bool:
    return isinstance(weights, Mapping | pd.Series) and terms.isin(list(weights.keys())).any()
