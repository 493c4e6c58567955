"""The diagnostic plot of a Bayesian case-cohort fit."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import matplotlib.pyplot as plt
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from riskset.plots.style import BLUE, GREY, RED, house_style, plain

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
