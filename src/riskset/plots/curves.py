"""Curves with their intervals: of dose-response, survival and cumulative incidence."""

from collections.abc import Callable, Mapping
from typing import Any

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from matplotlib import ticker
from matplotlib.axes import Axes

from riskset.data.errors import DataError
from riskset.plots.forest import ratio_axis
from riskset.plots.style import (
    BLACK,
    BLUE,
    GREY,
    LINES,
    PALETTE,
    add_legend,
    house_style,
    legend_label,
    plain,
)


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


def dose_response(table: pd.DataFrame, label: str, ax: Axes | None, *, joined: bool) -> Axes:
    """Draw a summary's ratios, or else its differences, against its index.

    They are ``joined`` in a band, or else drawn as points.
    """
    drawn, has_ratios = ["estimate", "lower", "upper"], "ratio" in table
    ratios = table[["ratio", "ratio_lower", "ratio_upper"] if has_ratios else drawn]
    ratios = ratios.set_axis(drawn, axis=1)
    with plt.rc_context(house_style()):
        if ax is None:
            ax = plt.subplots(figsize=(5.2, 3.4))[1]
        if joined:
            ribbons({"": ratios}, ax)
        else:
            ax.plot(ratios.index, ratios["estimate"], "o", color=BLUE, markersize=5)
            ax.vlines(ratios.index, ratios["lower"], ratios["upper"], color=BLUE, linewidth=1.6)
        ax.axhline(1 if has_ratios else 0, color=GREY, linewidth=1, zorder=0)
        ax.set(xlabel=plain(table.index.name), ylabel=label)
        if has_ratios:
            ratio_axis(ax, vertical=True)
    return ax


def survival_curves(
    curves: Mapping[Any, tuple[pd.DataFrame, float]],
    bands: Mapping[Any, pd.DataFrame],
    at_risk: Mapping[Any, Callable[[Any], Any]],
    time_label: str,
    ax: Axes | None,
    start: float = 0,
) -> Axes:
    """Draw each group's table until its last time, with any bands and counts given."""
    with plt.rc_context(house_style()):
        ax = ax or plt.subplots(figsize=(6.6, 3.6 + 0.2 * len(at_risk)))[1]
        steps = {group: _steps(table, start, end) for group, (table, end) in curves.items()}
        ribbons(steps, ax, "survival", step=True)
        for i, band in enumerate(bands.values()):
            colour = PALETTE[i % len(PALETTE)]
            # A true curve can only fall, so each limit is tightened by its neighbours.
            lower, upper = band["lower"][::-1].cummax()[::-1], band["upper"].cummin()
            falling = np.column_stack([lower, upper])
            ax.step(band["time"], falling, ":", where="post", color=colour, lw=1)
        ax.set(xlabel=plain(time_label), ylabel="Survival", ylim=(0, 1.02), xlim=(start, None))
        if len(curves) > 1:
            add_legend(ax)
        _numbers_at_risk(ax, at_risk, start)
    return ax


def incidence_curves(
    tables: Mapping[Any, pd.DataFrame],
    at_risk: Mapping[Any, Callable[[Any], Any]],
    time_label: str,
    ax: Axes | None,
    start: float = 0,
) -> Axes:
    """Draw each group's risk of each cause. With several groups, colour is the group's."""
    with plt.rc_context(house_style()):
        ax = ax or plt.subplots(figsize=(6.6, 3.6 + 0.2 * len(at_risk)))[1]
        for g, (group, table) in enumerate(tables.items()):
            causes = table.groupby("cause", sort=False)
            for c, (cause, steps) in enumerate(causes):
                colour = PALETTE[(g if len(tables) > 1 else c) % len(PALETTE)]
                line = LINES[(c if causes.ngroups > 1 else g) % len(LINES)]
                words = [str(group)] if len(tables) > 1 else []
                if causes.ngroups > 1 or not words:
                    words.append(cause if isinstance(cause, str) else f"cause {cause}")
                shade: Any = {"color": colour, "alpha": 0.15, "lw": 0, "step": "post"}
                ax.fill_between(steps["time"], steps["lower"], steps["upper"], **shade)
                style: Any = {"color": colour, "ls": line, "lw": 1.6, "where": "post"}
                ax.step(steps["time"], steps["risk"], label=legend_label(", ".join(words)), **style)
        ax.set(xlabel=plain(time_label), ylabel="Cumulative incidence", xlim=(start, None))
        ax.set_ylim(0, min(ax.get_ylim()[1], 1.02))
        add_legend(ax)
        _numbers_at_risk(ax, at_risk, start)
    return ax


def log_log_curves(tables: Mapping[Any, pd.DataFrame], time_label: str, ax: Axes | None) -> Axes:
    """Draw log(−log S) against time on a log scale."""
    with plt.rc_context(house_style()):
        ax = ax or plt.subplots()[1]
        for i, (group, table) in enumerate(tables.items()):
            table = table[(table["time"] > 0) & (table["survival"] > 0)]
            style: Any = {"color": PALETTE[i % len(PALETTE)], "ls": LINES[i % len(LINES)]}
            height = np.log(-np.log(table["survival"]))
            ax.step(table["time"], height, where="post", label=legend_label(group), **style)
        ax.set(xscale="log", xlabel=f"{plain(time_label)} (log scale)", ylabel="log(−log S)")
        ax.xaxis.set_major_formatter(ticker.StrMethodFormatter("{x:g}"))
        if len(tables) > 1:
            add_legend(ax)
    return ax


def _steps(table: pd.DataFrame, start: float, end: float) -> pd.DataFrame:
    """A curve and its limits by time, from 1 at its start until its end."""
    first = pd.DataFrame(1.0, [float(start)], ["survival", "lower", "upper"])
    steps = pd.concat([first, table.set_index("time")[first.columns]])
    # A curve that falls to 0 has no limits there, so the step before would go unshaded.
    steps = steps.fillna({"lower": steps["survival"], "upper": steps["survival"]})
    return held_to(steps, end)


def _numbers_at_risk(ax: Axes, at_risk: Mapping[Any, Callable[[Any], Any]], start: float) -> None:
    if not at_risk:
        return
    ticks = np.array([t for t in ax.get_xticks() if start <= t <= ax.get_xlim()[1]])
    ax.set_xticks(ticks)

    def write(text: str, x: float, line: int, across: int = 0, **style: Any) -> None:
        place: Any = {"xycoords": ("data", "axes fraction"), "textcoords": "offset points"}
        ax.annotate(text, (x, 0), (across, -46 - 12 * line), fontsize=8.5, **place, **style)

    write("At risk", start, 0, -20, ha="right", weight="bold")
    for i, (group, count) in enumerate(at_risk.items()):
        colour = PALETTE[i % len(PALETTE)] if len(at_risk) > 1 else BLACK
        write(plain(group), start, i + 1, -20, ha="right", color=colour)
        for tick, number in zip(
            ticks, count(np.maximum(ticks, np.nextafter(start, np.inf))), strict=True
        ):
            write(f"{number:,.0f}", tick, i + 1, ha="center", color=colour)
