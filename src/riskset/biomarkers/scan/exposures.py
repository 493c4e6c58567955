"""Reading exposures a block at a time, from a frame or a Parquet file, and checking their blanks.

With no design, an exposure whose blanks depend on the outcome gets a note, on evidence that allows
for the number of exposures. The scan is refused if most do, or if the blanks that most share do.
"""

import os
from collections import Counter
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Self

import numpy as np
import pandas as pd

from riskset.data.arrays import Bools, Floats, Ints
from riskset.data.complete_cases import BlankCheck
from riskset.data.errors import DataError
from riskset.data.table import Table, check_column, column_list, is_polars
from riskset.io.archives import kind_of
from riskset.io.read_table import read_table, tidy_parquet

_AGREES = 0.8  # of the non-cases who are marked or have a value, the share who are both


@dataclass(frozen=True)
class ExposureBlock:
    """Exposure × row values, with NaN for a blank, and a note for any that could not be read."""

    names: list[str]
    values: Floats
    notes: list[str]


@dataclass(frozen=True)
class ExposureColumns:
    """A frame with everything but the exposures, and a frame or Parquet file that has those."""

    others: Any
    source: Any
    positions: dict[Any, int]

    @classmethod
    def of(cls, data: Any, exposures: list[str], needed: list[str]) -> Self:
        """Check that each exposure is there. ``needed`` are the formula's columns."""
        if isinstance(data, str | os.PathLike):
            data = _open(Path(data).expanduser())
        is_file = hasattr(data, "schema_arrow")
        if not is_file:
            Table.of(data, [])
        names = data.schema_arrow.names if is_file else column_list(data)
        counts, positions = Counter(names), {name: j for j, name in enumerate(names)}
        for name in exposures:
            if counts[name] != 1:
                check_column(name, names)
        if not is_file:
            return cls(data, data, positions)
        only_exposures = set(exposures).difference(needed)
        others = data.read([name for name in names if name not in only_exposures])
        return cls(tidy_parquet(others.to_pandas()), data, positions)

    def block(self, names: list[str], rows: Ints) -> ExposureBlock:
        """Some exposures, in some rows."""
        frame = self._frame(names, rows)
        is_plain = np.array([isinstance(t, np.dtype) and t.kind in "fiub" for t in frame.dtypes])
        if is_plain.all():
            values = np.array(frame.to_numpy(float).T, order="C")
        else:
            values = np.full((len(names), len(rows)), np.nan)
            values[is_plain] = frame.loc[:, is_plain].to_numpy(float).T
        notes = [""] * len(names)
        doubtful = ~is_plain | np.isinf(values).any(axis=1)
        for j in np.flatnonzero(doubtful):
            try:
                values[j] = _numbers(frame, names[j])
            except DataError as error:
                values[j], notes[j] = np.nan, str(error)
        return ExposureBlock(names, values, notes)

    def _frame(self, names: list[str], rows: Ints) -> pd.DataFrame:
        if isinstance(self.source, pd.DataFrame):
            wanted = [self.positions[name] for name in names]
            start, stop = wanted[0], wanted[0] + len(wanted)
            side_by_side = wanted == list(range(start, stop))  # and so had without a copy
            return self.source.iloc[:, slice(start, stop) if side_by_side else wanted].take(rows)
        if is_polars(self.source):
            return self.source.select(names)[rows].to_pandas().set_axis(rows)
        read = self.source.read(names, use_threads=False).take(rows)
        return read.to_pandas(ignore_metadata=True, use_threads=False).set_axis(rows)


def _open(path: Path) -> Any:
    """A Parquet file is left on disk. Any other is read whole."""
    if not path.is_file() or kind_of(path) != "Parquet":
        return read_table(path)
    from pyarrow import ArrowException, parquet

    try:
        return parquet.ParquetFile(path)
    except (ArrowException, OSError) as error:
        raise DataError(f"{path.name}: could not be read as Parquet. {error}") from error


def _numbers(frame: pd.DataFrame, name: str) -> Floats:
    table = Table.of(frame, [name])
    values = table.numbers(table.column(name), name)
    table.refuse(np.isinf(values), f"{name!r} is infinite", "A log of 0 is a common cause.")
    return values


@dataclass
class BlankScreen:
    """Checks each exposure as it is read, and then what their blanks have in common.

    Attributes
    ----------
    place
        Where each of the check's rows is in a block.
    tests
        How many exposures there are. The evidence must be strong enough for so many.
    blanks, read
        How many exposures are blank in each row, of the ones that have any value.
    """

    check: BlankCheck
    place: Ints
    tests: int
    blanks: Ints
    read: int = 0
    selective: dict[str, str] = field(default_factory=dict)

    @classmethod
    def of(cls, check: BlankCheck, places: Ints, tests: int) -> Self:
        """``places`` are the positions in the user's table of a block's rows."""
        return cls(check, np.argsort(places), tests, np.zeros(len(places), dtype=np.intp))

    def screened(self, block: ExposureBlock) -> ExposureBlock:
        """The block, with a note for each exposure whose fit would be biased by its blanks."""
        blank = np.isnan(block.values)
        counts = np.count_nonzero(blank, axis=1)
        self.read += int((counts < blank.shape[1]).sum())
        for j in np.flatnonzero((counts > 0) & (counts < blank.shape[1])):
            name, own = block.names[j], blank[j, self.place]
            self.blanks += own
            if own[self.check.outcome.event].all():
                block.notes[j] = "It is blank for every case, so its rows have no events."
            elif self.check.bias(own, self.tests) != 1:
                block.notes[j] = self.selective[name] = self._reason(name, own)
        return block

    def refuse_a_forgotten_design(self, names: list[str], data: Any) -> None:
        """Refuse the scan if such blanks are the table's pattern, and not a few exposures' own.

        One exposure makes no pattern, unless another column marks the people who have it.
        """
        usual = self.blanks > self.read / 2
        if self.read < 2 and not (self.selective and self._marks_a_sample(data, usual)):
            return
        if len(self.selective) > self.read / 2:
            raise DataError(next(iter(self.selective.values())))
        if usual.any():
            self.check.refuse(dict.fromkeys(self.selective or names, usual))

    def _reason(self, name: str, blank: Bools) -> str:
        try:
            self.check.refuse({name: blank})
        except DataError as error:
            return str(error)
        return ""

    def _marks_a_sample(self, data: Any, blank: Bools) -> bool:
        others, names = ~self.check.outcome.event, column_list(data)
        rows = self.check.table.positions.to_numpy()[others]
        for name in names:
            column = np.asarray(data[name])
            if column.ndim == 1 and column.dtype.kind in "biuf":
                marked, has_value = column[rows] == 1, ~blank[others]
                if (marked & has_value).sum() > _AGREES * (marked | has_value).sum():
                    return True
        return False
