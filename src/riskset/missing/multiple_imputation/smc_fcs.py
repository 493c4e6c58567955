"""Substantive-model-compatible fully conditional specification (Bartlett et al., 2015).

A cycle draws the Cox model's parameters. With a flat prior for the log of each jump of the
baseline, the coefficients have the partial likelihood. Given them, a jump is Breslow's times a
standard exponential draw. Then, for each column with blanks, it draws the parameters of that
column's model f, and each blank z from

    p(z) ∝ f(z | the other covariates) × L(z),    L(z) = exp(δ η(z) − Λ exp η(z)),

where δ marks a case, η is the log ratio, and Λ is the baseline hazard over the follow-up.

Refitting f to its own imputations is what makes such a chain slow when most of a column is blank.
But a non-case's L is nearly constant, and never below some c. Write L = c + (L − c), and draw which
part each non-case belongs to. Those in the first say nothing about f: it is drawn without them, and
their z is then a fresh draw from f. The chain's target is unchanged.

In a design's sample, a blank has that same distribution given the outcome, since the design chose
people by what is known of them. But f and the Cox model are the cohort's, and the sample has too
many cases. So both are fitted with the design's weights. A weighted likelihood is no posterior: its
curvature takes a person with a weight of 20 for 20 people. Each cycle instead multiplies every
weight by a standard exponential draw, and maximises (the Bayesian bootstrap), which spreads the
parameters by their sandwich variance. All the models share those draws, because their errors are
tied: a sample whose non-cases happen to be low in z gives both a low f and a high β, and the two
cancel in a case's imputation.
"""

from dataclasses import dataclass, replace

import numpy as np

from riskset.core.partial_likelihood import Evaluation, PartialLikelihood
from riskset.core.risk_sets import RiskSets
from riskset.data.arrays import Bools, Floats, Ints
from riskset.formula.covariates import Predictors
from riskset.missing.multiple_imputation.covariate_models import (
    OVERRELAXATION,
    Categorical,
    Continuous,
    Regressors,
    as_predictor,
    complete_predictors,
    is_factor,
)
from riskset.missing.multiple_imputation.model_matrix import moving_columns, with_offset
from riskset.missing.multiple_imputation.variables import Variables
from riskset.missing.working_model import with_precision

_PRIOR_SD = 2.5  # of the log ratio for one sd of any combination of the covariates
_RIDGE = 1e-6  # for an auxiliary variable that is collinear with the covariates
_MOST_STEPS = 50
_NEAR, _NEARER = 4, 0.25  # the square of Newton's last step, in standard errors


@dataclass(frozen=True)
class HazardDraw:
    """A row with the covariates x expects ``exposure * exp(x @ beta - shift)`` events.

    ``beta`` ends with the offset's 1.
    """

    beta: Floats
    shift: float
    exposure: Floats


