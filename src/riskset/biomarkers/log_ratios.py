"""The additive log-ratio transformation of parts of a whole (Aitchison, 1982), and its inverse."""

from collections.abc import Mapping, Sequence
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from riskset.data.arrays import Bools, Floats
from riskset.data.errors import DataError, counted, listing, warn
from riskset.data.outcome import as_flags
from riskset.data.table import Table

_ROUNDING = 1e-6  # of the total: what adding up single-precision parts can leave
_FEW = 10  # rows, among which a share says little
_MOST_WITHOUT_REMAINDER = 0.1
_OTHER_REFERENCE = (
    "Leave out the part that should be the reference, and choose one that is never 0."
)


def alr(
    data: Any,
    *,
    parts: Sequence[str],
    total: float = 100,
    zero: float = 0.005,
    scale_by: str | None = None,
) -> pd.DataFrame:
    """Take the logarithm of each part over the remainder, which is the total less all the parts.

    Parameters
    ----------
    data
        A pandas or Polars frame.
    parts
        The columns that hold the parts. A row in which any is missing has no log-ratios.
    total
        What the whole adds up to: 100 for percentages, and 1 for proportions.
    zero
        What stands in for a part or a remainder of zero, in the same units. The usual choice is
        half the smallest amount that could have been recorded.
    scale_by
        A 0/1 column, such as the subcohort's. Each log-ratio is then divided by its standard
        deviation among those rows, so that a hazard ratio is for one standard deviation.

    Returns
    -------
    pandas.DataFrame
        A column for each part, with the table's index. ``attrs["scale"]`` maps each part to what
        it was divided by, and ``attrs["zeros"]`` to how many of its zeros were replaced.

    Raises
    ------
    DataError
        If a part is negative, or the parts add up to more than the total. Also where ``zero``
        would decide the result: if over a tenth of the rows have no remainder, if a part is 0 in
        most rows, or if it would replace zeros by more than a value that was recorded.

    Warns
    -----
    DataWarning
        If a few rows have no remainder, since ``zero`` then sets the size of all their log-ratios.

    Examples
    --------
    >>> import pandas as pd, riskset as rs
    >>> rs.alr(pd.DataFrame({"a": [20.0], "b": [40.0]}), parts=["a", "b"]).round(3)
           a    b
    0 -0.693  0.0
    """
    table, values = _read_parts(data, parts, scale_by, total=total, zero=zero)
    for name, column in zip(parts, values.T, strict=True):
        table.refuse(column < 0, f"The part {name!r} is negative", "Make a missing value blank.")
    table.refuse(
        np.nansum(values, axis=1) > total * (1 + _ROUNDING),
        f"The parts add up to more than the total, {total:g},",
        "Check total, and leave at least one part out to be the remainder.",
    )
    missing = np.isnan(values)
    if (partly := np.asarray(missing.any(axis=1) & ~missing.all(axis=1))).any():
        warn(
            f"{counted(int(partly.sum()), 'row')} had some parts but not all, and so no remainder "
            f"and no log-ratios: {table.name_rows(partly)}."
        )
    remainder = total - values.sum(axis=1)
    whole = np.column_stack([values, np.where(remainder < _ROUNDING * total, 0, remainder)])
    complete = whole[~np.isnan(remainder)]
    _check_remainder(complete, total)
    _check_zeros(complete, [*map(repr, parts), "the remainder"], zero)
    _warn_of_no_remainder(table, whole[:, -1] == 0, len(complete), zero)
    logs = np.log(np.where(whole == 0, zero, whole))
    ratios = pd.DataFrame(logs[:, :-1] - logs[:, -1:], index=table.index, columns=list(parts))
    scale = pd.Series(1.0, ratios.columns) if scale_by is None else _sd(ratios, table, scale_by)
    scaled = ratios / scale
    scaled.attrs["scale"] = scale.to_dict()
    scaled.attrs["zeros"] = dict(
        zip(parts, (complete[:, :-1] == 0).sum(axis=0).tolist(), strict=True)
    )
    return scaled


