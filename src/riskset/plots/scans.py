"""The results of many tests at once."""

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.ticker import FuncFormatter, MaxNLocator, NullLocator
from scipy import special

from riskset.data.arrays import Floats
from riskset.plots.style import BLACK, BLUE, GREY, RED, house_style, plain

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
