"""The model for one column with blanks, given the other covariates and nothing of the outcome."""

from dataclasses import replace

import numpy as np
from scipy import special

from riskset.casecohort.imputation import triangles
from riskset.casecohort.imputation.regressions import Multinomial, Normal
from riskset.casecohort.imputed.cohort import Column
from riskset.casecohort.imputed.predictors import Regressors
from riskset.data.arrays import Floats, Ints

_ROUNDS = 3  # of fitting the mean and then the scale
_PERCENTILES = (np.arange(200) + 0.5) / 200
_RECOIL = -0.9  # the correlation between one draw of the parameters and the next
_GRID = 200  # scores at which their distribution is worked out


class Continuous:
    """An increasing function of the column is normal about a smooth mean.

    ``state`` has each person's score on that scale. Each measured value stands for an interval of
    scores, so that ties, such as many zeros, keep their share.

    Only a column that is ``alone`` in having blanks is over-relaxed. That needs the last draw to
    come from the present posterior, and other columns' imputations move the posterior from under
    it. The chain can then swing ever wider.
    """

    def __init__(
        self, column: Column, known: Floats, block: Ints, weight: Floats, alone: bool
    ) -> None:
        self.block, self.measured = block, np.flatnonzero(~column.blank)
        self.recoil = _RECOIL if alone else 0.0
        own = column.codes[self.measured]
        share = np.bincount(own, weight) / weight.sum()
        below = np.cumsum(share)
        scores = special.ndtri(below - share / 2)
        for _ in range(_ROUNDS):
            fit = Normal.of(known, block, scores[own], weight)
            means = _percentiles(known @ fit.coefficients, weight)
            scores, edges = _quantiles(means, fit.sd, below - share / 2, below[:-1])
        self.scale = replace(column.scale, scores=scores, edges=edges)
        self.coefficients, self.sd, self.penalty = fit.coefficients, fit.sd, fit.penalty
        self.ends = np.append(-np.inf, edges)[own], np.append(edges, np.inf)[own]
        self.state = scores[column.codes]

    def update(self, x: Regressors, telling: Ints, rng: np.random.Generator) -> None:
        """Draw the parameters, given the measured people and the ``telling`` blanks."""
        known, guessed = x.of_measured(), x.of(telling)
        mean = known @ self.coefficients
        low, high = (special.ndtr((end - mean) / self.sd) for end in self.ends)
        chance = (low + (high - low) * rng.random(len(mean))).clip(1e-15, 1 - 1e-15)
        scores = (mean + self.sd * special.ndtri(chance)).clip(*self.ends)
        self.state[self.measured], others = scores, self.state[telling]
        fit = Normal.from_sums(
            gram=x.gram(known) + guessed.T @ guessed,
            moment=scores @ known + others @ guessed,
            squares=float(scores @ scores + others @ others),
            rows=len(scores) + len(others),
            block=self.block,
            penalty=self.penalty,
        )
        self.coefficients, self.sd = _overrelaxed(fit, self.coefficients, self.sd, self.recoil, rng)

    def prepare(self, x: Regressors) -> Floats:
        """What `propose` needs, with a column for each person: their mean."""
        return x.times(self.coefficients[None])

    def propose(self, means: Floats, rng: np.random.Generator) -> Floats:
        """Draw states for some people's columns from `prepare`."""
        return np.asarray(means[0] + self.sd * rng.standard_normal(means.shape[1]))

    def codes(self, state: Floats) -> Ints:
        """The places among the column's values."""
        return self.scale.codes_at(state)


class Categorical:
    """A multinomial logistic regression. ``state`` has each person's level."""

    def __init__(self, column: Column, known: Floats, block: Ints, weight: Floats) -> None:
        self.block, self.levels = block, len(column.scale.values)
        self.measured = np.flatnonzero(~column.blank)
        self.fit = Multinomial.of(known, block, column.codes[self.measured], self.levels, weight)
        self.coefficients, self.state = self.fit.coefficients, column.codes.astype(float)

    def update(self, x: Regressors, telling: Ints, rng: np.random.Generator) -> None:
        """Draw the parameters, given the measured people and the ``telling`` blanks."""
        level = self.codes(self.state[np.append(self.measured, telling)])
        rows = np.hstack([x.of_measured().T, x.of(telling).T]).T
        self.fit = Multinomial.of(rows, self.block, level, self.levels, start=self.fit)
        self.coefficients = self.fit.draw(rng)

    def prepare(self, x: Regressors) -> Floats:
        """What `propose` needs, with a column for each person: their cumulative chances."""
        log_odds = x.times(self.coefficients)
        top = log_odds.max(axis=0, initial=0)
        cumulative = [np.exp(-top)]
        for row in log_odds:
            cumulative.append(cumulative[-1] + np.exp(row - top))
        return np.asarray(np.array(cumulative[:-1]) / cumulative[-1])

    def propose(self, below: Floats, rng: np.random.Generator) -> Floats:
        """Draw states for some people's columns from `prepare`."""
        return np.asarray((rng.random(below.shape[1]) > below).sum(axis=0), dtype=float)

    def codes(self, state: Floats) -> Ints:
        """The places among the column's values."""
        return state.astype(np.intp)


def _overrelaxed(
    fit: Normal, coefficients: Floats, sd: float, recoil: float, rng: np.random.Generator
) -> tuple[Floats, float]:
    """A draw from the fit's posterior that leans away from the last one.

    The last draw is written as independent standard normals, which are given a negative correlation
    with their successors. That keeps the posterior, and nearly halves the time taken to cross it.
    """
    chance = min(max(special.chdtrc(fit.df, fit.df * (fit.sd / sd) ** 2), 1e-9), 1 - 1e-9)
    last = np.append(fit.root.T @ (coefficients - fit.coefficients) / sd, special.ndtri(chance))
    new = recoil * last + np.sqrt(1 - recoil**2) * rng.standard_normal(len(last))
    sd = fit.sd * float(np.sqrt(fit.df / special.chdtri(fit.df, special.ndtr(new[-1]))))
    return fit.coefficients + sd * triangles.colour(fit.root, new[:-1]), sd


def _percentiles(values: Floats, weight: Floats) -> Floats:
    """Increasing values, each of which stands for an equal share of the weight."""
    order = np.argsort(values)
    below = np.cumsum(weight[order]) / weight.sum()
    return values[order[np.searchsorted(below, _PERCENTILES)]]


def _quantiles(means: Floats, sd: float, *chances: Floats) -> list[Floats]:
    """Quantiles of the measured people's scores: a mixture of normals about increasing means.

    The score is normal given the predictors, and need not be so overall. Matching the column's
    quantiles to these, and not to a normal's, lets a strong binary predictor give it two humps.
    It also keeps the scale right when the predictors decided who was measured.
    """
    grid = np.linspace(means[0] - 5 * sd, means[-1] + 5 * sd, _GRID)
    below = special.ndtri(special.ndtr((grid[:, None] - means) / sd).mean(axis=1))
    return [np.interp(special.ndtri(chance), below, grid) for chance in chances]
