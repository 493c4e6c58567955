"""Figures that check a fit or a sample: calibration, residuals, balance, scans and draws."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from matplotlib import ticker
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, MaxNLocator, NullLocator
from scipy import special

from riskset.data.arrays import Floats
from riskset.plots.forest import ratio_axis
from riskset.plots.style import (
    BLACK,
    BLUE,
    GREY,
    MARKERS,
    PALETTE,
    RED,
    add_legend,
    house_style,
    plain,
)


def concordances(table: pd.DataFrame, level: float, ax: Axes | None) -> Axes:
    """Draw each model's C. Their intervals overlap by more than the gain's suggests, so give it."""
    models = table.drop(index="gain", errors="ignore")
    with plt.rc_context(house_style()):
        ax = ax or plt.subplots(figsize=(6.6, 1.2 + 0.4 * len(models)))[1]
        y = np.arange(len(models))
        ax.hlines(y, models["lower"], models["upper"], color=BLUE, linewidth=1.6)
        ax.plot(models["estimate"], y, "o", color=BLUE, markersize=5)
        ax.set_yticks(y, ["Base model" if name == "base" else "Model" for name in models.index])
        ax.set(xlabel=f"Harrell's C with {100 * level:g}% interval", ylim=(len(y) - 0.5, -0.5))
        if "gain" in table.index:
            gain, lower, upper = table[["estimate", "lower", "upper"]].iloc[-1]
            ax.set_title(f"Gain {gain:.4f} ({lower:.4f} to {upper:.4f})")
    return ax


def calibration_plot(table: pd.DataFrame, time: float, level: float, ax: Axes | None) -> Axes:
    """Draw ``observed`` risks and their intervals against ``predicted``, with the diagonal."""
    with plt.rc_context(house_style()):
        ax = ax or plt.subplots(figsize=(4.6, 4.4))[1]
        top = 1.05 * np.nanmax(table[["predicted", "observed", "upper"]])
        ax.plot([0, top], [0, top], "--", color=GREY, linewidth=1)
        ax.vlines(table["predicted"], table["lower"], table["upper"], color=BLUE, linewidth=1.6)
        ax.plot(table["predicted"], table["observed"], "o", color=BLUE, markersize=5, clip_on=False)
        ax.set(xlim=(0, top), ylim=(0, top), aspect="equal")
        ax.set_xlabel(f"Predicted risk by time {time:g}")
        ax.set_ylabel(f"Observed risk with {100 * level:g}% interval")
        for axis in (ax.xaxis, ax.yaxis):
            axis.set_major_formatter(ticker.PercentFormatter(1))
    return ax


_WIDTH = 2  # standard errors on each side of a point


class Panel(NamedTuple):
    """Points ``x`` and ``y`` with their ``se``, which lie near ``null`` if the model is right.

    With no ``x_label``, ``x`` holds names, and they run down the side.
    """

    title: str
    points: pd.DataFrame
    x_label: str | None
    y_label: str
    null: float
    warned: bool


def plot_panels(panels: Sequence[Panel]) -> Figure:
    """Draw them two abreast."""
    columns = min(len(panels), 2)
    rows = math.ceil(len(panels) / columns)
    names = max((len(panel.points) for panel in panels if panel.x_label is None), default=0)
    heights = [2.6] * (rows - 1) + [max(2.6, 0.9 + 0.2 * names)]
    with plt.rc_context(house_style()):
        figure = plt.figure(figsize=(6.6, sum(heights)))
        grid = figure.add_gridspec(rows, columns, height_ratios=heights)
        for i, panel in enumerate(panels):
            _draw(figure.add_subplot(grid[i]), panel)
    return figure


def _draw(ax: Axes, panel: Panel) -> None:
    x, y, se = (panel.points[column] for column in ("x", "y", "se"))
    colour, marker = (RED, "s") if panel.warned else (BLUE, "o")
    if panel.x_label is None:
        ax.axvline(panel.null, color=GREY, linewidth=1)
        ax.errorbar(y, range(len(x)), xerr=_WIDTH * se, fmt=marker, color=colour, markersize=4)
        ax.set_yticks(range(len(x)), [plain(name) for name in x])
        ax.set(xlabel=panel.y_label, ylim=(len(x) - 0.5, -0.5))
    else:
        ax.axhline(panel.null, color=GREY, linewidth=1)
        ax.errorbar(x, y, yerr=_WIDTH * se, fmt=marker, color=colour, markersize=4)
        ax.set(xlabel=plain(panel.x_label), ylabel=panel.y_label)
    ax.set_title(f"{panel.title}: warned" if panel.warned else panel.title)


def differences(table: pd.DataFrame, ax: Axes | None = None) -> Axes:
    """Draw standardised differences, with a row for each characteristic and a column a group."""
    with plt.rc_context(house_style()):
        if ax is None:
            ax = plt.subplots(figsize=(6.6, 1.2 + 0.28 * len(table)))[1]
        ax.axvline(0, color=GREY, linewidth=1)
        rows = range(len(table))
        for group, colour, marker in zip(table, PALETTE, MARKERS, strict=False):
            ax.plot(table[group], rows, marker, color=colour, markersize=5, label=group)
        ax.set_yticks(rows, [plain(name) for name in table.index])
        ax.set_ylim(max(len(table), 1) - 0.5, -0.5)
        ax.set_xlabel("Difference from the cohort, in its standard deviations")
        if len(table):
            add_legend(ax, loc="lower right", bbox_to_anchor=(1, 1), ncols=2)
    return ax


_EVIDENCE = r"$-\log_{10} p$"
_LINE = 11  # points, between names


def volcano(table: pd.DataFrame, rate: float, labels: int, unit: str, ax: Axes | None) -> Axes:
    """Draw ``p`` against ``ratio``, and mark the rows whose ``q`` is below a rate."""
    table = table.assign(evidence=_evidence(table["p"].to_numpy()))
    found = table["q"] < rate
    with plt.rc_context(house_style()):
        ax = ax or plt.subplots(figsize=(5.5, 3.8))[1]
        groups = [(~found, GREY, "o", "Others"), (found, RED, "^", f"q < {rate:g}")]
        for which, colour, marker, name in groups:
            x, y = table.loc[which, ["ratio", "evidence"]].to_numpy().T
            ax.scatter(x, y, s=14, color=colour, marker=marker, lw=0, label=f"{name} ({len(x):,})")
        ax.axvline(1, color=BLACK, lw=0.8)
        ax.set(xscale="log", xlabel=f"Hazard ratio for {unit}", ylabel=_EVIDENCE)
        ax.margins(x=0.15)
        ax.xaxis.set(
            major_locator=MaxNLocator(7, steps=[1, 2, 5, 10]),
            minor_locator=NullLocator(),
            major_formatter=FuncFormatter(lambda value, _: f"{value:g}"),
        )
        ax.legend(loc="best", handletextpad=0)
        _name(table[found].nlargest(labels, "evidence"), ax)
    return ax


def quantiles(p: Floats, ax: Axes | None) -> Axes:
    """Draw ordered p-values against those of a uniform distribution, with a pointwise band."""
    rank = np.arange(1, len(p) + 1)
    low, expected, high = (
        _evidence(special.betaincinv(rank, rank[::-1], share)) for share in (0.975, 0.5, 0.025)
    )
    with plt.rc_context(house_style()):
        ax = ax or plt.subplots(figsize=(4.2, 3.8))[1]
        ax.fill_between(expected, low, high, color=GREY, alpha=0.3, lw=0)
        ax.plot(expected, expected, color=BLACK, lw=0.8)
        ax.scatter(expected, _evidence(np.sort(p)), s=12, color=BLUE, lw=0)
        ax.set(xlabel=f"Expected {_EVIDENCE}", ylabel=f"Observed {_EVIDENCE}")
    return ax


def _evidence(p: Floats) -> Floats:
    return np.asarray(-np.log10(np.maximum(p, 1e-300)))


def _name(strongest: pd.DataFrame, ax: Axes) -> None:
    """Write each name on the side nearer the middle, and below any name above it."""
    bottom, top = ax.get_ylim()
    points = ax.get_window_extent().height * 72 / ax.figure.dpi / (top - bottom)
    lowest = {True: np.inf, False: np.inf}
    for name, (ratio, evidence) in strongest[["ratio", "evidence"]].iterrows():
        harmful = bool(ratio > 1)
        height = min(evidence * points, lowest[harmful] - _LINE)
        lowest[harmful] = height
        ax.annotate(
            plain(name),
            (ratio, evidence),
            (-14 if harmful else 14, height - evidence * points),
            textcoords="offset points",
            ha="right" if harmful else "left",
            va="center",
            fontsize="small",
            arrowprops={"arrowstyle": "-", "color": GREY, "lw": 0.6},
        )


def density_strips(draws: pd.DataFrame) -> Axes:
    """Shade each column's hazard ratio by its density, with ticks at the 95% interval's ends."""
    from scipy.stats import gaussian_kde

    ax = plt.subplots(figsize=(6.6, 1.0 + 0.36 * draws.shape[1]))[1]
    edges = np.linspace(draws.min(axis=None), draws.max(axis=None), 301)
    for y, (_, values) in enumerate(draws.items()):
        density = gaussian_kde(values)((edges[:-1] + edges[1:]) / 2)
        ax.pcolormesh(np.exp(edges), [y - 0.3, y + 0.3], [density], cmap="Blues", vmin=0)
        ax.vlines(np.exp(values.quantile([0.025, 0.975])), y - 0.3, y + 0.3, color=BLACK, lw=1)
    ax.axvline(1, color=GREY, linewidth=1)
    ax.set_yticks(range(draws.shape[1]), [plain(name) for name in draws.columns])
    ax.set_ylim(draws.shape[1] - 0.5, -0.5)
    ratio_axis(ax)
    return ax


def traces(draws: pd.DataFrame, terms: Sequence[str]) -> Figure:
    """Draw each term's column against ``iteration``, a line for each ``chain``."""
    rows = math.ceil(len(terms) / 3)
    figure, axes = plt.subplots(rows, 3, figsize=(6.6, 0.6 + 1.5 * rows), sharex=True)
    for ax, term in zip(axes.flat, terms, strict=False):
        for _, chain in draws.groupby("chain"):
            ax.plot(chain["iteration"], chain[term], linewidth=0.3, alpha=0.7)
        ax.set_title(plain(term), fontsize=10)
        ax.xaxis.set_major_formatter(ticker.EngFormatter(sep=""))
    figure.supxlabel("Iteration", fontsize=11)
    figure.supylabel("Log hazard ratio", fontsize=11)
    return figure
