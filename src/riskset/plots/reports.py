"""Figures for the report of an analysis, from its stored tables."""

from collections.abc import Sequence

import matplotlib.pyplot as plt
import pandas as pd
import seaborn as sns
from matplotlib.axes import Axes

from riskset.plots.curves import panels


def curves_by(table: pd.DataFrame, panel: str, line: str, ylabel: str) -> Axes:
    """Draw ``estimate`` against ``level``, in panels and lines named by two columns."""
    parts = {
        str(name).capitalize(): dict(list(rows.set_index("level").groupby(line, sort=False)))
        for name, rows in table.groupby(panel, sort=False)
    }
    return panels(parts, ylabel)[0]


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
