"""Setting an analysis's results beside their targets: a row of the scorecard, and its verdict.

There is one rule for every simulated number: it may differ from its target by three Monte Carlo
standard errors (`monte_carlo_tolerance`). A printed number is also allowed its rounding.

- To set our numbers beside printed ones, give `Check` the cells from `compare`.
- To claim that a method recovers a truth, give `recovery` its `performance` over repeated studies.
  One dataset cannot support that claim, so its table or figure gets a `Check` without cells.
- To claim that an interval holds its level, give `Check` the cells from `coverage`, and a control.
- To claim that a test does, give `false_alarms` how often it rejected.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Literal

import numpy as np
import pandas as pd

from riskset.simulation.performance import proportion_mcse


@dataclass(frozen=True)
class Results:
    """One analysis's folder. ``results["name"]`` reads a table, and ``run`` is the record."""

    folder: Path
    run: Mapping[str, Any]

    def __getitem__(self, table: str) -> pd.DataFrame:
        return pd.read_csv(self.folder / f"{table}.csv")

    def count(self, what: str) -> int:
        """The total of ``replicates``, ``failed`` or ``warned`` over the simulations."""
        return sum(simulation[what] for simulation in self.run["simulations"].values())


Tables = dict[str, pd.DataFrame]
RATIOS = ["ratio", "ratio_lower", "ratio_upper"]


def pair(paper: pd.DataFrame, ours: pd.DataFrame, key: list[str] | None = None) -> pd.DataFrame:
    """The columns that both have, for each published row."""
    if key is not None:
        paper, ours = (t.astype(dict.fromkeys(key, str)).set_index(key) for t in (paper, ours))
    shared = [name for name in paper.columns if name in ours.columns]
    sides = {"Published": paper[shared], "Obtained": ours.reindex(paper.index)[shared]}
    return pd.concat(sides, axis=1)


Kind = Literal[
    "Reproduced",  # a source's simulation, run again
    "Arithmetic",  # a source's printed numbers, recomputed from others that it prints
    "Real data",  # a public cohort, beside a published answer
    "Stand-in",  # a synthetic cohort, beside the truth planted in it
    "Resampled",  # part of some public data, beside the answer from all of it
    "Our simulation",  # an experiment that no source ran, beside its known truth
    "Illustration",  # a diagram or a layout
]
Verdict = Literal[
    "agrees",
    "recovered",
    "misses",
    "source's slip",
    "fails as it should",
    "built in",
    "compares nothing",
]

# Notes that rows of several sources share.
ONE_DATASET = "One dataset cannot tell a bias from chance. Other rows score repeated studies."
WHOLE_COHORT = "The target is the estimate from the whole cohort."
LARGE_SAMPLES = (
    "The method is unbiased and holds its level only in large samples, and this many replicates "
    "can detect what remains."
)

_BESIDE_PRINT = ("Reproduced", "Arithmetic", "Real data")


@dataclass(frozen=True)
class Check:
    """A comparison of some numbers with their targets.

    Attributes
    ----------
    item, quantity
        The source's table or figure, and what is compared.
    chapter
        The label of the section of the book that shows it, or a page such as ``risks.md``.
    cells
        From `compare`. ``None`` where there is nothing to compare, as in a diagram.
    built_in
        Whether a stand-in was built to match these numbers, so that agreement shows nothing more.
    note
        What a reader needs to judge the row, and above all why it misses if it does.
    controls
        The negative controls: for each wrong analysis, the cells that it gives. A row whose target
        is a truth is "recovered" only if it has a control and every control fails.
    slips
        The labels of cells where the source contradicts itself. Any other miss is ours.
    wrong_on_purpose
        Whether the analysis is shown as a warning. It then ought to be outside its tolerance.
    extent
        A computed sentence on how large the errors are.
    """

    item: str
    quantity: str
    kind: Kind
    chapter: str
    cells: pd.DataFrame | None = None
    built_in: bool = False
    note: str = ""
    controls: Mapping[str, pd.DataFrame] = field(default_factory=dict)
    slips: tuple[str, ...] = ()
    wrong_on_purpose: bool = False
    extent: str = ""

    @property
    def within(self) -> pd.Series:
        """Whether each cell is within its tolerance."""
        assert self.cells is not None
        return within(self.cells)

    @property
    def furthest(self) -> pd.Series:
        """The cell that uses the most of its tolerance. Its ``name`` is its label."""
        assert self.cells is not None
        return self.cells.iloc[int(np.argmax(_distance(self.cells)))]

    @property
    def verdict(self) -> Verdict:
        """What the comparison may claim, given its kind of evidence."""
        if self.cells is None or self.cells.empty:
            return "compares nothing"
        outside = set(self.cells.index[~self.within])
        if self.wrong_on_purpose:
            return "fails as it should" if outside else "compares nothing"
        if outside:
            return "source's slip" if outside <= set(self.slips) else "misses"
        if self.built_in:
            return "built in"
        if self.kind in _BESIDE_PRINT:
            return "agrees"
        passed = [within(cells).all() for cells in self.controls.values()]
        return "recovered" if passed and not any(passed) else "compares nothing"


