"""A Cox fit's predicted risks beside those observed, in groups of the cohort."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from riskset.data.arrays import Floats, Ints
from riskset.data.errors import DataError, check_count, check_level, listing, warn
from riskset.design.cohort_index import CohortIndex
from riskset.design.horvitz_thompson import Weighting
from riskset.design.measure import Measured
from riskset.design.phases import KnownChances
from riskset.formula.new_people import People
from riskset.inference.printing import Printed
from riskset.inference.probability_intervals import risk_columns
from riskset.prediction.baseline_hazard import CoxHazards
from riskset.prediction.concordance import ranks_of
from riskset.prediction.observed_risk import Transitions
from riskset.prediction.standardisation import Cohorts, FollowUp

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_GROUPS = 50


@dataclass(frozen=True, repr=False, eq=False, kw_only=True)
class CalibrationResult(Printed):
    """Predicted and observed risks, as a fit's ``calibration`` returns them.

    Attributes
    ----------
    time : float
        The time by which the risks are counted.
    level : float
        The level of the intervals.
    """

    time: float
    level: float
    _table: pd.DataFrame
    _lines: tuple[str, ...]

    def summary(self) -> pd.DataFrame:
        """A row for each group, from the lowest predicted risk to the highest.

        Returns
        -------
        pandas.DataFrame
            The people ``measured``, their ``events`` by the time, and the ``people`` of the cohort
            for whom they stand; their ``lowest``, ``highest`` and mean ``predicted`` risk; and the
            ``observed`` risk with its ``se`` and the log-log limits ``lower`` and ``upper``.
        """
        return self._table.copy()

    def plot(self, *, ax: "Axes | None" = None) -> "Axes":
        """Draw each group's observed risk and its interval against its predicted risk.

        Parameters
        ----------
        ax
            The Matplotlib axes to draw on; by default a new figure's.
        """
        from riskset.plots.diagnostics import calibration_plot

        return calibration_plot(self._table, self.time, self.level, ax)

    def _heading(self) -> list[str]:
        return list(self._lines)

    def _printed(self) -> pd.DataFrame:
        counts = self._table[["measured", "events", "people"]].map("{:,.0f}".format)
        risks = self._table.loc[:, "predicted":].map("{:.4f}".format)
        interval = {f"{100 * self.level:g}% interval": risks["lower"] + " to " + risks["upper"]}
        return counts.join(risks[["predicted", "observed"]]).assign(**interval)


def calibration(
    hazards: CoxHazards, time: Any, groups: int, level: float, formula: str
) -> CalibrationResult:
    """Group a fit's own people by their predicted risk, and estimate each group's real one."""
    check_level(level)
    check_count("groups", groups, 1)
    if groups > _MOST_GROUPS:
        raise DataError(f"groups must be at most {_MOST_GROUPS}, not {groups}. Ten is usual.")
    follow_up = hazards.follow_up
    cohort = Cohorts.of(hazards.coding, follow_up, [{}])
    (people,) = cohort.people
    when, *others = hazards.read_window(time, None, people).times.tolist()
    if others:
        raise DataError(f"Give one time, not {time!r}. Call calibration once for each.")
    ended = follow_up.outcome.event & (follow_up.outcome.exit <= when)
    if not ended.any():
        raise DataError(f"Nobody has had the event by {when:g}. Give a later time.")

    predicted, first = _predicted(hazards, people, when), cohort.first_rows()
    weight = hazards.weight
    group = _equal_groups(predicted, weight * first, groups)
    observed, by_row = _observed(follow_up, weight, group, when)
    risks = risk_columns(observed, hazards.influence_of_rows(by_row).se(), level)
    size, spans = np.bincount(group, weight * first), _spans(predicted, group)
    columns = {
        "measured": np.bincount(group[first]),
        "events": np.bincount(group, ended).astype(int),
        "people": size,
        "lowest": spans[0],
        "highest": spans[1],
        "predicted": np.bincount(group, weight * first * predicted) / size,
        "observed": risks.pop("risk"),
    }
    table = pd.DataFrame(_with_gaps(columns | risks), pd.RangeIndex(1, len(size) + 1, name="group"))
    lines = f"Calibration of the risks by {when:g}", formula, follow_up.describe()
    return CalibrationResult(time=when, level=level, _table=table, _lines=lines)


def _predicted(hazards: CoxHazards, people: People, time: float) -> Floats:
    baselines = [hazards.hazard(stratum) for stratum in range(people.stratum.max() + 1)]
    cumulative = np.array([hazard.jumps[hazard.times <= time].sum() for hazard in baselines])
    return np.asarray(
        -np.expm1(-cumulative[people.stratum] * hazards.ratios(people.x, people.offset))
    )


def _spans(risk: Floats, group: Ints) -> tuple[Floats, Floats]:
    """Each group's lowest and highest risk."""
    lowest, highest = np.ones(group.max() + 1), np.zeros(group.max() + 1)
    np.minimum.at(lowest, group, risk)
    np.maximum.at(highest, group, risk)
    return lowest, highest


def _equal_groups(risk: Floats, weight: Floats, groups: int) -> Ints:
    """Cut at the weighted quantiles. People with one risk go together, where their middle falls."""
    rank = ranks_of(risk)
    share = np.bincount(rank, weight) / weight.sum()
    middle = np.cumsum(share) - share / 2
    group = np.minimum(np.floor(groups * middle + 1e-9), groups - 1)
    return np.asarray(np.unique(group, return_inverse=True)[1][rank])


def _observed(
    follow_up: FollowUp, weight: Floats, group: Ints, time: float
) -> tuple[Floats, Floats]:
    """Each group's Kaplan-Meier risk, and row × group: each row's influence on it."""
    row = np.arange(len(weight))
    cohort_index = CohortIndex(len(row), row, len(row), np.zeros(0))
    weighting = Weighting(cohort_index, (KnownChances("weights", cohort_index, 1 / weight),))
    sample = Measured(follow_up.table, follow_up.outcome, row, weighting)
    cause = (follow_up.outcome.event & (follow_up.outcome.exit <= time)).astype(np.intp)
    risk, by_row = np.zeros(group.max() + 1), np.zeros((len(row), group.max() + 1))
    for g in range(len(risk)):
        rows = np.flatnonzero(group == g)
        steps = Transitions.of(sample, cause, rows)
        if len(steps.time):
            at_the_end = (steps.time == steps.time[-1]).astype(float)[:, None]
            risk[g] = 1 - steps.survival[-1]
            by_row[rows, g] = steps.contributions(0, at_the_end)[:, 0]
        if not steps.count_at_risk(np.array([time])).any() and risk[g] < 1:
            risk[g] = np.nan
    return risk, by_row


def _with_gaps(columns: dict[str, Any]) -> dict[str, Any]:
    """Blank the errors that cannot be estimated, and say why."""
    unseen, certain = np.isnan(columns["observed"]), np.isin(columns["observed"], [0, 1])
    number = np.arange(len(unseen)) + 1
    if unseen.any():
        warn(
            f"Nobody in group {listing(number[unseen].tolist())} is under follow-up at that "
            "time, so the observed risk is blank. Use fewer groups or another time."
        )
    if certain.any():
        warn(
            f"The observed risk is 0 or 1 in group {listing(number[certain].tolist())}, so it "
            "has no interval. Use fewer groups."
        )
    errors = ("se", "lower", "upper")
    return columns | {name: np.where(unseen | certain, np.nan, columns[name]) for name in errors}
