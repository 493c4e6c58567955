"""What the checks share: the cohort on the samplers' scale, its weights, and their findings."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd

from riskset.bayes.checks.augmented_score import (
    CohortScore,
    Columns,
    WorkingModel,
    estimate_weights,
)
from riskset.bayes.cohort import SortedCohort
from riskset.bayes.flexible.patterns import NO_AMOUNT
from riskset.bayes.reading import CaseCohortData
from riskset.data.arrays import Bools, Floats, Ints
from riskset.data.errors import warn

# When the model is right, at most 10% of fits may warn. Two of the ten points are held back for the
# error in the tests' large-sample approximations, and one covers the checks with fixed thresholds.
SHARED_BUDGET = 0.07


class NotRunError(Exception):
    """The reason why a check cannot be made of these data."""


@dataclass(frozen=True)
class Finding:
    """One test, or with no statistic the reason why there is none.

    Attributes
    ----------
    level
        The p-value below which it warns. It is NaN until the budget is shared, and for a check
        that judges the statistic itself.
    message
        What to tell the user if it warns.
    profile
        What the diagnostic plot shows of it: ``x``, and ``y`` with its ``se``.
    """

    check: str
    term: str = ""
    statistic: float = np.nan
    p: float = np.nan
    level: float = np.nan
    warned: bool = False
    note: str = ""
    message: str = ""
    profile: Mapping[str, Floats] | None = field(default=None, compare=False)

    def at_level(self, level: float) -> "Finding":
        """Judge the p-value."""
        return replace(self, level=level, warned=bool(self.p < level))


def share_budget(findings: Sequence[Finding]) -> list[Finding]:
    """Give each check that ran an equal share, and divide that among its tests (Bonferroni)."""
    waiting = [f.check for f in findings if np.isnan(f.level) and not np.isnan(f.p)]
    return [
        f.at_level(SHARED_BUDGET / len(set(waiting)) / waiting.count(f.check))
        if np.isnan(f.level) and not np.isnan(f.p)
        else f
        for f in findings
    ]


class Report(NamedTuple):
    """Everything that the checks of one fit found."""

    findings: Sequence[Finding]

    def table(self) -> pd.DataFrame:
        """A row for each finding."""
        columns = ["check", "term", "statistic", "p", "level", "warned", "note"]
        return pd.DataFrame(
            [[getattr(f, c) for c in columns] for f in self.findings], None, columns
        )

    def worst(self) -> list[Finding]:
        """Each check's strongest finding."""
        chosen: dict[str, Finding] = {}
        for finding in sorted(
            self.findings, key=lambda f: (not f.warned, np.nan_to_num(f.p, nan=2))
        ):
            chosen.setdefault(finding.check, finding)
        return [chosen[check] for check in dict.fromkeys(f.check for f in self.findings)]

    def warn(self) -> None:
        """Give one warning for each check that failed."""
        for finding in self.worst():
            if finding.warned:
                warn(finding.message)


_FEWEST = 30  # measured cases, and measured non-cases, for a large-sample test
_PER_COLUMN = 3  # and this many of each for every term and auxiliary variable
_FEWEST_VALUES = 6  # of a term whose shape is tested
_BANDS = 8  # in a plot


