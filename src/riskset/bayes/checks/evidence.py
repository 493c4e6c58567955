"""What the checks share: the cohort on the samplers' scale, its weights and its score."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import special

from riskset.bayes.checks.augmented_score import (
    CohortScore,
    Columns,
    Quadrature,
)
from riskset.bayes.checks.findings import NotRunError
from riskset.bayes.cohort import SortedCohort
from riskset.bayes.flexible.patterns import NO_AMOUNT
from riskset.bayes.reading import CaseCohortData
from riskset.data.arrays import Bools, Floats, Ints
from riskset.design.phases import post_stratification
from riskset.missing.working_model import WorkingModel

_FEWEST = 30  # measured cases, and measured non-cases, for a large-sample test
_PER_COLUMN = 3  # and this many of each for every term and auxiliary variable
_FEWEST_VALUES = 6  # of a term whose shape is tested
_BANDS = 8  # in a plot


@dataclass(frozen=True)
class Evidence:
    """Arrays are in the table's order, and β is the posterior mean on the standard scale.

    Attributes
    ----------
    design_weight
        The weights of the measured under the user's design, if there is one.
    """

    study: CaseCohortData
    cohort: SortedCohort
    beta: Floats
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
        return self.cohort.names[self.cohort.q :] + self.study.auxiliary_names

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
        quadrature = Quadrature.of(columns, self.known, study.measured, self.weight, beta[:width])
        return CohortScore.of(
            study.risk_sets, study.measured, self.weights, quadrature, self.known, beta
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
        score, quadrature, q = self.score, self.score.quadrature, self.cohort.q
        residuals = quadrature.residuals - quadrature.total(quadrature.chances)[self.study.measured]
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


_EVIDENT = 0.01  # the p-value below which sampling is taken to depend on a column
_GROUPS = 5  # into which a column is cut for that test
_MOST_FITTED = 4000  # of the measured, and of the unmeasured, to whom the chances are fitted


def estimate_weights(study: CaseCohortData) -> Floats:
    """How many people each person stands for, or would have stood for if measured."""
    risk_sets = study.risk_sets
    deaths = np.bincount(risk_sets.stop[risk_sets.event] - 1)
    # A control's chance of being drawn grows with the Nelson-Aalen hazard of their follow-up.
    exposure = risk_sets.sum_while_at_risk(deaths / risk_sets.sum_at_risk(np.ones(len(study.w))))
    at_risk = exposure > 0
    log_exposure = np.log(np.where(at_risk, exposure, 1))
    known = np.column_stack([log_exposure, study.w, study.auxiliary, *study.design.values()])
    odds, measured = np.zeros(len(known)), study.measured
    for group in (risk_sets.event, at_risk & ~risk_sets.event):
        if measured[group].any() and not measured[group].all():
            odds[group] = _odds_unmeasured(known[group], measured[group])
    case = risk_sets.event.astype(np.intp)
    return 1 + odds * post_stratification(case, odds * measured, at_risk & ~measured)[case]


def _odds_unmeasured(known: Floats, measured: Bools) -> Floats:
    """The odds up to a constant, by a penalised logistic regression on the columns that matter."""
    known = known[:, [_predicts(column, measured) for column in known.T]]
    if not known.size:
        return np.ones(len(measured))
    # Thinning either side moves only the intercept.
    rows = np.concatenate([_thinned(measured), _thinned(~measured)])
    model = WorkingModel(known[rows], 1 - measured[rows], known[rows, :0], np.ones(len(rows)))
    log_odds = model.log_odds(known)[:, 1]
    return np.asarray(np.exp(np.minimum(log_odds, log_odds[measured].max())))


def _predicts(column: Floats, measured: Bools) -> bool:
    """Pearson's test of whether the share measured differs between groups of the column."""
    cuts = np.unique(column)
    if len(cuts) > _GROUPS:
        cuts = np.quantile(column, np.arange(1, _GROUPS) / _GROUPS)
    group, share = np.searchsorted(cuts, column), measured.mean()
    size, count = np.bincount(group), np.bincount(group, measured)
    size, count = size[size > 0], count[size > 0]
    if len(size) == 1:
        return False
    chi2 = np.sum((count - share * size) ** 2 / size) / (share * (1 - share))
    return bool(special.chdtrc(len(size) - 1, chi2) < _EVIDENT)


def _thinned(who: Bools) -> Ints:
    rows = np.flatnonzero(who)
    if len(rows) <= _MOST_FITTED:
        return rows
    return rows[np.linspace(0, len(rows) - 1, _MOST_FITTED).astype(np.intp)]
