"""The table of baseline characteristics, a paper's Table 1, for a design or a whole cohort."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import groupby
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from riskset.data.errors import check_choice, check_level, column_names
from riskset.design.base import Design
from riskset.formula.parsing import parse_survival
from riskset.inference.printing import Printed
from riskset.report.describe.groups import COHORT, StudyGroups
from riskset.report.describe.weighted_statistics import (
    QUARTILES,
    YES,
    Cell,
    Variable,
    characteristics,
)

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
        tables = {(cell.group, cell.variable.name): cell.summary(level) for cell in cells}
        table = pd.concat(tables)
        # Levels in the order of the rows let pandas select by group and variable without a sort.
        codes, levels = zip(
            *(table.index.get_level_values(i).factorize() for i in range(3)), strict=True
        )
        return table.set_axis(
            pd.MultiIndex(levels, codes, names=["group", "variable", "statistic"])
        )

    def plot(self, *, ax: "Axes | None" = None) -> "Axes":
        """Draw how far the cases and the comparison group are from the cohort, in its sds.

        Parameters
        ----------
        ax
            The Matplotlib axes to draw on; by default a new figure's.
        """
        from riskset.plots.diagnostics import differences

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


def describe(
    formula: str,
    data: Any,
    *,
    design: Design | None = None,
    medians: str | Sequence[str] | None = None,
    id: str | None = None,
) -> Description:
    """Describe the cases, those whom they are compared with, and the cohort.

    The comparison group is the subcohort with its cases, the controls of a nested case-control
    study, the sampled non-cases of a two-phase one, or a whole cohort's non-cases. It is described
    as it was drawn, without weights, so a stratified or matched one need not resemble the cohort.

    Each variable is described by itself, and its blanks are counted and cost no other variable a
    person. One that was collected from the whole cohort is described from everyone who has it. One
    that only the sample has is weighted, with its blanks weighted up as in `cox`. One that no case
    has, or no non-case, has no estimate for the cohort.

    Parameters
    ----------
    formula
        ``"Surv(time, event) ~ age + sex + C(stage)"``. Text, categories and ``C(...)`` are counted
        by level, and so is a true/false or 0/1 column.
    data
        A pandas or Polars frame. A variable counts as collected from the whole cohort if those
        outside the sample have it at least four fifths as often as those in it, and do not all
        have one value.
    design
        How the people were sampled, from `riskset.design`. With a subset, every group is that part
        of it. A subset that only the sample can be placed in makes every variable a weighted one.
    medians
        The numbers to print as medians and quartiles, leaving the rest as means and sds. By
        default each is printed both ways. The summary always has both.
    id
        A column that identifies people, needed if anyone has several rows. A person is described
        by their earliest value, and by the times and the event of their whole follow-up.

    Returns
    -------
    Description

    Raises
    ------
    DataError
        If blanks that no design explains move the share of cases by over ten percentage points.

    Examples
    --------
    >>> import riskset as rs
    >>> children = rs.datasets.load("nwtco")
    >>> sampled = children["in.subcohort"].astype(bool) | (children["rel"] == 1)
    >>> children["unfavourable"] = (children["histol"] == 2).where(sampled)
    >>> design = rs.design.case_cohort("in.subcohort")
    >>> table = rs.describe("Surv(edrel, rel) ~ age + unfavourable", children, design=design)
    >>> table.summary()["estimate"].xs("% yes", level="statistic").round(1).tolist()
    [34.0, 11.7, 12.3]
    """
    parsed = parse_survival(formula)
    expressions = characteristics(parsed)
    study = StudyGroups.of(parsed, data, design, id)
    cells = tuple(cell for expression in expressions for cell in study.cells(expression))
    return Description(
        formula=formula,
        _description=study.sample.description[:1],
        _sizes=study.sizes,
        _cells=cells,
        _medians=None if medians is None else _chosen(medians, [cell.variable for cell in cells]),
    )


def _chosen(medians: str | Sequence[str], variables: list[Variable]) -> frozenset[str]:
    numbers = [variable for variable in variables if not variable.levels]
    names = {v.label: v.name for v in numbers} | {v.name: v.name for v in numbers}
    for name in (wanted := column_names("medians", medians)):
        check_choice("Each of medians", name, names)
    return frozenset(names[name] for name in wanted)
