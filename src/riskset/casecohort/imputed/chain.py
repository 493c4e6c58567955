"""Substantive-model-compatible fully conditional specification (Bartlett and colleagues, 2015).

A cycle draws the Cox model's parameters. Then, for each column with blanks, it draws the parameters
of that column's model f, and each blank z from

    p(z) ∝ f(z | the other covariates) × L(z),    L(z) = exp(δ η(z) − Λ exp η(z)),

where δ marks a case, η is the log ratio, and Λ is the baseline hazard over the follow-up.

Refitting f to its own imputations is what makes such a chain slow when most of a column is blank.
But a non-case's L is nearly constant, and never below some c. Write L = c + (L − c), and draw which
part each non-case belongs to. Those in the first say nothing about f: it is drawn without them, and
their z is then a fresh draw from f. The chain's target is unchanged.
"""

from dataclasses import dataclass

import numpy as np

from riskset.casecohort.imputed.cohort import Cohort
from riskset.casecohort.imputed.covariates import Categorical, Continuous
from riskset.casecohort.imputed.hazard import CoxPosterior, Draw
from riskset.casecohort.imputed.matrix import moving_columns, with_offset
from riskset.casecohort.imputed.predictors import (
    Expanded,
    Regressors,
    as_predictor,
    complete_predictors,
    is_factor,
)
from riskset.core.risksets import RiskSets
from riskset.data.arrays import Bools, Floats, Ints
from riskset.data.formulas.covariates import Predictors

_TRIES_FOR_A_CASE = 4  # in a cycle; a case's L is far from flat, so more proposals are refused
_FURTHEST = 300  # a log ratio, beyond which sums could overflow


def first_codes(cohort: Cohort, rng: np.random.Generator) -> Ints:
    """Column × person: the measured values, with each blank given one of them at random."""
    codes = np.array([column.codes for column in cohort.columns], dtype=np.intp)
    for column, own in zip(cohort.columns, codes, strict=True):
        weight, blank = column.weights(cohort.case), column.blank
        own[blank] = rng.choice(own[~blank], blank.sum(), p=weight / weight.sum())
    return codes.reshape(len(cohort.columns), len(cohort.first))


@dataclass(frozen=True)
class _Group:
    """Some people, their rows, and each of those rows' person and place among the people.

    There is no ``owner`` if the rows are the people.
    """

    people: Ints
    rows: Ints
    person: Ints
    owner: Ints | None

    @classmethod
    def of(cls, people: Ints, person: Ints | None) -> "_Group":
        if person is None:
            return cls(people, people, people, None)
        place = np.full(len(person), -1)
        place[people] = np.arange(len(people))
        rows = np.flatnonzero(place[person] >= 0)
        return cls(people, rows, person[rows], place[person[rows]])

    def total(self, per_row: Floats) -> Floats:
        if self.owner is None:
            return per_row
        return np.asarray(np.bincount(self.owner, per_row, len(self.people)), dtype=float)

    def by_row(self, per_person: Ints) -> Ints:
        return per_person if self.owner is None else per_person[self.owner]

    def expected(self, exposure: Floats, log_ratio: Floats) -> Floats:
        """Each person's expected number of events, from their rows' two numbers."""
        return self.total(exposure * np.exp(np.minimum(log_ratio, _FURTHEST)))


@dataclass(frozen=True)
class _Target:
    """L − c for a group, as one column varies.

    Attributes
    ----------
    event, exposure, rest
        For each of its rows. The last is the log ratio without the terms that the column moves.
    most
        For each of its people, −log c.
    """

    group: _Group
    event: Bools
    exposure: Floats
    rest: Floats
    most: Floats

    def log_weight(self, log_ratio: Floats) -> Floats:
        """For each person, log(L − c)."""
        expected = self.group.expected(self.exposure, log_ratio)
        with np.errstate(divide="ignore"):
            above = np.log(-np.expm1(np.minimum(expected - self.most, 0)))
        return np.asarray(self.group.total(self.event * log_ratio) - expected + above)


