"""Survival curves of a piecewise-exponential fit, from joint draws of its posterior."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from riskset.data.arrays import Bools, Floats
from riskset.data.memory import require_memory
from riskset.formula.covariates import Coding
from riskset.formula.new_people import People
from riskset.inference.coefficients import Columns
from riskset.latent.piecewise.intervals import BASELINE
from riskset.latent.posterior import Posterior
from riskset.latent.terms import Covariates
from riskset.prediction.posterior_curves import PosteriorCurves
from riskset.prediction.standardisation import Cohorts, FollowUp
from riskset.prediction.survival_curves import Window

_DRAWS = 2000
_FURTHEST = 300  # of a log hazard
_COPIES = 4  # of a matrix of people by coefficients, or of times by draws
_FEWER = "Ask for fewer people or times at once."


@dataclass(frozen=True)
class PiecewiseCurves(PosteriorCurves):
    """The hazards of a fit. Anyone whose hazard has no estimate gets NaN."""

    coding: Coding
    follow_up: FollowUp
    covariates: Covariates
    posterior: Posterior
    cuts: Floats

    @cached_property
    def coefficients(self) -> Floats:
        """Draw × coefficient, for the covariates alone."""
        return self._x[:, self._of_covariates]

    @cached_property
    def baseline_rows(self) -> Floats:
        """Stratum × interval × coefficient: the log hazard where the standardised terms are 0."""
        model, strata = self.posterior.model, len(self.covariates.strata or [None])
        rows = np.zeros((strata, len(self.cuts) - 1, model.width))
        if BASELINE in model.effects:
            rows += model.values_of(BASELINE).reshape(rows.shape)
        return rows + np.eye(strata, model.width)[:, None]

    def rows(self, people: People) -> Floats:
        """Each person's log ratio to that baseline, from the `coefficients`."""
        return self.whole_rows(people)[:, self._of_covariates]

    def whole_rows(self, people: People) -> Floats:
        """The same as a combination of all of x."""
        size = len(people) * self.posterior.model.width
        require_memory(_COPIES * size, f"Predicting for {len(people):,} people", _FEWER)
        return self.covariates.rows(people, self.posterior.model)

    def cumulative_baseline(self, window: Window) -> Floats:
        """Stratum × time × draw: each interval's hazard, times the window's time in it."""
        cuts, rows, x = self.cuts, self.baseline_rows, self._x
        size = len(window) * (len(cuts) + len(x) * (len(rows) + _COPIES))
        require_memory(2 * size, f"Survival at {len(window):,} times", _FEWER)
        hazard = np.exp(np.minimum(rows @ x.T + self.posterior.model.crude, _FURTHEST))
        edges = np.clip(cuts, window.start, np.maximum(window.times, window.start)[:, None])
        return np.asarray(np.diff(edges, axis=1) @ hazard)

    def last_time(self, people: People) -> float:
        """The end of the last interval. Every stratum's walk runs that far."""
        return float(self.cuts[-1])

    def survival(self, people: People, window: Window, level: float) -> Columns:
        """The posterior's mean, sd and equal-tailed interval."""
        columns, blanks = super().survival(people, window, level), self._blanks(people)
        return {name: values + blanks[:, None] for name, values in columns.items()}

    def mean_draws(self, people: People, window: Window) -> Floats:
        """Time × draw: the mean of the curves of just these people."""
        return np.asarray(super().mean_draws(people, window) + self._blanks(people).sum())

    def standardised_draws(self, cohorts: Cohorts, window: Window) -> Floats:
        """Setting × time × draw.

        Those in a level with no events may keep it, since their risk is near 0 under any prior. A
        setting has no estimate if it moves anyone to such a level.
        """
        means = super().standardised_draws(cohorts, window)
        if self.posterior.separation.size:
            own = self.whole_rows(Cohorts.of(self.coding, self.follow_up, [{}]).people[0])
            for mean, people in zip(means, cohorts.people, strict=True):
                moved = np.isnan(self.posterior.blanks(self.whole_rows(people) - own))
                mean += self._blanks(people)[moved].sum()
        return means

    def _blanks(self, people: People) -> Floats:
        if not self.posterior.separation.size:
            return np.zeros(len(people))
        level = self.baseline_rows[people.stratum, 0]
        return self.posterior.blanks(level + self.whole_rows(people))

    @cached_property
    def _x(self) -> Floats:
        """INLA's draws are the same in every call."""
        return self.posterior.draws(_DRAWS, 0).x.reshape(-1, self.posterior.model.width)

    @property
    def _of_covariates(self) -> Bools:
        return np.asarray(~self.baseline_rows.any(axis=(0, 1)))
