"""A finished table of characteristics."""

from dataclasses import dataclass
from itertools import groupby
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from riskset.biomarkers.describe.estimates import QUARTILES, Cell
from riskset.biomarkers.describe.study import COHORT
from riskset.biomarkers.describe.variables import YES
from riskset.core.results import Printed
from riskset.data.errors import check_level
from riskset.data.frames import small_table, text_index

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_ESTIMATED, _NOTHING, _INDENT = "†", "–", "\N{NO-BREAK SPACE}" * 3


@dataclass(frozen=True, repr=False, eq=False, kw_only=True)
class Description(Printed):
    """The characteristics of a study's people, as `describe` returns them.

    It prints as the table for a paper, which `write_table` saves.

    Attributes
    ----------
    formula : str
        The outcome and the variables.
    """

    formula: str
    _description: tuple[str, ...]
    _sizes: dict[str, int]
    _cells: tuple[Cell, ...]
    _medians: frozenset[str] | None

    def summary(self, level: float = 0.95) -> pd.DataFrame:
        """A row for each group, variable and statistic, in that order in the index.

        The groups are ``"cases"``, the comparison group and ``"cohort"``. A number has ``"mean"``,
        ``"sd"``, ``"lower quartile"``, ``"median"`` and ``"upper quartile"``. A factor has a
        percentage for each level, such as ``"% F"``, and a 0/1 variable has ``"% yes"``.

        Parameters
        ----------
        level
            The level of the intervals: Student's for a mean, the same on the log scale for an sd,
            Woodruff's for a quartile, and Wilson's for a percentage. That of an sd is too narrow
            for a variable with a long tail, so describe its logarithm or use its quartiles.

        Returns
        -------
        pandas.DataFrame
            ``estimate``, ``se``, ``lower`` and ``upper``, which allow for the design and for the
            cohort being a sample itself. ``n`` people have a value, ``count`` of them have the
            level, and ``missing`` should have a value and do not: these three are never weighted.
            ``weighted`` says whether the estimate is.
        """
        check_level(level)
        cells = sorted(self._cells, key=lambda cell: list(self._sizes).index(cell.group))
        keys = [
            (cell.group, cell.variable.name, name) for cell in cells for name in cell.statistics
        ]
        # Levels in the order of the rows let pandas select by group and variable without a sort.
        labels = list(zip(*keys, strict=True))
        levels = [list(dict.fromkeys(own)) for own in labels]
        codes = [list(map(known.index, own)) for known, own in zip(levels, labels, strict=True)]
        index = pd.MultiIndex(
            [text_index(known) for known in levels], codes, names=["group", "variable", "statistic"]
        )
        parts = [cell.columns(level) for cell in cells]
        columns = {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}
        return small_table(columns | {"count": columns["count"].astype(float)}, index)

    def plot(self, *, ax: "Axes | None" = None) -> "Axes":
        """Draw how far the cases and the comparison group are from the cohort, in its sds.

        Parameters
        ----------
        ax
            The Matplotlib axes to draw on; by default a new figure's.
        """
        from riskset.plots.differences import differences

        estimates = self.summary()["estimate"]
        shifts = {}
        for variable in (cell.variable for cell in self._cells if cell.group == COHORT):
            own = {group: estimates.loc[group, variable.name] for group in self._sizes}
            table, cohort = pd.DataFrame(own).drop(columns=COHORT), own[COHORT]
            if not variable.levels and cohort["sd"] > 0:
                shifts[variable.label] = (table.loc["mean"] - cohort["mean"]) / cohort["sd"]
            for label in variable.levels.values():
                if 0 < (percent := cohort[f"% {label}"]) < 100:
                    sd = np.sqrt(percent * (100 - percent))
                    shifts[f"{variable.label}: {label}"] = (table.loc[f"% {label}"] - percent) / sd
        return differences(pd.DataFrame(shifts).T, ax)

    def _heading(self) -> list[str]:
        notes = dict.fromkeys(note for cell in self._cells for note in cell.variable.notes)
        lines = ["Characteristics of the study's people", *self._description, *notes]
        if any(cell.is_weighted and cell.n for cell in self._cells):
            lines.append(f"{_ESTIMATED} Estimated by weighting those who were measured.")
        return lines

    def _printed(self) -> pd.DataFrame:
        blocks = []
        for _, grouped in groupby(self._cells, lambda cell: cell.variable.name):
            cells = list(grouped)
            tables = [cell.summary(0.95) for cell in cells]
            decimals = _decimals(pd.concat(tables)["estimate"])
            columns = [self._column(c, t, decimals) for c, t in zip(cells, tables, strict=True)]
            if any(cell.missing for cell in cells):
                for cell, column in zip(cells, columns, strict=True):
                    column[f"{_INDENT}Missing, n"] = _missing(cell)
            blocks.append(pd.DataFrame(columns).T)
        headings = [f"{name.capitalize()} (n = {size:,})" for name, size in self._sizes.items()]
        return pd.concat(blocks).set_axis(headings, axis=1)

    def _html_table(self) -> str:
        """Pandas strips the spaces before a label, so a mark holds their place."""
        mark = "\N{OBJECT REPLACEMENT CHARACTER}"
        table = self._printed().rename(index=lambda label: label.replace(_INDENT, mark))
        return str(table.to_html(border=0)).replace(mark, _INDENT)

    def _column(self, cell: Cell, table: pd.DataFrame, decimals: int) -> dict[str, str]:
        """The text for one variable in one group, by the label of its line."""
        label, levels = cell.variable.label, list(cell.variable.levels.values())
        if levels == [YES]:
            return {f"{label}, n (%)": _percentages(cell, table)[0]}
        if levels:
            lines = zip(levels, _percentages(cell, table), strict=True)
            return {f"{label}, n (%)": ""} | {_INDENT + level: text for level, text in lines}
        written = {
            name: _NOTHING if np.isnan(value) else f"{value:z,.{decimals}f}"
            for name, value in table["estimate"].items()
        }
        lower, median, upper = (written[name] for name in QUARTILES)
        column = {}
        if self._medians is None or cell.variable.name not in self._medians:
            column[f"{label}, mean (sd)"] = _marked(cell, f"{written['mean']} ({written['sd']})")
        if self._medians is None or cell.variable.name in self._medians:
            column[f"{label}, median (quartiles)"] = _marked(cell, f"{median} ({lower}, {upper})")
        return column


def _percentages(cell: Cell, table: pd.DataFrame) -> list[str]:
    """A sample's count would not match an estimated percentage, so it is left out."""
    pattern = "{1:.1f}%" if cell.is_weighted else "{0:,.0f} ({1:.1f}%)"
    return [_marked(cell, pattern.format(*row)) for row in table[["count", "estimate"]].to_numpy()]


def _missing(cell: Cell) -> str:
    return f"{cell.missing:,}" if cell.n or cell.missing else _NOTHING


def _marked(cell: Cell, text: str) -> str:
    if not cell.n:
        return _NOTHING
    return text + _ESTIMATED if cell.is_weighted else text


def _decimals(estimates: pd.Series) -> int:
    """Enough for two digits of the sd, and three of a typical value if that is no smaller."""
    sd = estimates[estimates.index == "sd"].max()
    if not sd > 0:
        return 2
    typical = max(sd, estimates[estimates.index == "median"].abs().max())
    return int(max(0, 1 - np.floor(np.log10(sd)), 2 - np.floor(np.log10(typical))))
