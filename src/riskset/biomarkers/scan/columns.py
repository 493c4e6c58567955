"""The user's table, from which exposures are read a block at a time."""

import os
from collections import Counter
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Self

import numpy as np
import pandas as pd

from riskset.biomarkers.scan.blocks import Block
from riskset.data.arrays import Floats, Ints
from riskset.data.errors import DataError
from riskset.data.files.kinds import kind_of
from riskset.data.files.read import read_table, tidy_parquet
from riskset.data.table import Table, check_column, column_list, is_polars


@dataclass(frozen=True)
class Columns:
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

    def block(self, names: list[str], rows: Ints) -> Block:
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
        return Block(names, values, notes)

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
