"""The simulations of the paper's section 3, and its study repeated on new stand-ins.

The paper gives only one of its cohort sizes. The others are those that give its sample sizes and
standard deviations.
"""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy import special

from riskset._book.studies.arrays import sample_fits, wald_interval
from riskset._book.studies.moba.analysis import CUT_POINTS, table5
from riskset._book.studies.moba.stand_in import TERMS, coded, draw_sample
from riskset.core.fitting import Standardised
from riskset.core.newton_raphson import Evaluated, maximise
from riskset.core.risk_sets import RiskSets
from riskset.data.arrays import Bools, Floats, Ints
from riskset.data.outcome import Outcome
from riskset.data.sources import published
from riskset.ods.emsele import Emsele, warn_if_unreliable
from riskset.ods.inverse_probability import Weighted
from riskset.ods.sample import ODSSample, interval_of
from riskset.planning.random_samples import (
    generalised_sample,
    outcome_dependent_sample,
    simple_sample,
)
from riskset.simulation.performance import estimate_rows
from riskset.simulation.replicates import Rows

TRUTH = {"x": np.log(2), "z": -0.5}
KEYS = ["censoring", "random", "early", "late", "cut", "censored"]

_COHORT = 10_000
_PRENTICE_COHORT = {(900, 0.6): 1150, (800, 0.6): 1300, (900, 0.9): 1900, (800, 0.9): 2800}
_LIMITS = {  # the c for z = 0 and for z = 1
    "uniform": {0.6: (1.35, 1.35), 0.9: (0.22, 0.22)},
    "I": {0.6: (1, 1.8), 0.9: (0.1, 0.4)},
    "II": {0.6: (1, 1), 0.9: (0.15, 0.1)},
}


@dataclass(frozen=True)
class Setting:
    """A row of Table 1 or 2: the sizes n₀, n₁ and n₃, the lower cut's quantile, and censoring."""

    random: int
    early: int
    late: int
    censored: float
    cut: float = 0.3
    censoring: str = "uniform"

    @property
    def label(self) -> str:
        """The setting in a few characters."""
        sizes = f"({self.random}, {self.early}, {self.late})"
        return f"{sizes}, cut {self.cut}, {self.censored:.0%} censored, {self.censoring}"

    def cohort(self, rng: np.random.Generator, size: int = _COHORT) -> tuple[Outcome, Floats]:
        """Model (3.1)."""
        x = np.empty((size, 2))
        x[:, 0] = normal = rng.standard_normal(size)
        x[:, 1] = z = rng.random(size) < 0.5
        failure = rng.standard_exponential(size) / np.exp(TRUTH["x"] * normal + TRUTH["z"] * z)
        limit = np.take(_LIMITS[self.censoring][self.censored], z)
        if self.censoring == "II":
            lost = limit * np.where(z, np.abs(normal), 1) * rng.standard_exponential(size)
        else:
            lost = limit * rng.random(size)
        return Outcome(None, np.minimum(failure, lost), failure <= lost), x

    def sample(self, rng: np.random.Generator, outcome: Outcome, x: Floats) -> ODSSample:
        """The outcome-dependent sample, with cuts at quantiles of the cohort's event times."""
        times = np.sort(outcome.exit.compress(outcome.event))
        places = np.array([self.cut, 1 - self.cut]) * (len(times) - 1)
        low, high = np.interp(places, np.arange(len(times)), times)
        edges, sizes = np.array([[0, low], [high, np.inf]]), [self.early, self.late]
        random, extra = outcome_dependent_sample(
            rng, interval_of(outcome, edges), self.random, sizes
        )
        kept = np.flatnonzero(random | extra)
        return ODSSample.of(*_rows(outcome, x, kept), list(TRUTH), extra[kept], edges)

    def table1_trial(self, rng: np.random.Generator) -> Rows:
        """The four estimators, each with the printed standard error and a proper one."""
        outcome, x = self.cohort(rng)
        rows = _emsele_rows(self.sample(rng, outcome, x))
        chosen = simple_sample(rng, len(x), self.random + self.early + self.late)
        rows += _random_sample_rows(*_rows(outcome, x, np.flatnonzero(chosen)))
        marks = generalised_sample(rng, outcome.event, self.random, self.early + self.late)
        rows += _case_cohort_rows("G", outcome, x, *marks)
        outcome, x = self.cohort(rng, _PRENTICE_COHORT[self.random, self.censored])
        subcohort = simple_sample(rng, len(x), self.random)
        return rows + _case_cohort_rows("C", outcome, x, subcohort, outcome.event)

    def later_jump_trial(self, rng: np.random.Generator) -> Rows:
        """EMSELE as printed, on the sample of `table1_trial` after `one_jump_later`."""
        fit = Emsele(one_jump_later(self.sample(rng, *self.cohort(rng))), centre=False)
        return _as_rows("P, one jump later", fit.coefficients, fit.theorem_covariance())

    def table2_trial(self, rng: np.random.Generator) -> Rows:
        """EMSELE, with its warnings, and the weighted fit."""
        sample = self.sample(rng, *self.cohort(rng))
        weighted = Weighted(sample)
        rows = _as_rows("weighted", weighted.coefficients, sample.variance(weighted.influence))
        return _emsele_rows(sample, warn=True) + rows