class CoxPosterior:
    """A chain of draws, for a matrix whose ``moving`` columns change and whose last is the offset.

    The prior is worth a sixth of one event. It keeps the draws finite if a level has no cases.

    Attributes
    ----------
    mode
        The posterior's mode for the latest matrix.
    """

    def __init__(
        self, risk_sets: RiskSets, matrix: Floats, moving: Ints, ties: str, weight: Floats
    ) -> None:
        self._order, self._ties = np.argsort(risk_sets.stop, kind="stable"), ties
        ordered = risk_sets.take(self._order)
        self._idle = np.flatnonzero(ordered.first >= ordered.stop)
        self._x, self._offset = np.zeros((len(matrix), matrix.shape[1] - 1)), np.zeros(len(matrix))
        self._model, self._moving = self._likelihood(ordered, weight), moving
        at_risk = matrix[risk_sets.first < risk_sets.stop]
        self._centre = at_risk.mean(axis=0)
        spread = np.atleast_2d(np.cov(at_risk[:, :-1].T))
        own = np.where(np.diag(spread) > 0, np.diag(spread), 1)
        self._prior = spread / _PRIOR_SD**2 + _RIDGE * np.diag(own)
        self.mode: Floats = np.zeros(len(spread))
        self._read(matrix, np.arange(matrix.shape[1]))
        self._beta = self.mode = self._climb(self._model, _NEAR)[0]

    def draw(self, matrix: Floats, rng: np.random.Generator) -> HazardDraw:
        """Propose β from the normal approximation, and accept it by the Metropolis rule."""
        self._read(matrix, self._moving)
        model = self._model
        self.mode, precision = self._climb(model, _NEAR)
        root = np.asarray(np.linalg.cholesky(precision), dtype=float)
        noise = with_precision(root, rng.standard_normal(len(root)))
        away = OVERRELAXATION * (self._beta - self.mode) + np.sqrt(1 - OVERRELAXATION**2) * noise
        old, new = model.at(self._beta), model.at(self.mode + away)
        old_weight, new_weight = (
            self._log_posterior(point) + (((point.beta - self.mode) @ root) ** 2).sum() / 2
            for point in (old, new)
        )
        point = new if new_weight > old_weight - rng.standard_exponential() else old
        self._beta = point.beta
        return self._hazard(point, point.hazard * rng.standard_exponential(len(point.hazard)))

    def refit(self, matrix: Floats, weight: Floats) -> HazardDraw:
        """The mode and its baseline under a bootstrap's weights for the rows."""
        self._read(matrix, self._moving)
        self.mode = self._climb(self._model, _NEAR)[0]
        model = self._likelihood(self._model.risk_sets, weight)
        point = model.at(self._climb(model, _NEARER)[0])
        return self._hazard(point, point.hazard)

    def _likelihood(self, ordered: RiskSets, weight: Floats) -> PartialLikelihood:
        weight = weight[self._order]
        model = PartialLikelihood.of(ordered, self._x, weight, weight, self._ties)
        return replace(model, x=self._x, offset=self._offset)

    def _hazard(self, point: Evaluation, jumps: Floats) -> HazardDraw:
        exposure = np.empty(len(self._order))
        exposure[self._order] = point.experienced(point.model.by_time, jumps)
        beta = np.append(point.beta, 1)
        return HazardDraw(beta, point.shift + float(self._centre @ beta), np.maximum(exposure, 0))

    def _read(self, matrix: Floats, columns: Ints) -> None:
        """Copy some columns into the likelihood, centred and in its order."""
        for j in columns:
            centred = matrix[:, j].take(self._order) - self._centre[j]
            centred[self._idle] = 0
            own = self._x[:, j] if j < len(self.mode) else self._offset
            own[:] = centred

    def _log_posterior(self, point: Evaluation) -> float:
        return point.log_likelihood - float(point.beta @ self._prior @ point.beta) / 2

    def _climb(self, model: PartialLikelihood, near: float) -> tuple[Floats, Floats]:
        """The mode and the precision, by Newton's method from the last ``mode``.

        A step of under two standard errors ends close enough for a proposal. Most cycles need only
        one, which is why this does not call `maximise`.
        """
        point = model.at(self.mode)
        for _ in range(_MOST_STEPS):
            precision = point.information() + self._prior
            gradient = point.score() - self._prior @ point.beta
            step = np.linalg.solve(precision, gradient)
            if step @ gradient < near:
                break
            before, trial = self._log_posterior(point), model.at(point.beta + step)
            while self._log_posterior(trial) < before:
                step /= 2
                trial = model.at(point.beta + step)
            point = trial
        return point.beta + step, precision


_TRIES_FOR_A_CASE = 4  # in a cycle; a case's L is far from flat, so more proposals are refused
_FURTHEST = 300  # a log ratio, beyond which sums could overflow


