"""Samuelsen's probability of ever being drawn as a control, and its logistic estimate.

Case k draws m of the r others who match it. Someone is passed over by all their cases with the
chance Π (1 − m/r), and π is one minus that.

Two people who compete for the same places are a little less likely both to be drawn. To first
order, their covariance is −(1 − π_i)(1 − π_j) Σ_k c_k over the cases that they share, where
c_k = m / {(r − m)(r − 1)}. The sum over all pairs is then a sum over cases of a squared total, less
its diagonal, so no pair is ever listed. A test holds the standard errors within 1% of those from
every pair. Under very close matching, those of the matched columns were up to 3% larger.

R's multipleNCC takes the weights as known and the draws as independent, which overstates the errors
of matched columns. ``weights=design.weights(...)`` gives its numbers.

The logistic model is fitted to the non-cases. Its terms are the entry and exit times, each column
that was matched within a caliper, and a factor for each that was matched exactly.
"""

from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any, Self

import numpy as np
from scipy import sparse, special

from riskset.core.fitting import independent_columns
from riskset.core.newton_raphson import Evaluated, maximise
from riskset.core.sandwich_variance import add_up
from riskset.data.arrays import Bools, Floats, Ints
from riskset.data.errors import DataError
from riskset.data.memory import require_memory
from riskset.design.cohort_index import MOST_DENSE, CohortIndex
from riskset.design.influence import Part
from riskset.design.matching import Matching
from riskset.design.phases import Phase


@dataclass(frozen=True)
class RiskSetSampling:
    """Controls drawn for each case of a matching, ``asked`` of them if there are that many.

    The matching is of spells of follow-up, and ``person`` says whose each is.
    """

    matching: Matching
    person: Ints
    asked: Floats

    @cached_property
    def others(self) -> Floats:
        """Each case's r."""
        return self.matching.over_people(np.ones((len(self.matching.first), 1)))[:, 0] - 1

    @cached_property
    def chances(self) -> Floats:
        """Each person's π, which is 1 for a case."""
        whole = self.others <= self.asked
        passed_over = np.log1p(-np.where(whole, 0, self.asked / np.maximum(self.others, 1)))
        columns = np.column_stack([passed_over, whole, np.ones(len(whole))])
        logs, certain, cases = add_up(
            self.matching.over_cases(columns), self.person, self.person.max() + 1
        ).T
        chance = np.where(certain > 0, 1, -np.expm1(logs)) * (cases > 0)
        chance[self.person[self.matching.case]] = 1
        return np.asarray(chance)

    def rivalry(self) -> Floats:
        """Each case's c."""
        r, m = self.others, self.asked
        return np.asarray((r > m) * m / np.maximum((r - m) * (r - 1), 1))


@dataclass(frozen=True)
class Samuelsen(Phase):
    """The measured people's spells and whose each is, their chances, and each case's c."""

    name: str
    cohort_index: CohortIndex
    matching: Matching
    person: Ints
    chance: Floats
    rivalry: Floats

    @property
    def weight(self) -> Floats:
        """One over the chance."""
        return 1 / self.chance

    def further(self, u: Floats, later: Floats) -> list[Part]:
        """What the pairs take off the variance."""
        a = u * ((1 - self.chance) / self.chance)[:, None]
        totals = self.matching.over_people(a[self.person]) * np.sqrt(self.rivalry)[:, None]
        return [
            Part(totals, (self.name, "pairs"), sign=-1),
            Part(a * self._own_share[:, None], (self.name, "diagonal"), self.cohort_index.places),
        ]

    @cached_property
    def _own_share(self) -> Floats:
        by_spell = self.matching.over_cases(self.rivalry[:, None])[:, 0]
        return np.asarray(np.sqrt(np.maximum(np.bincount(self.person, by_spell), 0)))


