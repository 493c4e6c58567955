"""A finished scan."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from scipy import special

from riskset.core.results import Result, summary_table
from riskset.data.errors import DataError, check_count, check_level, counted

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_SHOWN = 10
_FURTHER = ["p", "q", "p_wald", "sd", "rows", "events", "note"]


@dataclass(frozen=True, repr=False, eq=False, kw_only=True)
class ScanResult(Result):
    """One Cox model for each exposure, as `scan` returns them. It prints the ten strongest.

    Attributes
    ----------
    formula : str
        The outcome and the covariates.
    scale : bool
        Whether effects are for one standard deviation.
    """

    formula: str
    scale: bool
    _description: tuple[str, ...]
    _table: pd.DataFrame

    def summary(self, level: float = 0.95) -> pd.DataFrame:
        """A row for each exposure, in the order given.

        Returns
        -------
        pandas.DataFrame
            The columns of `CoxResult.summary`, with Wald intervals. ``p`` is at least ``p_wald``,
            which is the one that `cox` gives. ``q`` is Benjamini and Hochberg's: of the exposures
            whose ``q`` is below 5%, the false ones are expected to be 5% at most. ``sd`` is the
            cohort's, and ``rows`` and ``events`` are those with a value. A row with no estimate has
            a ``note``, and does not count towards ``q``. ``unit`` is the amount of the exposure
            that the estimate is for, which `pool` checks.
        """
        check_level(level)
        estimate, se = self._table[["estimate", "se"]].to_numpy(float).T
        margin = special.ndtri((1 + level) / 2) * se
        names = self._table.index.tolist()
        table = summary_table(names, estimate, se, estimate - margin, estimate + margin)
        table = pd.concat([table.rename_axis("exposure"), self._table[_FURTHER]], axis=1)
        return table.assign(unit=table["sd"] if self.scale else 1.0)

    def plot(  # type: ignore[override]
        self, *, rate: float = 0.05, labels: int = 5, ax: "Axes | None" = None
    ) -> "Axes":
        """Draw a volcano plot: each exposure's evidence against its hazard ratio.

        Parameters
        ----------
        rate
            The false discovery rate at which discoveries are marked.
        labels
            How many of the strongest discoveries to name.
        ax
            The Matplotlib axes to draw on; by default a new figure's.
        """
        from riskset.plots.scans import volcano

        check_level(rate)
        check_count("labels", labels, 0)
        return volcano(self._tested(), rate, labels, self._unit, ax)

    def plot_quantiles(self, *, ax: "Axes | None" = None) -> "Axes":
        """Draw the p-values against those expected if no exposure mattered.

        The band holds 95% of each ordered p-value if the tests are independent. Correlated
        exposures stray further.
        """
        from riskset.plots.scans import quantiles

        return quantiles(self._tested()["p"].to_numpy(), ax)

    @property
    def _unit(self) -> str:
        return "one sd" if self.scale else "one unit"

    def _tested(self) -> pd.DataFrame:
        if (table := self.summary().dropna(subset="p")).empty:
            raise DataError("No exposure has an estimate. The summary's notes say why.")
        return table

    def _heading(self) -> list[str]:
        table = self._table
        found = f"{int((table['q'] < 0.05).sum()):,} with q < 0.05"
        if failed := int(table["p"].isna().sum()):
            found += f"; {failed:,} with no estimate, for the reasons in the summary's notes"
        title = f"Cox regression on each of {counted(len(table), 'exposure')}, for {self._unit}"
        return [title, self.formula, *self._description, found]

    def _printed(self) -> pd.DataFrame:
        strongest = self.summary().dropna(subset="p").sort_values(["p", "p_wald"]).head(_SHOWN)
        shown = self._formatted(strongest.loc[:, :"ratio_upper"])
        return shown.join(strongest[["p", "q"]].map(lambda p: f"{np.float64(p):.2g}"))