def first_codes(cohort: Variables, rng: np.random.Generator) -> Ints:
    """Column × person: the measured values, with each blank given one of them at random."""
    codes = np.array([column.codes for column in cohort.columns], dtype=np.intp)
    for column, own in zip(cohort.columns, codes, strict=True):
        weight, blank = cohort.weights(column), column.blank
        own[blank] = rng.choice(own[~blank], blank.sum(), p=weight / weight.sum())
    return codes.reshape(len(cohort.columns), cohort.histories.people)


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
        self,
        cohort: Variables,
        coded: Predictors,
        codes: Ints,
        ties: str,
        rng: np.random.Generator,
    ) -> None:
        self.codes, self._cohort, self._rng = codes.copy(), cohort, rng
        own, person = with_offset(coded.x, coded.offset), cohort.histories.person
        form = moving_columns(cohort, coded.coding, own, codes[:, person])
        self._forms = [form.moved_by(j) for j in range(len(cohort.columns))]
        self._matrix = np.asfortranarray(np.column_stack([cohort.auxiliary.x, own]))
        self._first_term = cohort.auxiliary.x.shape[1]
        self._person = None if np.array_equal(person, np.arange(len(person))) else person
        self._blank = [_Group.of(np.flatnonzero(c.blank), self._person) for c in cohort.columns]
        factors = [is_factor(column, coded.coding) for column in cohort.columns]
        self.as_predictors = list(map(as_predictor, cohort.columns, factors))
        self.complete = complete_predictors(cohort, coded)
        self._imputed = [
            table[own].T.copy() for table, own in zip(self.as_predictors, codes, strict=True)
        ]
        self._regressors = Regressors.each(cohort.columns, self.complete, self._imputed)
        self._models = [self._start(j, factor) for j, factor in enumerate(factors)]
        risk_sets = RiskSets.of(cohort.outcome, coded.stratum)
        moving = self._first_term + form.moving
        self._cox = CoxPosterior(risk_sets, self._matrix, moving, ties, cohort.weight[person])

    def cycle(self) -> Floats:
        """Draw everything once. Give the formula's coefficients for the values it began with."""
        cohort, weight = self._cohort, None
        if cohort.sample is None:
            draw = self._cox.draw(self._matrix, self._rng)
        else:
            weight = cohort.weight * self._rng.standard_exponential(len(cohort.weight))
            draw = self._cox.refit(self._matrix, weight[cohort.histories.person])
        for j in range(len(self._models)):
            self._impute(j, draw, weight)
        return self._cox.mode[self._first_term :]

    def _start(self, j: int, factor: bool) -> Continuous | Categorical:
        """Fit a column's model to the measured people, with weights, and impute from that."""
        column, x, blank = self._cohort.columns[j], self._regressors[j], self._blank[j].people
        known, weight = x.of(np.flatnonzero(~column.blank)), self._cohort.weights(column)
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

    def _impute(self, j: int, draw: HazardDraw, weight: Floats | None) -> None:
        """Draw one column's parameters, by any bootstrap's ``weight``, and then its blanks."""
        model, blank, x = self._models[j], self._blank[j], self._regressors[j]
        moving = self._first_term + self._forms[j].moving
        beta, log_ratio = draw.beta[moving], self._matrix @ draw.beta - draw.shift
        rest = log_ratio - np.dot(self._matrix[:, moving], beta)

        exposure, case = draw.exposure.take(blank.rows), self._cohort.case.take(blank.people)
        highest = self._forms[j].highest(blank.rows, self._codes_in(j, blank), j, beta)
        most = blank.expected(exposure, rest.take(blank.rows) + highest)  # which is −log c
        most[case] = np.inf
        gap = most - blank.expected(exposure, log_ratio.take(blank.rows))
        is_ignorable = self._rng.standard_exponential(len(gap)) > gap
        ignorable, informative = blank.people[is_ignorable], np.flatnonzero(~is_ignorable)
        model.update(x, blank.people[informative], weight, self._rng)
        prepared = model.prepare(x)
        model.state[ignorable] = model.propose(prepared.take(ignorable, axis=1), self._rng)

        for who, tries in (
            (informative[~case[informative]], 1),
            (np.flatnonzero(case), _TRIES_FOR_A_CASE),
        ):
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