def compare(published: pd.Series, ours: pd.Series, tolerance: Any) -> pd.DataFrame:
    """Line our numbers up with their targets by label. No target is ever left out."""
    cells = pd.DataFrame({"published": published.astype(float)})
    cells = cells.assign(ours=ours.astype(float), tolerance=tolerance)
    labels = [", ".join(map(str, i)) if isinstance(i, tuple) else str(i) for i in cells.index]
    return cells.set_axis(labels)


def within(cells: pd.DataFrame) -> pd.Series:
    """Whether each cell is within its tolerance. One that could not be computed is not."""
    return _distance(cells) <= 1


def monte_carlo_tolerance(our_se: Any, their_se: Any = 0.0, rounding: float = 0.0) -> Any:
    """Three combined standard errors, plus half the last printed digit."""
    return 3 * np.hypot(our_se, their_se) + rounding


def recovery(
    item: str,
    quantity: str,
    kind: Kind,
    chapter: str,
    table: pd.DataFrame,
    *,
    wrong: Mapping[str, pd.DataFrame] | None = None,
    wrong_on_purpose: bool = False,
    note: str = "",
) -> Check:
    """The row for one method over repeated studies: no bias, and 95% coverage.

    Parameters
    ----------
    table
        That method's rows of `performance`, indexed by what tells them apart. Its ``coverage`` is
        scored if it has that column. If it has a ``truth`` that is not all zero, an estimate of
        zero is a negative control.
    wrong
        Further negative controls: the like table of each wrong analysis, by name.
    """
    controls = {name: bias_and_coverage(rows) for name, rows in (wrong or {}).items()}
    if "truth" in table and table["truth"].any():
        controls["an estimate of zero"] = _bias(table.assign(bias=-table["truth"]))
    return Check(
        item,
        quantity,
        kind,
        chapter,
        bias_and_coverage(table),
        note=note,
        controls={} if wrong_on_purpose else controls,
        wrong_on_purpose=wrong_on_purpose,
        extent=_extent(table),
    )


def false_alarms(
    item: str, quantity: str, kind: Kind, chapter: str, tests: pd.DataFrame, *, note: str = ""
) -> Check:
    """The row for tests of true hypotheses, with a test that never rejects as its control."""
    controls = {"a test that never rejects": size(tests.assign(rejected=0))}
    return Check(item, quantity, kind, chapter, size(tests), controls=controls, note=note)


def bias_and_coverage(table: pd.DataFrame) -> pd.DataFrame:
    """The cells of a `performance` table: each bias beside 0, and each coverage beside 0.95."""
    if "coverage" not in table:
        return _bias(table)
    return pd.concat([_bias(table), coverage(table).rename(lambda label: f"coverage: {label}")])


def coverage(table: pd.DataFrame, level: Any = 0.95) -> pd.DataFrame:
    """Each row's ``coverage`` beside its stated level, over its ``replicates``.

    A replicate may score the share of a curve's points that are covered, and not just 0 or 1. The
    table then gives the standard error of the mean share as ``share_mcse``.
    """
    error = table.get("share_mcse", proportion_mcse(level, table["replicates"]))
    return compare(pd.Series(level, table.index), table["coverage"], monte_carlo_tolerance(error))


def size(table: pd.DataFrame) -> pd.DataFrame:
    """How often each test ``rejected`` a true hypothesis, beside 0.05."""
    return coverage(table.assign(coverage=table["rejected"]), 0.05)


def _bias(table: pd.DataFrame) -> pd.DataFrame:
    tolerance = monte_carlo_tolerance(table["bias_mcse"])
    cells = compare(pd.Series(0.0, table.index), table["bias"], tolerance)
    return cells.rename(lambda label: f"bias: {label}")


def _extent(table: pd.DataFrame) -> str:
    """Enough replicates detect any bias, so say whether this one is large enough to matter."""
    largest = (table["bias"] / table["sd"]).abs().max()
    text = f"The largest bias is {largest:.2f} times its estimate's standard deviation"
    if "coverage" not in table:
        return f"{text}."
    least, most = (f"{share:.3f}" for share in table["coverage"].agg(["min", "max"]))
    span = least if least == most else f"{least} to {most}"
    return f"{text}, and coverage is {span}."


def _distance(cells: pd.DataFrame) -> pd.Series:
    gap = (cells["ours"] - cells["published"]).abs()
    return (gap / (cells["tolerance"] + 1e-12)).fillna(np.inf)