@dataclass(frozen=True)
class Evidence:
    """Arrays are in the table's order, and β is the posterior mean on the standard scale.

    Attributes
    ----------
    auxiliary_names
        One for each column of the study's auxiliary variables.
    design_weight
        The weights of the measured under the user's design, if there is one.
    """

    study: CaseCohortData
    cohort: SortedCohort
    beta: Floats
    auxiliary_names: tuple[str, ...]
    design_weight: Floats | None

    @cached_property
    def z(self) -> Floats:
        """The measured people's expensive terms, standardised."""
        q = self.cohort.q
        return (self.study.z - self.cohort.centre[:q]) / self.cohort.scale[:q]

    @cached_property
    def known(self) -> Floats:
        """Everyone's cheap terms and then their auxiliary variables, standardised."""
        study, cohort = self.study, self.cohort
        w = (study.w - cohort.centre[cohort.q :]) / cohort.scale[cohort.q :]
        return np.hstack([w, _standardised(study.auxiliary)])

    @property
    def known_names(self) -> tuple[str, ...]:
        """The names of those columns."""
        return self.cohort.names[self.cohort.q :] + self.auxiliary_names

    def as_given(self, column: int) -> Floats:
        """One of those columns in its own units."""
        cheap = self.study.w.shape[1]
        return (
            self.study.w[:, column] if column < cheap else self.study.auxiliary[:, column - cheap]
        )

    @property
    def case(self) -> Bools:
        """Which of the measured are cases."""
        return self.study.risk_sets.event[self.study.measured]

    @cached_property
    def weights(self) -> Floats:
        """Everyone's, as if they had been measured."""
        weights = estimate_weights(self.study)
        if self.design_weight is not None:
            weights[self.study.measured] = self.design_weight
        return weights

    @property
    def weight(self) -> Floats:
        """Each measured person's."""
        return self.weights[self.study.measured]

    @cached_property
    def bends(self) -> dict[int, Floats]:
        """For each continuous expensive term, hinges at the tertiles of the measured."""
        bends = {}
        for j, column in enumerate(self.z.T):
            values = np.unique(column)
            if len(values) >= _FEWEST_VALUES and j not in self.interactions:
                inside = column[(column > values[0]) & (column < values[-1])]
                low, high = np.quantile(inside, [1 / 3, 2 / 3])
                hinges = np.column_stack([low - column, column - high]).clip(min=0)
                bends[j] = _standardised(hinges)
        return bends

    @cached_property
    def interactions(self) -> dict[int, tuple[Floats, Floats]]:
        """Each expensive column that has a cheap factor: that factor, and the measured rest."""
        patterns = self.study.patterns
        if patterns is None:
            return {}
        found = {}
        for j, by_pattern in enumerate(np.moveaxis(patterns.multipliers, 2, 0)):
            if np.ptp(by_pattern, axis=1).any():
                cheap = by_pattern[np.argmax(np.abs(by_pattern).sum(axis=1))]
                rest = (by_pattern @ cheap / (cheap @ cheap))[patterns.pattern]
                if patterns.amount_of[j] != NO_AMOUNT:
                    rest *= patterns.amounts[:, patterns.amount_of[j]]
                found[j] = cheap, rest
        return found

    def _columns(self) -> Columns:
        """The expensive terms and their bends."""
        base = np.hstack([self.z, *self.bends.values()])
        shape = len(self.known), base.shape[1]
        multiplier, offset = np.ones(shape), np.zeros(shape)
        for j, (cheap, rest) in self.interactions.items():
            base[:, j] = (rest - rest.mean()) / rest.std()
            multiplier[:, j] = cheap * rest.std() / self.cohort.scale[j]
            offset[:, j] = (cheap * rest.mean() - self.cohort.centre[j]) / self.cohort.scale[j]
        return Columns(base, multiplier, offset)

    @cached_property
    def terms(self) -> Ints:
        """Where the model's terms are in the score, whose columns are z, bends and ``known``."""
        q, bends = self.cohort.q, 2 * len(self.bends)
        return np.append(np.arange(q), np.arange(q, len(self.beta)) + bends)

    @cached_property
    def score(self) -> CohortScore:
        """The design-based score of the terms, their bends and the auxiliary variables."""
        study, at_risk = self.study, self.study.risk_sets.first < self.study.risk_sets.stop
        fewest = max(_FEWEST, _PER_COLUMN * (self.cohort.q + self.known.shape[1]))
        if min(self.case.sum(), (at_risk[study.measured] & ~self.case).sum()) < fewest:
            raise NotRunError(f"it needs {fewest} measured cases and as many measured non-cases")
        columns = self._columns()
        width = columns.base.shape[1]
        beta = np.zeros(width + self.known.shape[1])
        beta[self.terms] = self.beta
        working = WorkingModel.of(columns, self.known, study.measured, self.weight, beta[:width])
        return CohortScore.of(
            study.risk_sets, study.measured, self.weights, working, self.known, beta
        )

    @cached_property
    def marker(self) -> Floats:
        """β₁'Z for the measured: all that the likelihood sees of the expensive terms."""
        return self.z @ self.beta[: self.cohort.q]

    @cached_property
    def untilted_marker(self) -> tuple[Floats, Floats]:
        """The marker less what the outcome says of it, and the precision of each value.

        Cases have high markers, and people at high risk who survive have low ones, so among the
        measured even a straight mean looks bent. If the marker is normal with variance σ², Stein's
        lemma shows that subtracting σ² times the martingale residual leaves its mean in the cohort,
        however people were sampled. The variance of what is left is σ² + σ⁴ × expected events.
        """
        score, working, q = self.score, self.score.working, self.cohort.q
        residuals = working.residuals - working.total(working.chances)[self.study.measured]
        residual = residuals[:, :q] @ self.beta[:q]
        variance = np.average(residual**2, weights=self.weight)
        precision = 1 / (1 + variance * score.predicted[self.study.measured])
        return self.marker - variance * (self.case - score.expected), precision


def bands(values: Floats) -> tuple[Ints, Floats]:
    """Cut values into groups for a plot: each one's group, and each group's median."""
    ordered = np.sort(values)
    cuts = np.unique(ordered)
    if len(cuts) > _BANDS:  # the tails get narrow bands, since that is where a model fails
        cuts = np.quantile(ordered, [0.04, 0.12, 0.3, 0.5, 0.7, 0.88, 0.96])
    band = np.searchsorted(cuts, values)
    sizes = np.bincount(band)
    band, sizes = (np.cumsum(sizes > 0) - 1)[band], sizes[sizes > 0]
    starts = np.cumsum(sizes) - sizes
    return band, (ordered[starts + (sizes - 1) // 2] + ordered[starts + sizes // 2]) / 2


def _standardised(columns: Floats) -> Floats:
    centred = columns - columns.mean(axis=0)
    return np.asarray(centred / np.where(np.ptp(columns, axis=0) > 0, centred.std(axis=0), np.inf))
