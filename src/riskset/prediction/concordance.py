"""Harrell's C of a Cox fit under its design, and its gain over another model's.

A pair is a case and someone of the same stratum who is seen to outlast it: at risk at the case's
time, and without an event at that time. It has the product of their weights. It scores 1 if the
case has the higher risk, −1 if the lower, and 0 if they tie. Somers' D is the pairs' mean score,
and C = (1 + D) / 2.

The rows and weights are those of the fit's baseline hazard, here and in `calibration`. A Prentice
fit is therefore judged with its sample weighted up to the cohort, and an augmented fit on its
sample alone. A gain scores both models on the rows of the fit with the marker, so one design gives
its variance.
"""

from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Self

import numpy as np
import pandas as pd
from scipy import special

from riskset.core.risk_sets import RiskSets
from riskset.data.arrays import Floats, Ints, float_table, text_index
from riskset.data.errors import ConvergenceWarning, DataError, check_level, counted, warn
from riskset.data.histories import refuse_if_split
from riskset.data.outcome import Outcome
from riskset.inference.printing import Printed
from riskset.prediction.baseline_hazard import CoxHazards

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_ROUNDING = 1e-12  # matrix products can give equal rows results that differ in the last digit


def ranks_of(values: Floats) -> Ints:
    """Number the distinct values from 0. Those that differ only by rounding are the same."""
    order = np.argsort(values)
    ordered = values[order]
    rises = np.diff(ordered) > _ROUNDING * np.maximum(np.abs(ordered[1:]), 1)
    rank = np.empty(len(values), dtype=np.intp)
    rank[order] = np.append(0, np.cumsum(rises))
    return rank


@dataclass(frozen=True)
class Pairs:
    """The pairs of some rows, which are sorted by their last event time.

    Attributes
    ----------
    outlasting
        The risk sets without their own cases.
    partners
        For each row, the weight of all those with whom it makes a pair.
    """

    outlasting: RiskSets
    cases: Ints
    weight: Floats
    partners: Floats

    @classmethod
    def of(cls, risk_sets: RiskSets, weight: Floats) -> Self:
        """Find the pairs, which do not depend on the model."""
        outlasting = replace(risk_sets, stop=risk_sets.stop - risk_sets.event)
        if not (outlasting.first < outlasting.stop).any():
            raise DataError(
                "Nobody is seen to outlast a case, so there is no pair to compare. Record the "
                "times more finely, or merge strata."
            )
        cases = np.flatnonzero(risk_sets.event)
        time = outlasting.stop[cases]
        events = np.bincount(time, weight[cases]).astype(float)
        partners = outlasting.sum_while_at_risk(events)
        partners[cases] += outlasting.sum_at_risk(weight)[time]
        return cls(outlasting, cases, weight, partners)

    def concordance(self, log_ratio: Floats) -> tuple[float, Floats]:
        """C, and its derivative in the log of each row's weight."""
        scores = self._scores(ranks_of(log_ratio))
        both_ends = self.weight @ self.partners  # each pair is counted from its two rows
        somers = self.weight @ scores / both_ends
        influence = self.weight * (scores - somers * self.partners) / both_ends
        return float(1 + somers) / 2, influence

    def _scores(self, rank: Ints) -> Floats:
        """For each row, the sum of its pairs' scores, weighted by its partners."""
        from riskset.prediction.fenwick_tree import lower_less_higher

        sets, cases, ranks = self.outlasting, self.cases, int(rank.max()) + 1
        joining, leaving = sets.orders
        time = np.concatenate([sets.first[joining], sets.stop[leaving]])
        order = np.argsort(time, kind="stable")
        time, row = time[order], np.concatenate([joining, leaving])[order]
        sign = np.where(order < len(joining), 1.0, -1.0)

        changes = time, rank[row], sign * self.weight[row]
        events = sets.stop[cases], rank[cases], self.weight[cases]
        # A row outlasts the cases before it leaves, but for those before it joined.
        earlier = lower_less_higher(*events, time - 1, rank[row], ranks)
        scores = np.bincount(row, sign * earlier, len(rank)).astype(float)
        scores[cases] += lower_less_higher(*changes, sets.stop[cases], rank[cases], ranks)
        return scores


_FEW_EVENTS = 10
_BASE_C_AND_GAIN = np.array([[1.0, 0.0, -1.0], [0.0, 1.0, 1.0]])


