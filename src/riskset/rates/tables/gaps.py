"""Counts that a table lacks: which they are, and whether the rates can do without them.

The tests hold each refusal here to under 1 in 1,000 sound tables.
"""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from riskset.data.arrays import Floats
from riskset.data.bands import overlapping
from riskset.data.errors import DataError, counted, listing
from riskset.rates.tables.grid import SCALES, Grid
from riskset.rates.tables.suppression import UNKNOWN, Bounds, read_bounds

_MOST_HIDDEN = 20  # no registry hides a larger count
_LIKELY, _POSSIBLE = 0.1, 0.01  # chances that a count is below all that the table shows
_ODDS = 1000
_SEVERAL, _MANY = 3, 0.15  # a number of cells, and a share of them
_STEADY, _FALLEN, _TELLING_CASES = 0.15, 0.65, 200


def read_filling(argument: str, given: Any) -> Bounds | None:
    """What the user says of the counts that a table lacks."""
    if isinstance(given, str):
        if given != "unknown":
            raise DataError(f'{argument} must be a count, a pair of bounds or "unknown".')
        return UNKNOWN
    return read_bounds(argument, given)


def absent_cells(grid: Grid, across_groups: bool) -> pd.DataFrame:
    """Each age and period that has no row, for each group: of all the table's, or of its own."""
    own = [] if across_groups else grid.groups
    by_age, by_period = (grid.cells[[*own, scale]].drop_duplicates() for scale in SCALES)
    every = by_age.merge(by_period, on=own) if own else by_age.merge(by_period, how="cross")
    if grid.groups and not own:
        every = grid.cells[grid.groups].drop_duplicates().merge(every, how="cross")
    every = every.merge(grid.cells[grid.keys], how="left", indicator=True)
    absent = every[every.pop("_merge") == "left_only"]
    for scale in SCALES:
        if len(absent) and overlapping(grid.bands(scale)):  # then another band may have its cases
            beside = [name for name in grid.keys if name != scale]
            pairs = absent.reset_index(names="row ").merge(grid.cells[grid.keys], on=beside)
            met = [
                a.meets(b) for a, b in zip(pairs[f"{scale}_x"], pairs[f"{scale}_y"], strict=True)
            ]
            absent = absent.drop(index=pairs["row "][np.array(met, dtype=bool)].unique())
    return absent


def filled(grid: Grid, absent: Bounds | None, blank: Bounds | None, omits_small: bool) -> Grid:
    """Put in what the user says of the counts that are lacking, and refuse small ones otherwise.

    ``omits_small`` is whether the table's source is known to give no number for them.
    """
    cells = grid.cells
    is_blank = cells["value"].isna() & ~cells["suppressed"]
    is_told = absent not in (None, UNKNOWN)
    new = _holding(absent_cells(grid, across_groups=is_told), absent or UNKNOWN)
    parts = [cells[~is_blank], _holding(cells[is_blank], blank or UNKNOWN), new]
    kinds = np.repeat(["shown", "blank", "absent"], list(map(len, parts)))
    every = pd.concat([part for part in parts if len(part)], ignore_index=True)
    for argument, given in {"blank": blank, "absent": absent}.items():
        if given is None and (kinds == argument).any():
            _refuse_if_small(replace(grid, cells=every), kinds, argument, omits_small)
    every = every if is_told else every[kinds != "absent"]
    added = every["lower"].sum() - cells["lower"].sum()
    return replace(grid, cells=every, aside=grid.aside - added)


def _holding(cells: pd.DataFrame, bounds: Bounds) -> pd.DataFrame:
    lower, upper = bounds
    value = lower if lower == upper else np.nan
    return cells.assign(value=value, lower=lower, upper=upper, suppressed=lower < upper < np.inf)


def _refuse_if_small(grid: Grid, kinds: Any, argument: str, omits_small: bool) -> None:
    """Refuse gaps that lie where a count would often be smaller than any that the table shows."""
    cells = grid.cells
    shown = cells[kinds == "shown"]
    least = shown["value"][shown["value"] > 0].min()
    shows_all = (shown["value"] == 0).any() and (least == 1 or shown["suppressed"].any())
    if shows_all or not least <= _MOST_HIDDEN or (shown["value"] % 1 > 0).any():
        return
    chance = special.pdtr(least - 1, _neighbours(grid, cells["lower"].where(kinds == "shown")))
    gaps = kinds == argument
    small = gaps & (chance >= _POSSIBLE)
    is_many = (gaps & (chance >= _LIKELY)).sum() >= max(_SEVERAL, _MANY * len(cells))
    if not (small.any() and (omits_small or is_many or _are_chosen(chance[gaps], len(cells)))):
        return
    lacking = "There is no row for" if argument == "absent" else "The count is blank in"
    ages = listing(band.label() for band in sorted(set(cells["age"][small])))
    raise DataError(
        f"{lacking} {counted(int(small.sum()), 'cell')} where counts are small, at ages {ages}, "
        f"and the table shows no count {'of 0' if least == 1 else f'from 1 to {least - 1:g}'}. "
        "If they are lacking for being small, the rates that remain are too high. Say what they "
        f'hold: {argument}=0, bounds such as {argument}=(0, 9), or {argument}="unknown" if their '
        "size is not the reason. Or keep to other ages with ages=. CDC WONDER exports such rows if "
        "it is asked to show zero and suppressed values."
    )