class Chain:
    """The state of the chain. ``codes`` is column × person, and ``coded`` is for its first value.

    The auxiliary variables are in the chain's Cox model too, so that it does no harm if they
    predict the outcome.
    """

    def __init__(
        self, cohort: Cohort, coded: Predictors, codes: Ints, ties: str, rng: np.random.Generator
    ) -> None:
        self.codes, self._cohort, self._rng = codes.copy(), cohort, rng
        own = with_offset(coded.x, coded.offset)
        form = moving_columns(cohort, coded.coding, own, codes[:, cohort.person])
        self._forms = [form.moved_by(j) for j in range(len(cohort.columns))]
        self._matrix = np.asfortranarray(np.column_stack([cohort.auxiliary, own]))
        self._first_term = cohort.auxiliary.shape[1]
        one_row_each = np.array_equal(cohort.person, np.arange(len(cohort.person)))
        self._person = None if one_row_each else cohort.person
        self._blank = [_Group.of(np.flatnonzero(c.blank), self._person) for c in cohort.columns]
        factors = [is_factor(column, coded.coding) for column in cohort.columns]
        self.as_predictors = list(map(as_predictor, cohort.columns, factors))
        self.complete = complete_predictors(cohort, coded)
        self._imputed = [
            table[own].T.copy() for table, own in zip(self.as_predictors, codes, strict=True)
        ]
        self._regressors = self._gather_regressors()
        self._models = [self._start(j, factor) for j, factor in enumerate(factors)]
        risk_sets = RiskSets.of(cohort.outcome, coded.stratum)
        self._cox = CoxPosterior(risk_sets, self._matrix, self._first_term + form.moving, ties)

    def cycle(self) -> Floats:
        """Draw everything once. Give the formula's coefficients for the values it began with."""
        draw = self._cox.draw(self._matrix, self._rng)
        for j in range(len(self._models)):
            self._impute(j, draw)
        return self._cox.mode[self._first_term :]

    def _gather_regressors(self) -> list[Regressors]:
        shared: dict[bytes, Expanded] = {}
        regressors = []
        for j, column in enumerate(self._cohort.columns):
            blanks = column.blank.tobytes()
            if blanks not in shared:
                shared[blanks] = Expanded.of(self.complete, column.blank, column.name)
            others = self._imputed[:j] + self._imputed[j + 1 :]
            regressors.append(Regressors(shared[blanks], others))
        return regressors

    def _start(self, j: int, factor: bool) -> Continuous | Categorical:
        """Fit a column's model to the measured people, with weights, and impute from that."""
        column, x, blank = self._cohort.columns[j], self._regressors[j], self._blank[j].people
        known, weight = x.of_measured(), column.weights(self._cohort.case)
        model: Continuous | Categorical
        if factor:
            model = Categorical(column, known, x.block, weight)
        else:
            model = Continuous(column, known, x.block, weight, alone=len(self._cohort.columns) == 1)
        model.state[blank] = model.propose(model.prepare(x).take(blank, axis=1), self._rng)
        self._record(j, model)
        return model

    def _record(self, j: int, model: Continuous | Categorical) -> None:
        """Bring the codes, the predictors and the matrix up to date with a column's new values."""
        blank, form = self._blank[j], self._forms[j]
        self.codes[j][blank.people] = model.codes(model.state.take(blank.people))
        if len(self.codes) > 1:
            self._imputed[j][:] = self.as_predictors[j].take(self.codes[j], axis=0).T
        values = form.at(blank.rows, self._codes_in(j, blank))
        for position, own in zip(self._first_term + form.moving, values.T, strict=True):
            self._matrix[:, position][blank.rows] = own

    def _codes_in(self, j: int, group: _Group) -> Ints:
        """The codes that column j's form reads, in a group's rows."""
        return np.array([self.codes[k].take(group.person) for k in self._forms[j].reads])

    def _impute(self, j: int, draw: Draw) -> None:
        """Draw one column's parameters, and then its blanks."""
        model, blank, x = self._models[j], self._blank[j], self._regressors[j]
        moving = self._first_term + self._forms[j].moving
        beta, log_ratio = draw.beta[moving], self._matrix @ draw.beta - draw.shift
        rest = log_ratio - np.dot(self._matrix[:, moving], beta)

        exposure, case = draw.exposure.take(blank.rows), self._cohort.case.take(blank.people)
        highest = self._forms[j].highest(blank.rows, self._codes_in(j, blank), j, beta)
        most = blank.expected(exposure, rest.take(blank.rows) + highest)  # which is −log c
        most[case] = np.inf
        gap = most - blank.expected(exposure, log_ratio.take(blank.rows))
        is_silent = self._rng.standard_exponential(len(gap)) > gap
        silent, telling = blank.people[is_silent], np.flatnonzero(~is_silent)
        model.update(x, blank.people[telling], self._rng)
        prepared = model.prepare(x)
        model.state[silent] = model.propose(prepared.take(silent, axis=1), self._rng)

        for who, tries in ((telling[~case[telling]], 1), (np.flatnonzero(case), _TRIES_FOR_A_CASE)):
            if len(who):
                group = _Group.of(blank.people[who], self._person)
                rows, event = group.rows, self._cohort.outcome.event
                target = _Target(group, event[rows], draw.exposure[rows], rest[rows], most[who])
                present, own = target.log_weight(log_ratio[rows]), prepared[:, group.people]
                for _ in range(tries):
                    present = self._try(j, target, own, beta, present)
        self._record(j, model)

    def _try(
        self, j: int, target: _Target, prepared: Floats, beta: Floats, present: Floats
    ) -> Floats:
        """One Metropolis step for each person, proposing from f. Give their new log weights.

        Rejection sampling, the usual choice, needs a bound on L and any number of tries.
        """
        model, form, group = self._models[j], self._forms[j], target.group
        state = model.propose(prepared, self._rng)
        codes = self._codes_in(j, group)
        codes[form.reads.searchsorted(j)] = group.by_row(model.codes(state))
        proposed = target.log_weight(target.rest + np.dot(form.at(group.rows, codes), beta))
        accepted = proposed > present - self._rng.standard_exponential(len(present))
        model.state[group.people[accepted]] = state[accepted]
        return np.where(accepted, proposed, present)
