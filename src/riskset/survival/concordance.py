"""Harrell's C of a Cox fit under its design, and its gain over another fit."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from scipy import special

from riskset.core.results import Printed
from riskset.data.arrays import Floats, Ints
from riskset.data.errors import ConvergenceWarning, DataError, check_level, counted, warn
from riskset.data.frames import float_table, text_index
from riskset.data.histories import refuse_if_split
from riskset.data.outcome import Outcome
from riskset.survival.baseline import CoxHazards
from riskset.survival.pairs import Pairs

if TYPE_CHECKING:
    from matplotlib.axes import Axes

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
        from riskset.plots.assessment import concordances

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
    estimate, influence = np.array(values), hazards.influence_of_rows(np.column_stack(by_row))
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