def settings(table: int) -> list[Setting]:
    """The rows of a published table."""
    rows = published(f"moba_table{table}").filter(KEYS).drop_duplicates()
    return [Setting(**row) for row in rows.to_dict("records")]


def one_jump_later(sample: ODSSample) -> ODSSample:
    """Move each supplemental case to the random sample's next event time, if there is one.

    The case keeps its interval, so all that changes is where EMSELE reads the cumulative hazard.
    """
    jumps = np.unique(sample.time[sample.event & ~sample.extra])
    following = np.minimum(np.searchsorted(jumps, sample.time, side="right"), len(jumps) - 1)
    later = np.maximum(jumps[following], sample.time)
    return replace(sample, time=np.where(sample.extra, later, sample.time))


def _emsele_rows(sample: ODSSample, warn: bool = False) -> list[dict[str, Any]]:
    printed = Emsele(sample, centre=False)
    default = Emsele(sample, baselines=printed.baselines)
    if warn:
        warn_if_unreliable(default.model)
    rows = _as_rows("P", printed.coefficients, printed.theorem_covariance())
    return rows + _as_rows("P, proper", default.coefficients, sample.variance(default.influence))


def _random_sample_rows(outcome: Outcome, x: Floats) -> list[dict[str, Any]]:
    ones = np.ones(len(x))
    fit = Standardised.of(RiskSets.of(outcome), x, list(TRUTH)).fit(ones, ones, "breslow", None)
    return _as_rows("R", fit.coefficients, fit.covariance(fit.information))


def _case_cohort_rows(
    name: str, outcome: Outcome, x: Floats, subcohort: Bools, cases: Bools
) -> list[dict[str, Any]]:
    """The printed errors invert the information, with weights scaled by the cases' fraction."""
    fits = sample_fits(outcome, x, list(TRUTH), subcohort, cases, "breslow")
    method, variance = ("kang-cai", "robust") if name == "G" else ("prentice", "design")
    result, fraction = fits.result(method, variance), cases[outcome.event & ~subcohort].mean()
    fit = result._fit
    rows = _as_rows(name, fit.coefficients, fit.covariance(fit.information) / fraction)
    return rows + _as_rows(f"{name}, proper", fit.coefficients, result._covariance)


def _as_rows(estimator: str, estimate: Floats, covariance: Floats) -> list[dict[str, Any]]:
    errors = np.sqrt(covariance.diagonal())
    return [
        {"estimator": estimator, "term": term, "estimate": b, "se": se, "truth": TRUTH[term]}
        | wald_interval(b, se)
        for term, b, se in zip(TRUTH, estimate.tolist(), errors.tolist(), strict=True)
    ]


def _rows(outcome: Outcome, x: Floats, kept: Ints) -> tuple[Outcome, Floats]:
    return Outcome(None, outcome.exit[kept], outcome.event[kept]), x.take(kept, axis=0)


def repeat_study(rng: np.random.Generator) -> Rows:
    """One replicate: a new sample, by every Cox fit and by the three logistic ones.

    A fit with no finite estimate has no rows, and leaves a warning. The other fits are kept.
    """
    women = coded(draw_sample(rng))
    rows: list[dict[str, Any]] = []
    for name, fit in table5(women, skip=True).items():
        own = estimate_rows(fit, analysis=name)
        if not any(np.isnan(row["se"]) for row in own):
            rows += own
    x = np.array([women[name] for name in TERMS], dtype=float)
    for months in CUT_POINTS:
        odds = wald_interval(*first_log_odds(women["months"].to_numpy() > months, x))
        rows.append({"analysis": f"logistic at {months}", "term": TERMS[0], **odds})
    return rows


def first_log_odds(outcome: Bools, x: Floats) -> tuple[float, float]:
    """The first covariate's estimate and error in Table 4's model, for covariate × person x.

    The table itself comes from statsmodels, whose set-up would be much of a replicate's cost.
    """
    x = np.vstack([x - x.mean(axis=1, keepdims=True), np.ones(len(outcome))])

    def at(beta: Floats) -> Evaluated:
        predictor = beta @ x
        chance = special.expit(predictor)
        value = outcome @ predictor - np.logaddexp(0, predictor).sum()
        information = x * (chance * (1 - chance)) @ x.T
        return Evaluated(beta, float(value), x @ (outcome - chance), information)

    start = at(np.zeros(len(x)))
    top = maximise(at, start, start.information())
    return top.point.beta[0], np.sqrt(np.linalg.inv(top.information)[0, 0])
