"""Figures from stored results, for the scorecard and for the report of an analysis."""

from collections.abc import Sequence
from typing import Any

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import seaborn as sns
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from riskset.plots.curves import panels, ribbons
from riskset.plots.style import BLUE, GREY, ORANGE, PALETTE, RED, add_legend, legend_label

_WEEKS = "Weeks since the infarction"

# Shape tells the verdicts apart as well as colour does. The first item is the legend's label.
_MARKS: dict[str, tuple[str, dict[str, Any]]] = {
    "agrees": ("Agrees, or recovered", {"marker": "o", "color": BLUE}),
    "recovered": ("Agrees, or recovered", {"marker": "o", "color": BLUE}),
    "misses": ("Misses", {"marker": "X", "color": RED, "ms": 7.5, "mew": 0}),
    "source's slip": ("Source's slip", {"marker": "^", "color": ORANGE}),
    "fails as it should": ("Fails as it should", {"marker": "o", "color": BLUE, "mfc": "none"}),
    "built in": ("Built in", {"marker": "s", "color": GREY, "ms": 4.5}),
    "compares nothing": ("Compares nothing", {"marker": "_", "color": GREY, "mew": 1.5}),
}
_ACROSS = 9  # marks to a line
_GAP = 1.5  # between blocks of marks


def curves_by(table: pd.DataFrame, panel: str, line: str, ylabel: str) -> Axes:
    """Draw ``estimate`` against ``level``, in panels and lines named by two columns."""
    parts = {
        str(name).capitalize(): dict(list(rows.set_index("level").groupby(line, sort=False)))
        for name, rows in table.groupby(panel, sort=False)
    }
    axes = panels(parts, ylabel)
    axes[0].figure.set_figwidth(max(6.6, 3.3 * len(axes)))  # type: ignore[union-attr]
    for ax in axes:
        _mark_points(ax)
    return axes[0]


def survival_points(table: pd.DataFrame) -> Axes:
    """Draw each ``group``'s ``survival`` at each ``time``, with its limits and any band."""
    ax: Axes = plt.subplots()[1]
    curves = dict(list(table.set_index("time").groupby("group", sort=False)))
    _mark_points(ribbons(curves, ax, "survival"))
    for colour, curve in zip(PALETTE, curves.values(), strict=False):
        for limit in curve.filter(like="_band"):
            ax.plot(curve[limit], ":", color=colour, lw=1)
    ax.set(xlabel=_WEEKS, ylabel="Survival", ylim=(0, 1.02), xlim=(0, None))
    return ax


def log_log_points(table: pd.DataFrame) -> Axes:
    """Draw log(−log S) for each ``group``, against ``time`` on a log scale."""
    ax: Axes = plt.subplots()[1]
    for group, curve in table[table["survival"] > 0].groupby("group", sort=False):
        ax.plot(curve["time"], np.log(-np.log(curve["survival"])), label=legend_label(group))
    _mark_points(ax)
    ax.set(xscale="log", xlabel=f"{_WEEKS} (log scale)", ylabel="log(−log S)")
    return ax


def _mark_points(ax: Axes) -> None:
    """Show where the lines have values, and name even a lone line: its fellows may be hidden."""
    for line in ax.lines:
        line.set(marker=".", markersize=3)
    if ax.lines:
        add_legend(ax)


def correlation_maps(tables: pd.DataFrame, terms: Sequence[str]) -> Axes:
    """Draw a matrix of correlations for each value of the index's first level."""
    _, axes = plt.subplots(1, 2, figsize=(8, 3.6))
    for ax, (scale, table) in zip(axes, tables.groupby(level=0, sort=False), strict=True):
        matrix = table.droplevel(0)[list(terms)].rename_axis(None)
        sns.heatmap(matrix, vmin=-1, vmax=1, cmap="RdBu_r", square=True, ax=ax).set_title(scale)
    return plt.gca()


def spreads(estimates: pd.DataFrame) -> Axes:
    """Draw every ``estimate`` for each ``term`` and ``estimator``."""
    ax: Axes = plt.subplots()[1]
    sns.stripplot(estimates, x="term", y="estimate", hue="estimator", dodge=True, size=2, ax=ax)
    ax.set(xlabel="Fatty acid", ylabel="Log hazard ratio")
    return ax


def overview(rows: pd.DataFrame) -> Figure:
    """Draw the rows of a table with a ``source``, a categorical ``group`` and a ``verdict``."""
    groups = rows["group"].cat.remove_unused_categories().cat.categories
    figure, ax = plt.subplots(figsize=(6.6, 4.4))
    top, middles, handles = 0.0, {}, {}
    for source, of_source in rows.groupby("source", sort=False):
        lines = np.ceil(of_source["group"].value_counts().max() / _ACROSS)
        for column, group in enumerate(groups):
            verdicts = of_source.loc[of_source["group"] == group, "verdict"]
            for place, verdict in enumerate(sorted(verdicts, key=list(_MARKS).index)):
                line, across = divmod(place, _ACROSS)
                label, style = _MARKS[verdict]
                x = column * (_ACROSS + _GAP) + across
                (handles[label],) = ax.plot(x, top + line, ls="", **style)
        middles[source] = top + (lines - 1) / 2
        ax.axhline(top - (1 + _GAP / 2) / 2, color="#DDDDDD", lw=0.8)
        top += lines + _GAP / 2
    starts = np.arange(len(groups)) * (_ACROSS + _GAP)
    ax.set_xticks(starts - 0.4, groups, ha="left", fontsize=9)
    ax.set_yticks(list(middles.values()), list(middles))
    ax.set(xlim=(-1, starts[-1] + _ACROSS), ylim=(top - 0.5, -1))
    ax.tick_params(length=0, labeltop=True, labelbottom=False)
    ax.spines[:].set_visible(False)
    labels = [label for label in dict(_MARKS.values()) if label in handles]
    figure.legend([handles[label] for label in labels], labels, loc="outside lower center", ncols=3)
    return figure
