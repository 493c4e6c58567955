"""Reading and fitting one block of exposures, in whichever thread or process it was sent to."""

import math
import os
from collections import Counter
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Self

import numpy as np
import pandas as pd
from scipy import special

from riskset.biomarkers.scan.kernel import fit_each
from riskset.biomarkers.scan.null_model import Shared, add_up_rows
from riskset.biomarkers.scan.permutation_test import CHECKED_BELOW, Shuffling
from riskset.core import simd
from riskset.core.compiled import compiled_sums
from riskset.data.arrays import Bools, Floats, Ints
from riskset.data.complete_cases import BlankCheck
from riskset.data.errors import DataError
from riskset.data.table import Table, check_column, column_list, is_polars
from riskset.io.archives import kind_of
from riskset.io.read_table import read_table, tidy_parquet


@dataclass(frozen=True)
class ExposureBlock:
    """Exposure × row values, with NaN for a blank, and a note for any that could not be read."""

    names: list[str]
    values: Floats
    notes: list[str]


def fit_block(shared: Shared, shuffling: Shuffling, block: ExposureBlock) -> dict[str, Any]:
    """Columns with a row for each exposure, such as its ``estimate`` and ``se`` for one unit.

    A row with neither an estimate nor a ``note`` needs a slower fit. ``shuffled`` is the second
    test's p-value, where that may be wanted.
    """
    known, weights = _weigh(shared, block.values)
    z, sd = _standardise(shared, block.values, known, weights)
    notes = [note or _problem(k, s) for note, k, s in zip(block.notes, known, sd, strict=True)]
    estimate, variance, influence = fit_each(shared, z, weights)
    se = _robust_se(shared, influence, known) if shared.robust else np.sqrt(variance)
    sound = np.isfinite(estimate + variance + se) & [not note for note in block.notes]
    wald = 2 * special.ndtr(-np.abs(estimate) / np.where(sound, se, np.nan))
    doubtful = np.isnan(wald) | (wald < CHECKED_BELOW)
    shuffled = np.full(len(z), np.nan)
    shuffled[doubtful] = shuffling.p(z[doubtful], known[doubtful])
    usable = np.where(sound & (sd > 0), sd, np.nan)
    return {
        "estimate": estimate / usable,
        "se": se / usable,
        "shuffled": shuffled,
        "sd": sd,
        "rows": _count(known),
        "events": _count(known.take(shared.layout.events, axis=1)),
        "note": np.array(notes, dtype=object),
    }


def _weigh(shared: Shared, values: Floats) -> tuple[Bools, Floats]:
    """The rows that each exposure uses, and their weights."""
    known, weight = ~np.isnan(values), shared.weighting.weight[shared.unit]
    if known.all():
        return known, weight[None]
    if shared.losses is None:
        return known, known.astype(float)
    weights = shared.losses.weights(_people_with(shared, known))[shared.person].T
    weights = np.ascontiguousarray(weights if shared.time is None else weights * known)
    weights[known.all(axis=1)] = weight
    return known, weights


def _people_with(shared: Shared, marks: Bools) -> Bools:
    """Person × exposure: whether any of their rows is marked."""
    if shared.time is None:  # one row each
        return np.asarray(marks.T[np.argsort(shared.person)])
    people = int(shared.person.max()) + 1
    return np.asarray(add_up_rows(marks.astype(float), shared.person, people) > 0)


def _standardise(
    shared: Shared, values: Floats, known: Bools, weights: Floats
) -> tuple[Floats, Floats]:
    """By the cohort's mean and sd. A person counts once, shared among their rows by time."""
    if shared.time is not None:
        time = shared.time * known[: len(weights)]
        whole = add_up_rows(time, shared.person, int(shared.person.max()) + 1)[shared.person].T
        weights = np.ascontiguousarray(weights * time / np.where(whole > 0, whole, 1))
    z, sd = np.empty(values.shape), np.empty(len(values))
    _standardise_each(values, known, known.argmax(axis=1), weights, z, sd)
    return z, sd


@compiled_sums
def _standardise_each(
    values: Floats, known: Bools, first: Ints, counted: Floats, z: Floats, sd: Floats
) -> None:
    for j in range(len(values)):
        own, weight = z[j], counted[min(j, len(counted) - 1)]
        origin, people = values[j, first[j]], 0.0  # so that a constant becomes exactly 0
        for i in range(len(own)):
            difference = values[j, i] - origin
            own[i] = difference if known[j, i] else 0.0
            people += weight[i]
        mean, squares = simd.dot(own, weight) / max(people, 1e-300), 0.0
        for i in range(len(own)):
            own[i] -= mean * known[j, i]
            squares += weight[i] * own[i] * own[i]
        sd[j] = math.sqrt(squares / (people - 1 if people > 1 else 1))
        scale = 1 / sd[j] if sd[j] > 0 else 1.0
        for i in range(len(own)):
            own[i] *= scale


def _count(marks: Bools) -> Ints:
    if marks.all():
        return np.full(len(marks), marks.shape[1])
    return np.asarray(np.count_nonzero(marks, axis=1))


def _problem(known: Bools, sd: float) -> str:
    if sd > 0:
        return ""
    return "It is constant." if known.any() else "It is blank for everyone who was measured."


def _robust_se(shared: Shared, influence: Floats, known: Bools) -> Floats:
    """NaN for an exposure whose blanks `ColumnLosses` cannot make good as a design would.

    They may leave some of the sampled with nobody to stand for them, or be in only some of a
    person's rows.
    """
    u, losses = (
        add_up_rows(influence, shared.unit, shared.weighting.cohort_index.measured),
        shared.losses,
    )
    if losses is None or known.all():
        return shared.weighting.influence(u).se()
    if losses.is_partial:
        return np.where(known.all(axis=1), shared.weighting.influence(u).se(), np.nan)
    people = _people_with(shared, known)
    unlike = losses.empties_a_group(people)
    if shared.time is not None:
        unlike |= (people & _people_with(shared, ~known)).any(axis=0)
    return np.where(unlike, np.nan, losses.influence(u, people).se())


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


_AGREES = 0.8  # of the non-cases who are marked or have a value, the share who are both


@dataclass
class Screen:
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
