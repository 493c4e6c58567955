"""Reading an outcome-dependent sample: a random sample, and extra cases from chosen intervals.

The sample comes with no cohort, so it has no design, and adds up its influences itself. Blanks
matter only in the random sample. The weighted fit has each kind of outcome's measured people stand
for its lost ones, who keep a row among the influences. The likelihoods refuse blanks that depend on
the outcome.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple, Self, TypeAlias

import numpy as np

from riskset.data.arrays import Bools, Floats, Ints
from riskset.data.complete_cases import implausible, refuse_selective_blanks
from riskset.data.dates import refuse_clock_values
from riskset.data.errors import DataError, listing
from riskset.data.outcome import Outcome, read_marks
from riskset.data.table import Table
from riskset.design.phases import post_stratification
from riskset.formula.covariates import Coding, read_covariates
from riskset.formula.parsing import SurvivalFormula
from riskset.formula.quantile_weights import learn_despite_blanks
from riskset.formula.rows import check_known_in_advance, find_blanks, read_people

Intervals: TypeAlias = Sequence[tuple[float, float]]

_SLACK = 1 + 1e-10  # a time this near to an edge differs from it by rounding only
_NOBODY = np.zeros(0, dtype=np.intp)
_MOST_BLANK = 1 / 3  # of the random sample, where the supplement has few blanks
_REMEDY = 'Use method="weighted", which weights up the measured people of each outcome.'


def read_intervals(given: Intervals) -> Floats:
    """A row (start, end) for each interval, in order given. Each holds its end, not its start."""
    refuse_clock_values("sampled_from", given)
    try:
        edges = np.array(given, dtype=float, ndmin=2) if len(given) else np.zeros((0, 2))
    except (TypeError, ValueError):
        edges = np.zeros(0)
    if edges.shape[1:] != (2,) or not ((edges[:, 0] >= 0) & (edges[:, 0] < edges[:, 1])).all():
        raise DataError(
            "sampled_from must list pairs (start, end) with 0 ≤ start < end, as in "
            f"[(0, 1), (12, np.inf)]; got {given!r}."
        )
    ordered = edges[np.argsort(edges[:, 0])]
    for k in np.flatnonzero(ordered[1:, 0] < ordered[:-1, 1]):
        raise DataError(
            f"The sampled intervals {name_interval(ordered[k])} and "
            f"{name_interval(ordered[k + 1])} overlap. A case can belong to one only."
        )
    return edges


def interval_of(outcome: Outcome, edges: Floats) -> Ints:
    """The interval of each case, or −1. An interval that starts at 0 holds the events at 0 too."""
    number = np.full(len(outcome.exit), -1)
    for k, (start, end) in enumerate((edges * _SLACK).tolist()):
        inside = outcome.event & (outcome.exit <= end)
        if start > 0:
            inside &= outcome.exit > start
        number[inside] = k
    return number


def name_interval(edges: Floats) -> str:
    """An interval as (start, end]."""
    return f"({edges[0]:g}, {edges[1]:g}]"


@dataclass(frozen=True)
class ODSSample:
    """One row a person.

    Attributes
    ----------
    extra
        Whether the person is a supplemental case, and so not in the random sample.
    edges
        A row (a, b) for each interval from which there are supplemental cases.
    interval
        For every case, the number of the interval that it falls in; otherwise −1.
    lost
        The `kind` of each member of the random sample who has no row, for lack of a covariate.
    """

    time: Floats
    event: Bools
    x: Floats
    names: Sequence[str]
    extra: Bools
    edges: Floats
    interval: Ints
    lost: Ints

    @classmethod
    def of(
        cls,
        outcome: Outcome,
        x: Floats,
        names: Sequence[str],
        extra: Bools,
        edges: Floats,
        lost: Outcome | None = None,
    ) -> Self:
        """Leave out the intervals that gave no supplemental case."""
        interval = interval_of(outcome, edges)
        drawn = np.bincount(interval[extra], minlength=len(edges)) > 0
        if not drawn.all():
            edges = edges[drawn]
            interval = interval_of(outcome, edges)
        kinds = _NOBODY if lost is None else interval_of(lost, edges) + 1 + lost.event
        return cls(outcome.exit, outcome.event, x, names, extra, edges, interval, kinds)

    @property
    def kind(self) -> Ints:
        """0 for no event, 1 for one outside the intervals, and k + 2 for one in interval k."""
        return self.interval + 1 + self.event

    @property
    def source(self) -> Ints:
        """0 for the random sample, and k + 1 for the supplement from interval k."""
        return np.where(self.extra, self.interval + 1, 0)

    def cases(self, extra: bool) -> Ints:
        """How many cases each interval has in the supplement, or in the random sample."""
        return np.bincount(self.interval[self.extra == extra] + 1, None, len(self.edges) + 1)[1:]

    def take(self, rows: Ints, lost: Ints = _NOBODY) -> Self:
        """Some rows, which may repeat, and the kinds of those who are lost beside them."""
        return type(self)(
            self.time[rows],
            self.event[rows],
            self.x.take(rows, axis=0),
            self.names,
            self.extra[rows],
            self.edges,
            self.interval[rows],
            lost,
        )

    def variance(self, influence: Floats) -> Floats:
        """The covariance of sums of rows, when each of the samples has a fixed size."""
        deviation = self.deviations(influence)
        return deviation.T @ deviation

    def deviations(self, influence: Floats) -> Floats:
        """Each row, less the mean of its own sample. The rows of the lost come last."""
        member = self._member
        means = member @ influence / member.sum(axis=1, keepdims=True)
        return np.asarray(influence - member.T @ means)

    @cached_property
    def _member(self) -> Floats:
        """Source × person: 1 where the person came from it."""
        source = np.append(self.source, np.zeros_like(self.lost))
        return np.asarray(source == np.arange(len(self.edges) + 1)[:, None], dtype=float)


class OutcomeWeights:
    """Weights by which the measured people of each `kind` stand for the random sample's own.

    Unless the ``supplement`` is to help describe them, its weights are 0.

    Attributes
    ----------
    weight
        One for each row of the sample.
    in_random_sample
        Person × kind, with the lost last: whether they are one of that kind in the random sample.
    """

    def __init__(self, sample: ODSSample, *, supplement: bool) -> None:
        kind, lost = np.append(sample.kind, sample.lost), np.ones(len(sample.lost), dtype=bool)
        used, random = np.append(~sample.extra | supplement, ~lost), np.append(~sample.extra, lost)
        self._by_kind = post_stratification(kind, used, random)
        self.weight = (self._by_kind[kind] * used)[: len(sample.time)]
        kinds = kind[:, None] == np.arange(len(self._by_kind))
        self._used, self.in_random_sample = 1.0 * kinds * used[:, None], kinds * random[:, None]

    def influence(self, by_row: Floats) -> Floats:
        """On the sums of some weighted rows, allowing for the weights' being estimated.

        A kind adds m times its mean. Those who are used move the mean, and the random sample m.
        """
        rows = np.pad(by_row, ((0, len(self._used) - len(by_row)), (0, 0)))
        mean = self._used.T @ rows / np.maximum(self._used.sum(axis=0), 1)[:, None]
        return np.asarray(rows + (self.in_random_sample / self._by_kind - self._used) @ mean)


def read_sample(
    formula: SurvivalFormula,
    data: Any,
    supplemental: str,
    sampled_from: Intervals,
    id: str | None,
    *,
    weight_up: bool = False,
) -> tuple[ODSSample, Coding]:
    """Read the rows, and check them against the design.

    People with a blank are dropped. Unless the method will ``weight_up`` the rest, the blanks in
    the random sample must not depend on the outcome. Those in a supplement only make it smaller.
    """
    edges = read_intervals(sampled_from)
    if supplemental is None:
        raise DataError("supplemental must name the column that marks the extra cases.")
    formula.right.refuse_offsets("ods")

    def read(formula: SurvivalFormula) -> _Measured:
        table = Table.of(data, [*formula.columns, supplemental, id])
        return _read_measured(formula, table, supplemental, id, edges, weight_up)

    table, outcome, extra, lost = read(formula)
    check_known_in_advance(formula, table, outcome)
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
    learn_despite_blanks(formula, table, lambda alone: read(alone).table)
    x, coding = read_covariates(formula.right, table)
    return ODSSample.of(outcome, x, coding.names, extra, edges, lost), coding


class _Measured(NamedTuple):
    """The people with every value, and the outcomes of any in the random sample to weight up."""

    table: Table
    outcome: Outcome
    extra: Bools
    lost: Outcome | None


def _read_measured(
    formula: SurvivalFormula,
    rows: Table,
    supplemental: str,
    id: str | None,
    edges: Floats,
    weight_up: bool,
) -> _Measured:
    extra = read_marks(rows, supplemental, "the supplemental cases", "the random sample")
    blanks = find_blanks(rows, formula.expressions, [id])
    table, outcome, lacking = read_people(formula, rows, blanks, id, [supplemental])
    if formula.right.strata or (outcome.entry is not None and outcome.entry.any()):
        raise DataError(
            "ods needs one baseline hazard, and everyone followed from time 0. Remove strata(...) "
            'and delayed entry. If follow-up is split into several rows, pass id="column".'
        )
    if len(table) < len(extra):
        extra = extra[table.positions]
    if extra.all():
        raise DataError(f"There is no random sample: {supplemental!r} is true in every row.")
    lost = None
    if lacking:
        blank = table.any_of(lacking)
        _refuse_the_unsampled(
            lacking, blank, extra, outcome.event & (interval_of(outcome, edges) < 0)
        )
        if weight_up:
            lost = outcome.where(blank & ~extra)
        else:
            random = {name: own[~extra] for name, own in lacking.items()}
            among = table.where(~extra), outcome.where(~extra)
            refuse_selective_blanks(*among, random, formula.right.columns, remedy=_REMEDY)
        table, outcome, extra = table.where(~blank), outcome.where(~blank), extra[~blank]
    if blanks:
        rows.without(blanks, "" if lost is None else "Others with the same outcome stand for them.")
    table = table.standing_for((~extra).astype(float), outcome.event)  # by the random sample
    return _Measured(table, outcome, extra, lost)


def _refuse_the_unsampled(
    blanks: dict[str, Bools], blank: Bools, extra: Bools, other_cases: Bools
) -> None:
    """Refuse a table with the rest of the cohort, who would pass for the random sample's losses.

    They show as blanks that spare the supplement, and not the cases outside its intervals.
    """
    share = blank[~extra].mean()

    def spared(who: Bools) -> bool:
        found, expected = blank[who].sum(), share * who.sum()
        return bool(found < expected / 2 and implausible(found, expected, (1 - share) * expected))

    if share > _MOST_BLANK and spared(extra) and not spared(other_cases):
        raise DataError(
            f"{share:.0%} of the random sample are blank in {listing(blanks)}, and few of the "
            "supplemental cases, so the table seems to hold people who were not sampled. Pass the "
            "sampled people only, or the whole cohort to cox with design=rs.design.two_phase(...)."
        )
