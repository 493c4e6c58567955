"""Pictures of follow-up and of who was sampled."""

from collections.abc import Mapping, Sequence
from typing import Any

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from riskset.plots.style import BLUE, GREY, RED, SKY, house_style, plain


def lifelines(people: pd.DataFrame, time_label: str, ax: Axes | None = None) -> Axes:
    """Draw a line for each person, labelled by the index.

    Parameters
    ----------
    people
        ``entry``, ``exit``, ``event``, and the ``colour`` of each line.
    """
    ax = ax or plt.subplots(figsize=(6.6, 1.0 + 0.26 * len(people)))[1]
    y, event = np.arange(len(people)), people["event"].to_numpy(dtype=bool)
    ax.hlines(y, people["entry"], people["exit"], colors=list(people["colour"]), linewidth=2.2)
    faces = np.where(event, people["colour"], "white")
    ax.scatter(people["exit"], y, c=faces, edgecolors=people["colour"], s=42, zorder=3)
    ax.set_yticks(y, [plain(label) for label in people.index])
    ax.set(xlabel=plain(time_label), ylim=(len(people) - 0.4, -0.6))
    ax.tick_params(axis="y", length=0)
    return ax


def sampled_people(case: pd.Series, subcohort: pd.Series, ax: Axes | None = None) -> Axes:
    """Draw a dot for each person, in a grid with the subcohort on top and the cases on the left."""
    ax = ax or plt.subplots(figsize=(6.6, 4.0))[1]
    case, subcohort = case.astype(bool), subcohort.astype(bool)
    width = int(np.sqrt(2 * len(case)))
    case_width = max(1, round(width * case.mean()))
    other_width = width - case_width
    case_rows = (subcohort & case).sum() / case_width
    other_rows = (subcohort & ~case).sum() / other_width
    below = np.ceil(max(case_rows, other_rows)) + 1  # the first row under the subcohort
    size = 52_000 / width**2

    def block(who: pd.Series, label: str, *, cases: bool, top: float, **style: Any) -> None:
        left, across = (0, case_width) if cases else (case_width + 1, other_width)
        row, column = np.divmod(np.arange(who.sum()), across)
        label = f"{label} ({who.sum():,})"
        ax.scatter(left + column, -(top + row), s=size, linewidths=0, label=label, **style)

    block(case & subcohort, "Case in subcohort", cases=True, top=0, color=RED)
    block(~case & subcohort, "Non-case in subcohort", cases=False, top=0, color=BLUE)
    block(case & ~subcohort, "Case added", cases=True, top=below, color=RED, marker="^")
    block(~case & ~subcohort, "Not measured", cases=False, top=below, color="#CCCCCC")
    ax.set_aspect("equal")
    ax.set_axis_off()
    ax.legend(loc="upper center", bbox_to_anchor=(0.5, 0), ncols=2, markerscale=7 / size**0.5)
    return ax


def flow_chart(
    boxes: Mapping[str, tuple[float, float, str]],
    arrows: Sequence[tuple[str, str]],
    highlight: Sequence[str] = (),
) -> Axes:
    """Draw named boxes, each an ``(x, y, text)`` in the unit square, and arrows between them."""
    ax = plt.subplots(figsize=(6.6, 4.2))[1]
    ax.set(xlim=(0, 1), ylim=(0, 1))
    ax.set_axis_off()
    patches = {}
    for name, (x, y, text) in boxes.items():
        edge = BLUE if name in highlight else GREY
        box = {"boxstyle": "round,pad=0.45", "facecolor": "white", "edgecolor": edge, "lw": 1.6}
        label = ax.text(x, y, text, ha="center", va="center", bbox=box, fontsize=9.5)
        patches[name] = label.get_bbox_patch()
    for start, end in arrows:
        arrow = {
            "arrowstyle": "-|>",
            "color": GREY,
            "patchA": patches[start],
            "patchB": patches[end],
        }
        ax.annotate("", boxes[end][:2], boxes[start][:2], arrowprops=arrow)
    return ax


def efficiencies(table: pd.DataFrame, term: str, ax: Axes | None = None) -> Axes:
    """Draw a bar of ``efficiency`` for each design and estimator, with two Monte Carlo errors."""
    with plt.rc_context(house_style()):
        ax = ax or plt.subplots(figsize=(6.6, 1.0 + 0.3 * len(table)))[1]
        y, share = np.arange(len(table)), 100 * table["efficiency"]
        colours = [GREY if design == "full cohort" else SKY for design, _ in table.index]
        ax.barh(y, share.fillna(0), xerr=200 * table["efficiency_mcse"].fillna(0), color=colours)
        for row in y[share.isna()]:
            ax.text(1, row, "not possible", va="center", color=GREY)
        ax.set_yticks(y, [plain(", ".join(filter(None, key))) for key in table.index])
        ax.set(xlabel=f"Efficiency for {plain(term)} (%)", ylim=(len(table) - 0.5, -0.5))
    return ax