@dataclass(frozen=True, repr=False, eq=False, kw_only=True)
class ConcordanceResult(Printed):
    """Harrell's C, or its gain, as a fit's ``concordance`` or ``concordance_gain`` returns it.

    Attributes
    ----------
    estimate : float
        C, or the gain in C.
    se : float
        Its standard error, which includes that of any sampling design.
    lower, upper : float
        Its normal interval, cut off at the least and greatest possible values.
    level : float
        The level of the interval.
    """

    estimate: float
    se: float
    lower: float
    upper: float
    level: float
    _table: pd.DataFrame
    _lines: tuple[str, ...]

    def summary(self) -> pd.DataFrame:
        """The estimates as a table.

        Returns
        -------
        pandas.DataFrame
            ``estimate``, ``se``, ``lower`` and ``upper``, in the row ``"C"``. For a gain, the rows
            are ``"base"``, ``"C"`` and ``"gain"``, all for the same people.
        """
        return self._table.copy()

    def plot(self, *, ax: "Axes | None" = None) -> "Axes":
        """Draw C with its interval, below the base model's if there is one.

        Parameters
        ----------
        ax
            The Matplotlib axes to draw on; by default a new figure's.
        """
        from riskset.plots.diagnostics import concordances

        return concordances(self._table, self.level, ax)

    def _heading(self) -> list[str]:
        return list(self._lines)

    def _printed(self) -> pd.DataFrame:
        text = self._table.rename_axis(None).map("{:.4f}".format)
        interval = {f"{100 * self.level:g}% interval": text["lower"] + " to " + text["upper"]}
        return text[["estimate", "se"]].assign(**interval)


def concordance(
    hazards: CoxHazards, base: CoxHazards | None, level: float, heading: list[str]
) -> ConcordanceResult:
    """C for a fit's own rows, and its gain over the base model's C for the same rows."""
    check_level(level)
    fit = hazards.baseline[0]
    log_ratios = [_log_ratios(hazards)]
    if base is not None:
        log_ratios.insert(0, _log_ratios(base)[_places_in(base, hazards)])
    pairs = Pairs.of(fit.point.model.risk_sets, fit.point.model.risk_weight)
    _warn_if_doubtful(hazards, base)

    values, by_row = zip(*(pairs.concordance(own[fit.order]) for own in log_ratios), strict=True)
    estimate = np.array(values)
    influence = hazards.influence_of_rows(fit.unsorted(np.column_stack(by_row)))
    names, least = ["C"], [0]
    if base is not None:
        estimate, influence = estimate @ _BASE_C_AND_GAIN, influence @ _BASE_C_AND_GAIN
        names, least = ["base", "C", "gain"], [0, 0, -1]
    se = influence.se()
    margin = special.ndtri((1 + level) / 2) * se
    lower, upper = np.maximum(estimate - margin, least), np.minimum(estimate + margin, 1)
    columns = {"estimate": estimate, "se": se, "lower": lower, "upper": upper}
    table = float_table(columns, text_index(names, "term"))
    last = {name: float(values[-1]) for name, values in columns.items()}
    lines = (*heading, hazards.follow_up.describe())
    return ConcordanceResult(**last, level=level, _table=table, _lines=lines)


def _log_ratios(hazards: CoxHazards) -> Floats:
    """For the rows in the table's order. Those who are in no risk set have a filler."""
    fit = hazards.baseline[0]
    model = fit.point.model
    return fit.unsorted(model.x @ fit.point.beta + (0 if model.offset is None else model.offset))


def _places_in(base: CoxHazards, hazards: CoxHazards) -> Ints:
    """Where each of a fit's rows is among the base model's, which must have the same pairs."""
    ours, theirs = hazards.follow_up, base.follow_up
    if not ours.table.labels.equals(theirs.table.labels):
        raise DataError(
            "The two fits were given different tables. Give both the same one, in the same order."
        )
    places = theirs.table.positions.get_indexer(ours.table.positions)
    ours.table.refuse(
        places < 0,
        "The base model lacks people whom this fit has,",
        "Call concordance_gain on the fit with the marker, and pass the fit without it. If each "
        "has blanks of its own, make this fit's marker blank in those rows too.",
    )
    if not _same_outcome(ours.outcome, theirs.outcome, places):
        raise DataError("The two fits have different outcomes. Give both the same Surv(...).")
    strata = [{term.text for term in fit.coding.terms.strata} for fit in (hazards, base)]
    if strata[0] != strata[1]:
        raise DataError(
            "The two fits have different strata, and so compare different pairs. Give both the "
            "same strata(...)."
        )
    return np.asarray(places)


def _same_outcome(ours: Outcome, theirs: Outcome, places: Ints) -> bool:
    same_times = np.allclose(_times(ours), _times(theirs)[places], rtol=1e-8, atol=0)
    return same_times and np.array_equal(ours.event, theirs.event[places])


def _times(outcome: Outcome) -> Floats:
    entry = np.zeros(len(outcome.exit)) if outcome.entry is None else outcome.entry
    return np.column_stack([entry, outcome.exit])


def _warn_if_doubtful(hazards: CoxHazards, base: CoxHazards | None) -> None:
    follow_up = hazards.follow_up
    if follow_up.unit is None and not hazards.robust:  # a robust fit has already said so
        refuse_if_split(follow_up.outcome)
    if any(fit.baseline[0].diverged.any() for fit in (hazards, base) if fit is not None):
        warn(
            "A coefficient has no finite estimate, so C flatters the model and its interval is too "
            "narrow. Merge levels or remove the term.",
            ConvergenceWarning,
        )
    if (events := int(follow_up.outcome.event.sum())) < _FEW_EVENTS:
        warn(f"With only {counted(events, 'event')}, the interval for C may be too narrow.")
