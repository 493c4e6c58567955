"""Reading an outcome-dependent sample: a random sample, and extra cases from chosen intervals."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self

import numpy as np

from riskset.data.arrays import Bools, Floats, Ints
from riskset.data.errors import DataError
from riskset.data.formulas.covariates import Coding, read_covariates
from riskset.data.formulas.parsing import SurvivalFormula
from riskset.data.formulas.rows import read_rows
from riskset.data.histories import join_histories
from riskset.data.intervals import Intervals, interval_of, name_interval, read_intervals
from riskset.data.outcome import Outcome, read_marks
from riskset.data.table import Table


@dataclass(frozen=True)
class Sample:
    """One row a person.

    Attributes
    ----------
    extra
        Whether the person is a supplemental case, and so not in the random sample.
    edges
        A row (a, b) for each interval from which there are supplemental cases.
    interval
        For every case, the number of the interval that it falls in; otherwise −1.
    """

    time: Floats
    event: Bools
    x: Floats
    names: Sequence[str]
    extra: Bools
    edges: Floats
    interval: Ints

    @classmethod
    def of(
        cls, outcome: Outcome, x: Floats, names: Sequence[str], extra: Bools, edges: Floats
    ) -> Self:
        """Leave out the intervals that gave no supplemental case."""
        interval = interval_of(outcome, edges)
        drawn = np.bincount(interval[extra], minlength=len(edges)) > 0
        if not drawn.all():
            edges = edges[drawn]
            interval = interval_of(outcome, edges)
        return cls(outcome.exit, outcome.event, x, names, extra, edges, interval)

    @property
    def source(self) -> Ints:
        """0 for the random sample, and k + 1 for the supplement from interval k."""
        return np.where(self.extra, self.interval + 1, 0)

    def cases(self, extra: bool) -> Ints:
        """How many cases each interval has in the supplement, or in the random sample."""
        return np.bincount(self.interval[self.extra == extra] + 1, None, len(self.edges) + 1)[1:]

    def take(self, rows: Ints) -> Self:
        """Some rows, which may repeat."""
        return type(self)(
            self.time[rows],
            self.event[rows],
            self.x.take(rows, axis=0),
            self.names,
            self.extra[rows],
            self.edges,
            self.interval[rows],
        )

    def variance(self, influence: Floats) -> Floats:
        """The covariance of sums of rows, when each of the samples has a fixed size."""
        deviation = self.deviations(influence)
        return deviation.T @ deviation

    def deviations(self, influence: Floats) -> Floats:
        """Each row, less the mean of its own sample."""
        member = self._member
        means = member @ influence / member.sum(axis=1, keepdims=True)
        return np.asarray(influence - member.T @ means)

    @cached_property
    def _member(self) -> Floats:
        """Source × person: 1 where the person came from it."""
        return np.asarray(self.source == np.arange(len(self.edges) + 1)[:, None], dtype=float)


def read_sample(
    formula: SurvivalFormula, data: Any, supplemental: str, sampled_from: Intervals, id: str | None
) -> tuple[Sample, Coding]:
    """Read the rows, and check them against the design."""
    edges = read_intervals(sampled_from)
    if supplemental is None:
        raise DataError("supplemental must name the column that marks the extra cases.")
    table = Table.of(data, [*formula.columns, supplemental, id])
    extra = read_marks(table, supplemental, "the supplemental cases", "the random sample")
    formula.right.refuse_offsets("ods")
    table, outcome = read_rows(formula, table, [id])
    if id is not None:
        table, outcome = join_histories(table, outcome, id, [*formula.right.columns, supplemental])
    if formula.right.strata or (outcome.entry is not None and outcome.entry.any()):
        raise DataError(
            "ods needs one baseline hazard, and everyone followed from time 0. Remove strata(...) "
            'and delayed entry. If follow-up is split into several rows, pass id="column".'
        )
    if len(table) < len(extra):
        extra = extra[table.positions]
    if extra.all():
        raise DataError(f"There is no random sample: {supplemental!r} is true in every row.")
    interval = interval_of(outcome, edges)
    table.refuse(
        extra & (interval < 0),
        "A supplemental row is not a case of a sampled interval",
        "Each must be an event at a time t with start < t ≤ end, for a pair in sampled_from.",
    )
    found = np.bincount(interval[~extra] + 1, minlength=len(edges) + 1)[1:]
    for k in (found == 0).nonzero()[0]:
        raise DataError(
            f"The random sample has no event in the sampled interval {name_interval(edges[k])}, so "
            "the chance of falling in it cannot be estimated. Leave out that interval and its "
            "supplemental cases."
        )
    table = table.standing_for((~extra).astype(float), outcome.event)  # by the random sample
    x, coding = read_covariates(formula.right, table)
    return Sample.of(outcome, x, coding.names, extra, edges), coding