def _are_chosen(chances: Floats, cells: int) -> bool:
    """Whether smallness explains some of the gaps far better than a choice of cells at random."""
    falling = np.sort(np.nan_to_num(chances))[::-1].clip(min=1e-300)
    taken = np.arange(len(falling))
    return bool(
        np.log(falling * (cells - taken) / (len(falling) - taken)).cumsum().max() > np.log(_ODDS)
    )


def _neighbours(grid: Grid, counts: pd.Series) -> Floats:
    """The mean of the nearest counts before and after in time, or failing those, in age."""
    codes = pd.DataFrame({n: pd.factorize(grid.cells[n], sort=n in SCALES)[0] for n in grid.keys})
    near = pd.Series(np.nan, counts.index)
    for scale in reversed(SCALES):
        order = codes.sort_values(scale)
        lines = counts[order.index].groupby([order[name] for name in grid.keys if name != scale])
        near = near.fillna(pd.concat([lines.ffill(), lines.bfill()], axis=1).mean(axis=1))
    return np.asarray(near, dtype=float)


def refuse_unfinished(table: pd.DataFrame, grid: Grid) -> None:
    """Refuse a last period in which steady rates collapse, as they do in part of a year."""
    periods = grid.bands("period")
    if len(periods) < 3 or len({band.width for band in periods[-3:]}) > 1:
        return
    rows = pd.DataFrame({"cases": table["cases"], "years": table.get("years", 1.0)})
    rows["line"] = table.groupby([*grid.groups, "age"], dropna=False, sort=False).ngroup()
    rows["period"] = table["period"].map({band: j for j, band in enumerate(periods)}.__getitem__)
    rows = rows[rows["cases"].notna() & (rows["years"] > 0)]
    pairs = rows.merge(rows.assign(period=rows["period"] + 1), on=["line", "period"])
    pairs["expected"] = pairs["cases_y"] * pairs["years_x"] / pairs["years_y"]
    sums = pairs.groupby("period")[["cases_x", "expected"]].sum()
    sums = sums.reindex(range(1, len(periods))).tail(5)
    *earlier, last = sums["cases_x"] / sums["expected"]
    is_steady = all(abs(ratio - 1) < _STEADY for ratio in earlier)
    if is_steady and last < _FALLEN and sums["expected"].iloc[-1] >= _TELLING_CASES:
        first, end = periods[0].start, periods[-1]
        raise DataError(
            f"The rates are steady until {end.label()}, and then fall by {1 - last:.0%}, as they "
            "do when a period is only partly counted. Leave it out with "
            f"periods=({first:g}, {end.start:g}). If the fall is real, keep it with "
            f"periods=({first:g}, {end.end:g})."
        )


def gaps(table: pd.DataFrame, grid: Grid) -> list[str]:
    """What is suppressed, blank or absent, and what a fit does with it."""
    hidden = table["suppressed"]
    bounded = hidden & np.isfinite(table["upper"])
    blank = (table["value"].isna() & ~hidden) | table.filter(["years"]).isna().any(axis=1)

    def place(rows: pd.Series) -> str:
        ages = listing(band.label() for band in sorted(set(table.loc[rows, "age"])))
        return f"{counted(int(rows.sum()), 'cell')} of {len(table):,}, at ages {ages}"

    notes = []
    if bounded.any():
        notes.append(
            f"The count is suppressed in {place(bounded)}. It is blank there, and a fit uses the "
            "bounds in cases_lower and cases_upper."
        )
    if (hidden & ~bounded).any():
        notes.append(
            f"The count is suppressed in {place(hidden & ~bounded)}, and the table does not say "
            "between what bounds. A fit needs them: pass the least and the greatest count that "
            "the registry hides, as in suppressed=(1, 4)."
        )
    if blank.any():
        notes.append(
            f"The count or the population is missing in {place(blank)}. They are blank, and a fit "
            "leaves them out. If a dash or a blank stands for no cases, pass blank=0."
        )
    if lacking := len(absent_cells(grid, across_groups=False)):
        notes.append(
            f"There is no row for {counted(lacking, 'combination')} of age and period, and a fit "
            "does without them. If they had no cases, say so with absent=0."
        )
    return notes
