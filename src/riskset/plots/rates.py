"""Rates by age, period and cohort: a table's own, and the trends of a fit."""

from collections.abc import Mapping, Sequence
from typing import Any

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import seaborn as sns
from matplotlib import colors, ticker
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable

from riskset.plots.curves import listed_axes, ribbons
from riskset.plots.style import GREY, add_legend, house_style, plain

Curves = Mapping[Any, pd.DataFrame]

_NAMES = {"age": "Age", "period": "Period", "cohort": "Birth cohort"}
_MOST_MARKED = 15  # points on a line
_NO_CHANGE = {"Rate ratio": 1, "Change a year (%)": 0}


def rate_unit(exposure: str | None) -> tuple[str, float]:
    """The label of an axis of rates, and what to multiply them by."""
    return ("Cases", 1) if exposure is None else ("Rate per 100,000", 1e5)


def table_panels(tables: Curves, views: Sequence[str], unit: str, axes: Any) -> list[Axes]:
    """Draw each view of each group's ``rate``, with one scale of rates for them all."""
    rates = pd.concat(tables.values())["rate"]
    least, most = rates[rates > 0].agg(["min", "max"])
    with plt.rc_context(house_style()):
        axes = _grid(len(tables) * len(views), axes)
        panels = [(group, view) for group in tables for view in views]
        for ax, (group, view) in zip(axes, panels, strict=True):
            if view == "lexis":
                _heat_map(tables[group], unit, colors.LogNorm(least, most), ax)
            else:
                along, within = view.split(" by ")
                _lines(tables[group], along, within, ax)
                ax.set(ylabel=unit, ylim=(least / 1.3, most * 1.3))
            ax.set_title("" if group is None else plain(group))
    return list(axes)


def trend_panels(panels: Mapping[str, tuple[str, str, Curves]], axes: Any) -> list[Axes]:
    """Draw curves with intervals. Each title has the labels of its two axes, and its curves."""
    with plt.rc_context(house_style()):
        axes = _grid(len(panels), axes)
        for ax, (title, (xlabel, ylabel, curves)) in zip(axes, panels.items(), strict=True):
            ribbons(curves, ax).set(title=plain(title), xlabel=xlabel, ylabel=ylabel)
            if ylabel in _NO_CHANGE:
                ax.axhline(_NO_CHANGE[ylabel], color=GREY, lw=0.8, zorder=0)
            if _NO_CHANGE.get(ylabel) != 0:
                ax.set_yscale("log")
                _plain_numbers(ax.yaxis, *ax.get_ylim())
            if len(curves) > 1:
                add_legend(ax)
    return list(axes)


def _grid(count: int, axes: Any) -> list[Axes]:
    if axes is not None:
        return listed_axes(axes, count)
    if count == 1:
        return [plt.subplots(figsize=(6.0, 4.2))[1]]
    rows = (count + 1) // 2
    figure = plt.figure(figsize=(7.6, 2.9 * rows))
    return [figure.add_subplot(rows, 2, place + 1) for place in range(count)]


def _lines(table: pd.DataFrame, along: str, within: str, ax: Axes) -> None:
    """A rate of 0 has no place on a log scale, and leaves a gap in its line."""
    darkest_first = colors.ListedColormap(sns.color_palette("viridis", 256)[:230])
    shades = ScalarMappable(colors.Normalize(*table[within].agg(["min", "max"])), darkest_first)
    lines = table.sort_values(along).groupby(within)
    size = 2.5 if lines.size().max() <= _MOST_MARKED else 1.0
    for level, line in lines:
        rate, colour = line["rate"].where(line["rate"] > 0), shades.to_rgba(level)
        ax.plot(line[along], rate, color=colour, lw=1.1, marker="o", ms=size)
    ax.set(xlabel=_NAMES[along], yscale="log")
    _plain_numbers(ax.yaxis, *ax.get_ylim())
    ax.figure.colorbar(shades, ax=ax, label=_NAMES[within], ticks=_whole(), pad=0.02)


def _heat_map(table: pd.DataFrame, unit: str, scale: colors.LogNorm, ax: Axes) -> None:
    """A cell with no cases is grey, and one that the table lacks is blank."""
    rates = table.pivot(index="age", columns="period", values="rate")
    edges = (_edges(rates.columns), _edges(rates.index))
    grey = colors.ListedColormap(["#DDDDDD"])
    ax.pcolormesh(*edges, rates.where(rates == 0), cmap=grey)
    mesh = ax.pcolormesh(*edges, rates.where(rates > 0), norm=scale, cmap="viridis")
    ax.set(xlabel="Period", ylabel="Age")
    _plain_numbers(ax.figure.colorbar(mesh, ax=ax, label=unit).ax.yaxis, *mesh.get_clim())


def _edges(starts: pd.Index) -> Any:
    """The last band is drawn as wide as the one before it."""
    width = starts[-1] - starts[-2] if len(starts) > 1 else 1
    return np.append(starts, starts[-1] + width)


def _whole() -> ticker.Locator:
    return ticker.MaxNLocator(5, integer=True, steps=[1, 2, 5, 10])


def _plain_numbers(axis: Any, least: float, most: float) -> None:
    """Label a log scale with ordinary numbers, and with more of them if its range is short."""
    if most < 8 * least:
        axis.set_major_locator(ticker.MaxNLocator(5, steps=[1, 2, 5, 10]))
    elif most < 300 * least:
        axis.set_major_locator(ticker.LogLocator(subs=(1, 2, 5)))
    axis.set_major_formatter(ticker.StrMethodFormatter("{x:,g}"))
    axis.set_minor_formatter(ticker.NullFormatter())
