"""Pictures of a table of rates, for use before any model is fitted."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from riskset.data.arrays import Floats
from riskset.data.errors import DataError, check_choice
from riskset.rates.apc.cells import Cells, read_cells

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_CLASSICAL = ("age by period", "age by cohort", "period by age", "cohort by age")
_DOUBT = 0.05


def plot_rates(
    table: Any,
    *,
    view: str | Sequence[str] = _CLASSICAL,
    width: float | None = None,
    cases: str = "cases",
    exposure: str | None = "years",
    age: str = "age",
    period: str = "period",
    group: str | None = None,
    ax: Any = None,
) -> "list[Axes]":
    """Draw a table's observed rates: the four classical plots, or a Lexis heat map.

    The rates are on a log scale. Under an age-period model the lines of ``"age by period"`` and
    ``"period by age"`` are parallel, and under an age-cohort model those of the other two are.

    Parameters
    ----------
    table, cases, exposure, age, period
        As for `apc`. With ``exposure=None`` the counts are drawn.
    view
        One or several of ``"age by period"``, ``"age by cohort"``, ``"period by age"``,
        ``"cohort by age"`` and ``"lexis"``. The first word is the horizontal axis, and the last
        says what each line is. Bands are drawn at their starts. A cell with no cases is a gap in a
        line, and grey in the heat map. A rate that suppressed counts leave in doubt by over 5% is
        a gap too, and blank in the heat map.
    width
        Pool ages and periods into bands this wide, counted from the first of each. Single years
        are usually too noisy to read. With no exposure, a band shows the mean count of its cells.
    group
        A column of groups, each of which gets its own panels. Otherwise they are added together.
    ax
        Matplotlib axes, one for each view of each group; by default a new figure's.

    Returns
    -------
    list of matplotlib.axes.Axes

    Raises
    ------
    DataError
        If the table cannot be read as given, or ``width`` would split one of its bands.
    """
    from riskset.plots.rates import rate_unit, table_panels

    views: Any = view if isinstance(view, list | tuple) and view else [view]
    for name in views:
        check_choice("view", name, (*_CLASSICAL, "lexis"))
    cells = read_cells(table, cases=cases, exposure=exposure, age=age, period=period, group=group)
    unit, times = rate_unit(exposure)
    rates = _observed_rates(cells, width)
    rates["rate"] *= times
    tables = {label: rates[rates["group"] == g] for g, label in enumerate(cells.groups)}
    return table_panels(tables, views, unit, ax)


def _observed_rates(cells: Cells, width: float | None) -> pd.DataFrame:
    places = {"group": cells.group} | {n: _starts(cells, n, width) for n in ("age", "period")}
    least, most = cells.counts.bounds
    table = pd.DataFrame({**places, "least": least, "most": most, "exposure": cells.exposure})
    table = table[table["exposure"] > 0].groupby(list(places), as_index=False).sum()
    cohort = (table["period"] - table["age"]).round(8)
    cases = (table["least"] + table["most"]) / 2
    cases = cases.where(cases <= (1 + _DOUBT) * table["least"])
    if not (cases > 0).any():
        raise DataError(
            "Suppressed counts leave no rate to draw. Fit the table with rs.apc, and draw the fit."
        )
    return table.assign(cohort=cohort, rate=cases / table["exposure"])


def _starts(cells: Cells, name: str, width: float | None) -> Floats:
    """Where each cell's band starts, once the bands are pooled."""
    knots, index = cells.scales[name].knots, cells.scales[name].index
    if width is None:
        return cells.scales[name].starts
    if not isinstance(width, int | float | np.integer) or not 0 < width < np.inf:
        raise DataError(f"width must be a positive number, such as 5, not {width!r}.")
    bands = np.floor(np.round((knots - knots[0]) / width, 8))
    pooled = np.round(knots[0] + width * bands, 8)
    if not np.isin(pooled, knots).all():
        raise DataError(
            f"Bands of width {width:g} would not start where the table's {name} bands do. Choose "
            "a multiple of their width, or leave width out."
        )
    return np.asarray(pooled[index])
