"""Curves with their intervals."""

from collections.abc import Mapping
from typing import Any

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from riskset.data.errors import DataError
from riskset.plots.style import LINES, PALETTE, add_legend, house_style, legend_label, plain


def ribbons(
    curves: Mapping[Any, pd.DataFrame], ax: Axes, column: str = "estimate", step: bool = False
) -> Axes:
    """Draw each table's column against its index, and shade from ``lower`` to ``upper``.

    Parameters
    ----------
    curves
        Tables by their label in the legend.
    step
        Whether each value holds until the next.
    """
    for i, (label, table) in enumerate(curves.items()):
        colour, x = PALETTE[i % len(PALETTE)], table.index.to_numpy(dtype=float)
        shade: Any = {"color": colour, "alpha": 0.2, "lw": 0, "step": "post" if step else None}
        ax.fill_between(x, table["lower"], table["upper"], **shade)
        style: Any = {"ls": LINES[i % len(LINES)], "drawstyle": "steps-post" if step else "default"}
        ax.plot(x, table[column], color=colour, lw=1.6, label=legend_label(label), **style)
    return ax


def held_to(table: pd.DataFrame, end: float) -> pd.DataFrame:
    """Repeat a step function's last row at its end, so that the last step is drawn."""
    return pd.concat([table, table.tail(1).set_axis([end])])


def listed_axes(axes: Any, count: int) -> list[Axes]:
    """One axes or an array of them as a list, which must have one for each panel."""
    if np.size(axes) != count:
        raise DataError(f"This plot has {count} panels, so ax must hold that many axes.")
    return list(np.ravel(axes))


def panels(
    curves: Mapping[str, Mapping[Any, pd.DataFrame]], ylabel: str, axes: Any = None, steps: int = 0
) -> list[Axes]:
    """Draw `ribbons` side by side, a panel for each label of the horizontal axis.

    The first ``steps`` panels are step functions.
    """
    with plt.rc_context(house_style()):
        if axes is None:
            axes = plt.subplots(1, len(curves), figsize=(max(4.5, 2.6 * len(curves)), 3.0))[1]
        axes = listed_axes(axes, len(curves))
        for i, (ax, (label, tables)) in enumerate(zip(axes, curves.items(), strict=True)):
            ribbons(tables, ax, step=i < steps).set_xlabel(plain(label))
            if len(tables) > 1:
                add_legend(ax)
        axes[0].set_ylabel(ylabel)
    return list(axes)