@dataclass(frozen=True)
class LogisticModel:
    """A fitted model.

    Attributes
    ----------
    terms
        Person × term, sparse if large. A row is 0 for someone who was not modelled.
    chance
        Each person's. It is 1 for a case, and 0 or 1 in a level where nobody or everybody was
        drawn.
    """

    terms: Any
    drawn: Bools
    chance: Floats
    information: Floats

    @classmethod
    def of(cls, numbers: Floats, factors: list[Ints], case: Bools, drawn: Bools) -> Self:
        """Fit the chance that a non-case was drawn."""
        modelled = _undecided(factors, ~case, drawn)
        chance = (drawn | case).astype(float)
        terms = _terms(numbers, factors, modelled)
        if not modelled.any():
            return cls(terms, drawn, chance, np.zeros((0, 0)))
        rows = terms[np.flatnonzero(modelled)]
        likelihood = partial(_log_likelihood, rows, drawn[modelled])
        level = special.logit(drawn[modelled].mean())
        start = likelihood(level * (np.arange(terms.shape[1]) == 0))
        top = maximise(likelihood, start, start.information())
        if top.diverged.any():
            raise DataError(
                "The logistic model for the chances has no finite estimate: the times or the "
                'matching columns tell the controls from the rest. Use weights="samuelsen".'
            )
        chance[modelled] = special.expit(rows @ top.point.beta)
        return cls(terms, drawn, chance, top.information)


@dataclass(frozen=True)
class FittedChances(Phase):
    """A logistic model's weights. ``members`` are the index's, by their number in the model."""

    name: str
    cohort_index: CohortIndex
    model: LogisticModel
    members: Ints

    @property
    def weight(self) -> Floats:
        """One over the fitted chance."""
        return 1 / self.model.chance[self.members[: self.cohort_index.measured]]

    def loadings(self) -> Any:
        """Each member's score in the model."""
        residual = (self.model.drawn - self.model.chance)[self.members]
        return self.model.terms[self.members] * residual[:, None]

    def coefficients(self, u: Floats) -> Floats:
        """A higher fitted chance lowers a weight, by (1 − chance) for each unit of log odds."""
        measured = self.members[: self.cohort_index.measured]
        slope = -(self.model.terms[measured].T @ (u * (1 - self.model.chance[measured, None])))
        return np.asarray(np.linalg.solve(self.model.information, slope), dtype=float)


def _undecided(factors: list[Ints], eligible: Bools, drawn: Bools) -> Bools:
    """Leave out each level in which nobody or everybody was drawn, whose log odds are infinite."""
    while True:
        left = eligible.copy()
        for codes in [np.zeros(len(drawn), dtype=np.intp), *factors]:
            taken, size = (np.bincount(codes, who) for who in (left & drawn, left))
            left &= ((taken > 0) & (taken < size))[codes]
        if left.sum() == eligible.sum():
            return left
        eligible = left


def _terms(numbers: Floats, factors: list[Ints], modelled: Bools) -> Any:
    """An intercept, the numbers standardised and the factors' levels, less the redundant."""
    rows = np.flatnonzero(modelled)
    if not len(rows):
        return sparse.csr_array((len(modelled), 0))
    width = 1 + numbers.shape[1] + sum(int(codes.max()) + 1 for codes in factors)
    require_memory(4 * width**2, "The logistic model for the chances", 'Use weights="samuelsen".')
    own = numbers[rows]
    standard = (numbers - own.mean(axis=0)) / np.where(
        np.ptp(own, axis=0) > 0, own.std(axis=0), np.inf
    )
    measures = np.column_stack([np.ones(len(numbers)), standard]) * modelled[:, None]
    if len(numbers) * width <= MOST_DENSE:
        levels = [(codes[:, None] == np.arange(codes.max() + 1)) for codes in factors]
        dense = np.column_stack([measures, *levels]) * modelled[:, None]
        return dense[:, independent_columns(dense.T @ dense)]
    blocks = [sparse.csr_array(measures)]
    for codes in factors:
        shape = len(codes), codes.max() + 1
        blocks.append(sparse.csr_array((np.ones(len(rows)), (rows, codes[rows])), shape=shape))
    terms = sparse.hstack(blocks, format="csc")
    return terms[:, independent_columns((terms.T @ terms).toarray())].tocsr()


def _log_likelihood(terms: Any, drawn: Bools, beta: Floats) -> Evaluated:
    odds = terms @ beta
    chance, height = special.expit(odds), float(drawn @ odds - np.logaddexp(0, odds).sum())
    product = (terms.T * (chance * (1 - chance))) @ terms
    information = product.toarray() if sparse.issparse(product) else product
    return Evaluated(beta, height, terms.T @ (drawn - chance), information)
