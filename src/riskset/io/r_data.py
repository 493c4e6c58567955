"""R's data frames, from .rds and .RData files.

The package rdata parses them. Its own conversion is not used: that converts every object in a
workspace, and so fails on a fitted model beside the table, and it takes dates for numbers.
"""

import re
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from riskset.data.errors import DataError, listing, warn
from riskset.data.memory import require_memory
from riskset.io.archives import check_table, choose
from riskset.io.dates import DAY, durations, moments
from riskset.io.encodings import decode_cells
from riskset.io.options import ReadOptions
from riskset.io.value_labels import Labeller

_LATIN, _UNICODE = 1 << 2, 1 << 3  # R's flags; it reads its Latin-1 as Windows does
_STRING_STARTS = [b"\x00\x04\x00\x09", b"\x00\x00\x80\x09"]  # of ASCII and of UTF-8
_BYTES_FOR_A_STRING = 500  # rdata makes several objects of each, however short

_SECONDS_IN = {"secs": 1.0, "mins": 60.0, "hours": 3600.0, "days": DAY, "weeks": 7 * DAY}
_WHOLE = re.compile(r"0|-?[1-9]\d{0,14}")


class RValue:
    """One object. ``encoding`` is that of the strings that are not marked with their own."""

    def __init__(self, node: Any, encoding: str | None) -> None:
        self._node = node.referenced_object or node
        self._encoding = encoding

    @property
    def type(self) -> str:
        """R's name for the way it is stored, such as INT, REAL, STR or VEC."""
        return str(self._node.info.type.name)

    @property
    def numbers(self) -> Any:
        """A vector's array, in which missing integers and logical values are masked."""
        return self._node.value

    def items(self) -> list["RValue"]:
        """A list's elements."""
        return [RValue(node, self._encoding) for node in self._node.value]

    def pairs(self) -> dict[str, "RValue"]:
        """The named elements of a pair list, which is how R stores workspaces and attributes."""
        found, link = {}, self._node
        while link.info.type.name == "LIST":
            symbol = link.tag.referenced_object or link.tag
            (name,) = self._decoded([symbol.value])
            found[str(name)] = RValue(link.value[0], self._encoding)
            link = link.value[1]
        return found

    def attribute(self, name: str) -> "RValue | None":
        """One attribute, if the object has it."""
        if self._node.attributes is None:
            return None
        return RValue(self._node.attributes, self._encoding).pairs().get(name)

    def listed(self, attribute: str) -> list[Any]:
        """The values of an attribute, or none."""
        found = self.attribute(attribute)
        return [] if found is None else found.values()

    def values(self) -> list[Any]:
        """A vector's strings or numbers. Anything else has none."""
        if self.type == "STR":
            return self._decoded(self._node.value)
        return list(self.numbers.tolist()) if self.type in ("INT", "REAL", "LGL") else []

    def _decoded(self, strings: list[Any]) -> list[str | None]:
        stored = [(string.value, string.info.gp) for string in strings]
        decoded: dict[tuple[bytes | None, int], str | None] = {}
        marked: list[tuple[bytes, int]] = []
        unmarked: list[tuple[bytes, int]] = []
        for raw, flags in dict.fromkeys(stored):
            if raw is None:
                decoded[raw, flags] = None
            elif flags & _LATIN or raw.isascii():
                decoded[raw, flags] = raw.decode("cp1252")
            else:
                (marked if flags & _UNICODE else unmarked).append((raw, flags))
        for group in (marked, unmarked):  # R does not check even the strings that it marks
            cells = [raw for raw, _ in group]
            decoded.update(zip(group, decode_cells(cells, self._encoding), strict=True))
        return [decoded[key] for key in stored]


def parse(file: Path, kind: str, encoding: str | None) -> RValue:
    """What an unpacked "RDS" or "RData" file holds."""
    from rdata import parser

    raw = file.read_bytes()
    strings = sum(map(raw.count, _STRING_STARTS))
    remedy = "In R, make its text columns factors, or export it as CSV."
    require_memory(strings * _BYTES_FOR_A_STRING / 8, "Reading its text", remedy)
    expanders = {**parser.DEFAULT_ALTREP_MAP, b"deferred_string": _as_strings}
    for compact in (b"compact_intseq", b"compact_realseq"):
        expanders[compact] = partial(_as_sequence, expanders[compact])
    try:
        parsed = parser.parse_data(
            raw,
            extension=".rds" if kind == "RDS" else ".rda",
            altrep_constructor_dict=expanders,
        )
    except (NotImplementedError, KeyError, RecursionError) as error:
        raise DataError(
            f"It holds a kind of R object that cannot be read ({error}). In R, save the data "
            "frame alone, with saveRDS(as.data.frame(x), file, version = 2)."
        ) from error
    declared = parsed.extra.encoding
    if declared in ("ANSI_X3.4-1968", "US-ASCII", "UTF-8"):  # these rule nothing out
        declared = None
    return RValue(parsed.object, encoding or declared)


def _as_sequence(expand: Any, state: Any) -> Any:
    """Expand 1:n, of which R stores only the length, the start and the step."""
    check_table(8 * state.value[0])
    return expand(state)


def _as_strings(state: Any) -> Any:
    """Expand as.character(numbers), which R stores unevaluated. rdata would spell out each NA."""
    from rdata import parser

    stored = state.value[0]
    check_table(len(stored.value) * _BYTES_FOR_A_STRING / 3)
    numbers = np.ma.filled(stored.value.astype(float), np.nan)
    stored.value = np.array([float(f"{number:.15g}") for number in numbers])  # R's digits
    info, strings = parser.DEFAULT_ALTREP_MAP[b"deferred_string"](state)
    for string, number in zip(strings, numbers, strict=True):
        if np.isnan(number):
            string.value = None
        elif stored.info.type.name == "INT":
            string.value = b"%d" % number
    return info, strings


def read_r(file: Path, kind: str, options: ReadOptions) -> pd.DataFrame:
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
