"""Pictures of draws from a posterior."""

import math
from collections.abc import Sequence

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from matplotlib import ticker
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from riskset.plots.forest import ratio_axis
from riskset.plots.style import BLACK, GREY, plain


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
