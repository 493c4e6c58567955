"""R's data frames, from .rds and .RData files."""

import re
from pathlib import Path

import numpy as np
import pandas as pd

from riskset.data.errors import DataError, listing, warn
from riskset.data.files.choosing import choose
from riskset.data.files.labels import Labeller
from riskset.data.files.options import Options
from riskset.data.files.r_objects import RValue, parse
from riskset.data.files.stamps import DAY, durations, moments

_SECONDS_IN = {"secs": 1.0, "mins": 60.0, "hours": 3600.0, "days": DAY, "weeks": 7 * DAY}
_WHOLE = re.compile(r"0|-?[1-9]\d{0,14}")


def read_r(file: Path, kind: str, options: Options) -> pd.DataFrame:
    """The file's data frame. Row names that are more than numbers become a first column."""
    stored = parse(file, kind, options.encoding)
    objects = stored.pairs() if kind == "RData" else {"": stored}
    frames = _frames(objects)
    if not frames:
        held = f", only {listing(objects)}" if any(objects) else ""
        raise DataError(f"It holds no data frame{held}. In R, convert with as.data.frame().")
    names = list(frames)
    # An .rds has no name.
    place = 0 if names == [""] else choose(names, options.sheet, "data frame")
    frame = frames[names[place]]
    labeller = Labeller(options.missing)
    columns = _columns(frame, "", labeller)
    labeller.refuse_doubts()
    row_names = [name for name in frame.listed("row.names") if isinstance(name, str)]
    if not all(name.isdigit() for name in row_names):
        columns.insert(0, pd.Series(row_names, name="", dtype=object))
    if not columns:
        raise DataError("It is empty.")
    return pd.concat(columns, axis=1)


def _frames(objects: dict[str, RValue]) -> dict[str, RValue]:
    """The data frames among the objects, and in their plain lists."""
    found = {}
    for name, value in objects.items():
        if "data.frame" in value.listed("class"):
            found[name] = value
        elif value.type == "VEC" and not value.listed("class"):
            items = value.items()
            inner = value.listed("names") or range(1, len(items) + 1)
            paths = [f"{name}${own}".removeprefix("$") for own in inner]
            found.update(_frames(dict(zip(paths, items, strict=True))))
    return found


def _columns(frame: RValue, prefix: str, labeller: Labeller) -> list[pd.Series]:
    """A matrix or a frame inside the frame gives several columns, named as write.csv names them."""
    columns = []
    for own, value in zip(frame.listed("names"), frame.items(), strict=True):
        name = prefix + (own or "")
        shape = value.listed("dim")
        if "data.frame" in value.listed("class"):
            columns += _columns(value, f"{name}.", labeller)
        elif value.type not in ("INT", "REAL", "LGL", "STR") or len(shape) > 2:
            warn(f"{name!r} was left out, because it does not hold one plain value for each row.")
        elif len(shape) == 2 and shape[1] != 1:
            columns += _split_matrix(value, name, *shape)
        else:
            columns.append(_column(value, name, labeller).rename(name))
    return columns


def _split_matrix(value: RValue, name: str, rows: int, width: int) -> list[pd.Series]:
    cells = _plain(value, name)
    dimnames = value.attribute("dimnames")
    parts = dimnames.items()[1].values() if dimnames else []
    return [
        cells.iloc[j * rows : (j + 1) * rows].reset_index(drop=True).rename(f"{name}.{part}")
        for j, part in enumerate(parts or range(1, width + 1))
    ]


def _column(value: RValue, name: str, labeller: Labeller) -> pd.Series:
    classes = value.listed("class")
    if "integer64" in classes:  # the bits of an integer, kept in a double
        whole = pd.Series(np.ascontiguousarray(value.numbers, dtype=float).view(np.int64))
        missing = whole == np.iinfo(np.int64).min
        return whole.astype("Int64").mask(missing) if missing.any() else whole
    column = _plain(value, name)
    if "factor" in classes:
        return _factor(column, value.listed("levels"), "ordered" in classes)
    column = labeller.without_codes(column)
    if "Date" in classes:
        return moments(column * DAY, "1970-01-01")
    if "POSIXct" in classes:
        return _on_the_clock(moments(column, "1970-01-01"), value.listed("tzone"))
    if "difftime" in classes:
        return durations(column * _SECONDS_IN[value.listed("units")[0]])
    return _with_labels(column, value, labeller)


def _plain(value: RValue, name: str) -> pd.Series:
    if value.type == "STR":
        return pd.Series(value.values(), name=name, dtype=object)
    missing = np.ma.getmaskarray(value.numbers)
    stored = np.ma.getdata(value.numbers)
    if value.type == "REAL":  # R's NA is a NaN that would make NumPy warn in arithmetic
        return pd.Series(np.where(np.isnan(stored), np.nan, stored), name=name)
    column = pd.Series(stored.astype(bool if value.type == "LGL" else np.int64), name=name)
    if not missing.any():
        return column
    return column.astype("boolean" if value.type == "LGL" else float).mask(missing)


def _factor(codes: pd.Series, levels: list[str | None], ordered: bool) -> pd.Series:
    """Numbered levels become numbers, which a formula takes for a factor without C()."""
    categories = list(dict.fromkeys(level for level in levels if level is not None))
    cells = codes.map(dict(enumerate(levels, 1))).astype(object)
    factor = pd.Categorical(cells, categories, ordered=ordered)
    if all(_WHOLE.fullmatch(level) for level in categories):
        factor = factor.rename_categories(int)
    return pd.Series(factor)


def _on_the_clock(utc: pd.Series, zones: list[str]) -> pd.Series:
    """Moments as the clock showed them in the column's own time zone."""
    if zones and zones[0]:
        return utc.dt.tz_localize("UTC").dt.tz_convert(zones[0]).dt.tz_localize(None)
    warn(f"{utc.name!r} names no time zone, so its times are in UTC. R may have shown others.")
    return utc


def _with_labels(column: pd.Series, value: RValue, labeller: Labeller) -> pd.Series:
    """Apply what haven keeps from Stata, SPSS and SAS: codes for missing values, and labels."""
    if codes := value.listed("na_values"):
        column = column.mask(column.isin(codes))
    if limits := value.listed("na_range"):
        column = column.mask(column.between(*limits))
    labels = value.attribute("labels")
    if labels is None or not labels.listed("names"):
        return column
    pairs = zip(labels.values(), labels.listed("names"), strict=True)
    return labeller.labelled(column, {code: label for code, label in pairs if pd.notna(code)})
