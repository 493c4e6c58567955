"""A latent model's posterior as the coefficients and the linear predictor of a regression.

The coefficients are x and then a constant 1, which carries what was taken out of the intercepts.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from riskset.core.threads import one_thread
from riskset.data.arrays import Floats
from riskset.data.errors import DataError, listing
from riskset.data.table import Table
from riskset.formula.new_people import People
from riskset.inference.coefficients import Coefficients, Columns
from riskset.inference.hypothesis_tests import chi_square_table, mahalanobis
from riskset.inference.linear_predictor import LinearPredictor
from riskset.latent.laplace_approximation import LaplaceApproximation
from riskset.latent.model import LatentModel
from riskset.latent.posterior import Posterior
from riskset.latent.random_walks import ORDERS
from riskset.latent.terms import Covariates

_RIDGE = 1e-6  # of a prior's precision, for a nuisance direction on which the data are silent


@dataclass(frozen=True)
class Combinations:
    """Labelled linear combinations, ``rows @ x + offset``."""

    index: pd.Index
    rows: Floats
    offset: Floats | float = 0.0

    @property
    def contrasts(self) -> Floats:
        """The rows, with the offset as a last column."""
        return np.column_stack([self.rows, np.broadcast_to(self.offset, len(self.rows))])


@dataclass(frozen=True)
class LatentCoefficients(Coefficients):
    """The marginals of either engine. What a separation leaves with no estimate is NaN."""

    names: Sequence[str]
    reported: Combinations
    posterior: Posterior
    interval: str = "equal-tailed"

    @property
    def terms(self) -> Floats:
        """The combinations in the summary."""
        return self.reported.contrasts

    @property
    def converged(self) -> bool:
        """Whether the fit passed its engine's checks."""
        return self.posterior.converged

    def mean(self, contrasts: Floats) -> Floats:
        """The posterior means of some combinations."""
        rows, offset = contrasts[:, :-1], contrasts[:, -1]
        return np.asarray(rows @ self.posterior.mean + offset + self.posterior.blanks(rows))

    def covariance(self, contrasts: Floats) -> Floats:
        """Their posterior covariance matrix."""
        blanks = self.posterior.blanks(rows := contrasts[:, :-1])
        return np.asarray(self.posterior.covariance(rows) + blanks + blanks[:, None])

    def intervals(self, contrasts: Floats, level: float) -> Columns:
        """Their means, sds and intervals."""
        rows, offset = contrasts[:, :-1], contrasts[:, -1]
        with one_thread():
            columns = self.posterior.of_combinations(rows).columns(level, self.interval, offset)
        blanks = self.posterior.blanks(rows)
        return {name: values + blanks for name, values in columns.items()}

    def summary(self, contrasts: Floats, level: float) -> Columns:
        """With a sampler's diagnostics."""
        return self.intervals(contrasts, level) | self.posterior.diagnostics(contrasts[:, :-1])

    def tests(self, hypotheses: Mapping[str, Floats]) -> pd.DataFrame:
        """Wald tests, on effective degrees of freedom where a prior shrinks what is tested."""
        chi2, freedom = [], dict[str, float]()
        for name, contrasts in hypotheses.items():
            rows, mean = contrasts[:, :-1], self.mean(contrasts)
            if rows[:, ~self.posterior.model.vague].any() and np.isfinite(mean).all():
                statistic, freedom[name] = penalised_wald_test(self.posterior.top, rows)
            else:
                statistic, freedom[name] = mahalanobis(mean, self.covariance(contrasts)), len(rows)
            chi2.append(statistic)
        return chi_square_table(chi2, freedom)


def penalised_wald_test(top: LaplaceApproximation, rows: Floats) -> tuple[float, float]:
    """The chi-square and its degrees of freedom, for the hypothesis that ``rows @ x`` is zero.

    In units of the prior's sds, a direction with information d is shrunk by λ = d / (1 + d). Under
    the hypothesis the posterior's Wald statistic is Σ λ z², for standard normal z, and
    Satterthwaite's approximation matches its first two moments. The rest of the same coefficients,
    such as the line in a test of bends, are left unpenalised, so that their shrinkage is no signal.
    """
    used, k = np.flatnonzero(rows.any(axis=0)), len(rows)
    sd = top.precision[used] ** -0.5
    precision = np.linalg.inv(top.covariance[np.ix_(used, used)] / np.outer(sd, sd))
    basis = np.linalg.qr((rows[:, used] * sd).T, mode="complete")[0]  # the k tested come first
    score = (precision @ (top.mode.x[used] / sd) - top.model.mean[used] / sd) @ basis
    information = basis.T @ precision @ basis - np.eye(len(used))
    nuisance = information[k:, k:] + _RIDGE * np.eye(len(used) - k)
    adjust = np.hstack([np.eye(k), -np.linalg.solve(nuisance, information[k:, :k]).T])
    sizes, directions = np.linalg.eigh(adjust @ information @ adjust.T)
    if sizes[-1] < _RIDGE**2:
        return np.nan, k
    shrinkage = np.maximum(sizes, 0) / (1 + sizes)
    statistic = (adjust @ score @ directions) ** 2 @ (1 - shrinkage)
    scale = shrinkage.sum() / (shrinkage @ shrinkage)
    return float(scale * statistic), float(scale * shrinkage.sum())


@dataclass(frozen=True, kw_only=True)
class AdditivePredictor(LinearPredictor):
    """Linear terms plus smooth ones. ``counts`` has each row's exposure and cases, if it is a cell.

    Its rows leave out the intercept or the baseline hazard.
    """

    covariates: Covariates
    model: LatentModel
    counts: tuple[Floats, Floats] | None = None

    def rows(self, people: People) -> Floats:
        """Each person's log ratio to someone whose terms and effects are all 0."""
        rows = self.covariates.rows(people, self.model, centred=False)
        return np.column_stack([rows, np.zeros(len(rows))])

    def hypotheses(self) -> dict[str, Floats]:
        """The linear terms', and each smooth term's. An aliased walk has only its bends tested."""
        hypotheses, model = super().hypotheses(), self.model
        kinds = {order: kind for kind, order in ORDERS.items()}
        for name, order in self.covariates.orders.items():
            span, label = model.spans[name], f"{kinds[order]}({name})"
            own = np.eye(span.stop - span.start, model.width + 1, span.start)
            if name not in self.covariates.aliased:
                hypotheses[label] = own
            elif len(own) > 1:
                hypotheses[f"{label}, non-linearity"] = own[1:]
        return hypotheses

    def weights_and_events(self, table: Table) -> tuple[Floats, Any]:
        """A cell of a table of rates counts for its exposure."""
        return self.counts or super().weights_and_events(table)

    def refuse_unidentified(self, column: str) -> None:
        """Refuse a curve along one of the walks that can trade slopes."""
        smooths, aliased = self.covariates.smooths, self.covariates.aliased
        if own := [name for name in aliased if column in smooths[name].expression.columns]:
            raise DataError(
                f"The walks of {listing(aliased)} can trade slopes without changing any rate, so "
                f"{column!r} has no dose-response curve. effect({own[0]!r}) gives its bends, and "
                "rs.apc the combinations of slopes that are identified."
            )
