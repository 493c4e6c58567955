"""Forest plots of hazard ratios."""

from collections.abc import Mapping

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from matplotlib import ticker
from matplotlib.axes import Axes

from riskset.plots.style import GREY, MARKERS, PALETTE, add_legend, house_style, legend_label, plain


def forest(
    summaries: Mapping[str, pd.DataFrame],
    *,
    level: float = 0.95,
    ax: Axes | None = None,
    name: str = "hazard ratio",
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
        What kind of ratio it is.
    """
    terms = list(dict.fromkeys(term for table in summaries.values() for term in table.index))
    with plt.rc_context(house_style()):
        if ax is None:
            height = 1.1 + len(terms) * (0.2 + 0.1 * len(summaries))
            ax = plt.subplots(figsize=(6.6, height))[1]
        ax.axvline(1, color=GREY, linewidth=1)
        for i, (label, table) in enumerate(summaries.items()):
            ends = table.reindex(terms)[["ratio_lower", "ratio", "ratio_upper"]].to_numpy()
            drawable = (np.isfinite(ends) & (ends > 0)).all(axis=1, keepdims=True)
            low, ratio, high = np.where(drawable, ends, np.nan).T
            from_the_middle = i - (len(summaries) - 1) / 2
            y = np.arange(len(terms)) + 0.7 * from_the_middle / len(summaries)
            colour, marker = PALETTE[i % len(PALETTE)], MARKERS[i % len(MARKERS)]
            ax.hlines(y, low, high, color=colour, linewidth=1.6)
            ax.plot(ratio, y, marker, color=colour, markersize=5, label=legend_label(label))
        ax.set_yticks(range(len(terms)), [plain(term) for term in terms])
        ax.set_ylim(len(terms) - 0.5, -0.5)
        ax.set_xlabel(f"{name.capitalize()} with {100 * level:g}% interval (log scale)")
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
