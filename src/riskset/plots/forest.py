"""Forest plots of hazard ratios, from one study or a meta-analysis."""

from collections.abc import Mapping

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from matplotlib import ticker
from matplotlib.axes import Axes

from riskset.plots.style import (
    BLACK,
    BLUE,
    GREY,
    MARKERS,
    PALETTE,
    add_legend,
    house_style,
    legend_label,
    plain,
)


def forest(
    summaries: Mapping[str, pd.DataFrame],
    *,
    level: float = 0.95,
    ax: Axes | None = None,
    name: str | None = "hazard ratio",
) -> Axes:
    """Draw one or more summaries side by side, a line for each term.

    Parameters
    ----------
    summaries
        Tables with ``ratio``, ``ratio_lower`` and ``ratio_upper``, by their label in the legend.
        A term without a finite interval is named but not drawn.
    level
        The level of the intervals, for the axis label.
    ax
        The axes to draw on; by default a new figure's.
    name
        What kind of ratio it is. ``None`` draws the estimates themselves, as differences.
    """
    terms = list(dict.fromkeys(term for table in summaries.values() for term in table.index))
    with plt.rc_context(house_style()):
        if ax is None:
            height = 1.1 + len(terms) * (0.2 + 0.1 * len(summaries))
            ax = plt.subplots(figsize=(6.6, height))[1]
        ax.axvline(1 if name else 0, color=GREY, linewidth=1)
        for i, (label, table) in enumerate(summaries.items()):
            ends = table.reindex(terms)[_ENDS if name else _DIFFERENCES].to_numpy()
            drawable = (np.isfinite(ends) & ((ends > 0) | (not name))).all(axis=1, keepdims=True)
            low, ratio, high = np.where(drawable, ends, np.nan).T
            from_the_middle = i - (len(summaries) - 1) / 2
            y = np.arange(len(terms)) + 0.7 * from_the_middle / len(summaries)
            colour, marker = PALETTE[i % len(PALETTE)], MARKERS[i % len(MARKERS)]
            ax.hlines(y, low, high, color=colour, linewidth=1.6)
            ax.plot(ratio, y, marker, color=colour, markersize=5, label=legend_label(label))
        ax.set_yticks(range(len(terms)), [plain(term) for term in terms])
        ax.set_ylim(len(terms) - 0.5, -0.5)
        label = f"{(name or 'difference').capitalize()} with {100 * level:g}% interval"
        ax.set_xlabel(f"{label} (log scale)" if name else label)
        if name:
            ratio_axis(ax)
        if len(summaries) > 1:
            add_legend(ax, loc="lower right", bbox_to_anchor=(1, 1), ncols=min(len(summaries), 3))
    return ax


def ratio_axis(ax: Axes, *, vertical: bool = False) -> None:
    """Put the ratios' axis on a log scale, with plain numbers at a readable spacing."""
    axis, set_scale = (ax.yaxis, ax.set_yscale) if vertical else (ax.xaxis, ax.set_xscale)
    set_scale("log")
    low, high = ax.get_ylim() if vertical else ax.get_xlim()
    if high / low < 4:
        axis.set_major_locator(ticker.MaxNLocator(5, steps=[1, 2, 2.5, 5, 10]))
    elif high / low < 300:
        steps = (1, 1.5, 2, 3, 5, 7) if high / low < 12 else (1, 2, 5)
        axis.set_major_locator(ticker.LogLocator(subs=steps))
    axis.set_major_formatter(ticker.StrMethodFormatter("{x:g}"))
    axis.set_minor_locator(ticker.NullLocator())


_ENDS, _DIFFERENCES = ["ratio_lower", "ratio", "ratio_upper"], ["lower", "estimate", "upper"]
_AREA = 160  # in square points, of a centre that has all the weight
_NEGLIGIBLE = 0.01  # the share of the weight below which an interval may run off the plot


def pooled_forest(
    pooled: pd.DataFrame,
    centres: pd.DataFrame,
    level: float,
    name: str | None,
    ax: Axes | None = None,
) -> Axes:
    """Draw a block for each term of ``pooled``: a square for each centre, and then a diamond.

    ``name`` is the kind of ratio, or ``None`` for differences.
    """
    ends = _ENDS if name else _DIFFERENCES
    blocks = {term: centres.loc[term] for term in pooled.index}
    lines = sum(len(block) + 2 for block in blocks.values())
    with plt.rc_context(house_style()):
        if ax is None:
            ax = plt.subplots(figsize=(6.6, 0.9 + 0.24 * lines))[1]
        ax.axvline(1 if name else 0, color=GREY, linewidth=1)
        labels: list[object] = []
        numbers, titles = [], []
        for term, block in blocks.items():
            top, row = len(labels), pooled.loc[term]
            _draw_block(ax, block, row, top, ends)
            titles.append(top)
            labels += [term, *block.index, _pooled_label(row)]
            numbers += ["", *map(_written, block[ends].to_numpy()), _written(row[ends].to_numpy())]
        ax.set_yticks(range(lines), [plain(label) for label in labels])
        for title in titles:
            ax.get_yticklabels()[title].set_fontweight("bold")
        right = ax.secondary_yaxis("right")
        right.set_yticks(range(lines), numbers)
        for side in (ax, right):
            side.tick_params(axis="y", length=0)
            side.spines[["left", "right"]].set_visible(False)
        ax.set_ylim(lines - 0.3, -0.6)
        label = f"{(name or 'difference').capitalize()} with {100 * level:g}% interval"
        ax.set_xlabel(f"{label} (log scale)" if name else label)
        if name:
            ax.set_xscale("log")
            weighty = [block[block["weight"] > _NEGLIGIBLE] for block in blocks.values()]
            ax.set_xlim(*_limits(pd.concat([pooled, *weighty])))
            ratio_axis(ax)
    return ax


def _draw_block(
    ax: Axes, block: pd.DataFrame, pooled: pd.Series, top: int, ends: list[str]
) -> None:
    low, ratio, high = block[ends].clip(1e-12 if ends == _ENDS else -1e12, 1e12).to_numpy().T
    y = top + 1 + np.arange(len(block))
    ax.hlines(y, low, high, color=BLUE, linewidth=1.4)
    ax.scatter(ratio, y, _AREA * block["weight"].fillna(0), BLUE, marker="s", linewidths=0.5)
    corners = pooled[[*ends, ends[1]]].to_numpy(float)
    ax.fill(corners, y[-1] + 1 + np.array([0, 0.35, 0, -0.35]), color=BLACK, linewidth=0.5)


def _limits(rows: pd.DataFrame) -> tuple[float, float]:
    low, high = np.clip([min(rows["lower"].min(), 0), max(rows["upper"].max(), 0)], -25, 25)
    margin = 0.05 * (high - low)
    return np.exp(low - margin), np.exp(high + margin)


def _pooled_label(row: pd.Series) -> str:
    return "Pooled" if np.isnan(row["i2"]) else f"Pooled (I² = {row['i2']:.0%})"


def _written(ends: np.ndarray) -> str:
    if np.isnan(ends[1]):
        return "no estimate"
    decimals = 3 if ends[2] - ends[0] < 0.1 else 2
    low, ratio, high = (f"{v:.{decimals}f}" if 0.01 <= abs(v) < 1e3 else f"{v:.2g}" for v in ends)
    return f"{ratio} ({low} to {high})"