def alr_inverse(
    data: Any,
    *,
    parts: Sequence[str] | None = None,
    total: float = 100,
    scale: Mapping[str, float] | None = None,
) -> pd.DataFrame:
    """Turn log-ratios back into parts. A zero comes back as about the value that replaced it.

    Parameters
    ----------
    data
        A pandas or Polars frame of log-ratios.
    parts
        Their columns; by default all. Every part must be there, since they share the remainder.
    total
        What the whole adds up to.
    scale
        What each log-ratio was divided by. By default this is the table's ``attrs["scale"]`` if it
        has one, as the result of `alr` does, and otherwise 1. Copying scaled columns into another
        table leaves that record behind, so then pass it here.

    Returns
    -------
    pandas.DataFrame
        A column for each part, with the table's index.
    """
    parts = list(getattr(data, "columns", ())) if parts is None else parts
    table, ratios = _read_parts(data, parts, None, total=total)
    scale = getattr(data, "attrs", {}).get("scale") if scale is None else scale
    if scale is not None:
        if set(scale.keys()) != set(parts):
            raise DataError(
                f"The scale is for {listing(scale.keys())}, and parts must be the same."
            )
        ratios = ratios * [scale[name] for name in parts]
    shares = special.softmax(np.column_stack([ratios, np.zeros(len(ratios))]), axis=1)
    return pd.DataFrame(total * shares[:, :-1], index=table.index, columns=list(parts))


def _read_parts(
    data: Any, parts: Sequence[str], also: str | None, **amounts: float
) -> tuple[Table, Floats]:
    names = [] if isinstance(parts, str) else list(parts)
    table = Table.of(data, [*names, also])
    if not names or len(set(names)) < len(names):
        raise DataError("parts must be a list of different columns.")
    for name, amount in amounts.items():
        if not isinstance(amount, Real) or not 0 < amount < np.inf:
            raise DataError(f"{name} must be a positive number, not {amount!r}.")
    values = np.column_stack([table.numbers(table.column(name), name) for name in parts])
    infinite = np.isinf(values).sum(axis=1) > 0
    table.refuse(infinite, "A part is infinite", "Make a missing value blank.")
    return table, values


def _check_remainder(whole: Floats, total: float) -> None:
    """Every log-ratio of a row is taken against its remainder, so that must be a real amount."""
    rows, none = len(whole), int((whole[:, -1] == 0).sum())
    if none > rows / 2 or none >= max(_FEW, _MOST_WITHOUT_REMAINDER * rows):
        raise DataError(
            f"The parts add up to the total in {none:,} of {counted(rows, 'row')}, which have no "
            f"remainder to compare them with. {_OTHER_REFERENCE}"
        )
    parts, largest = whole[:, :-1], whole[:, -1].max(initial=0)
    steps = (10.0**-digits for digits in range(7))
    step = next((s for s in steps if np.allclose(parts / s, np.rint(parts / s), 1e-6, 0)), 0)
    if rows >= _FEW and largest < min(step * (parts.shape[1] - 0.5), total / 100):
        raise DataError(
            f"The parts are recorded to {step:g}, and leave at most {largest:.3g}. That is only "
            f"their rounding, and no remainder to compare them with. {_OTHER_REFERENCE}"
        )


def _check_zeros(whole: Floats, names: list[str], zero: float) -> None:
    for name, column in zip(names, whole.T, strict=True):
        if not (zeros := int((column == 0).sum())):
            continue
        if zeros >= _FEW and zeros > len(column) / 2:
            raise DataError(
                f"The part {name} is 0 in {zeros:,} of {len(column):,} rows, so its log-ratio "
                "would mostly show what replaced them. Add it to another part, or leave it out."
            )
        if zero > (smallest := column[column > 0].min(initial=np.inf)) * (1 + 1e-3):
            raise DataError(
                f"Zeros in {name} would be replaced by {zero:g}, yet {smallest:.3g} was recorded. "
                f"Pass a smaller zero, such as zero={smallest / 2:.2g}."
            )


def _warn_of_no_remainder(table: Table, none: Bools, rows: int, zero: float) -> None:
    if none.any():
        warn(
            f"The parts leave no remainder in {none.sum():,} of {rows:,} rows, so it was replaced "
            f"by {zero:g}: {table.name_rows(none)}. Check that the results hold with another zero."
        )


def _sd(ratios: pd.DataFrame, table: Table, name: str) -> pd.Series:
    rows = as_flags(table.column(name))
    if rows is None:
        raise DataError(f"scale_by must name a 0/1 column with no missing values; {name!r} is not.")
    sd = ratios[rows].std()
    if len(flat := sd.index[~(sd > 0)]):
        raise DataError(f"{listing(flat)} does not vary among the rows that {name!r} marks.")
    return sd
