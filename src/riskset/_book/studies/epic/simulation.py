"""The simulation of section 3 of Yiu et al. (2021): Table 2 and Figure 1."""

import time
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from riskset._book.studies.arrays import cox_rows, measured_sample, sample_fits, wald_rows
from riskset._book.studies.epic import baseline
from riskset.bayes.bayesian_bootstrap import BayesianBootstrap
from riskset.bayes.cohort import SortedCohort
from riskset.bayes.priors import Prior
from riskset.core.fitting import Standardised
from riskset.core.risk_sets import RiskSets
from riskset.data.arrays import Floats, small_table
from riskset.data.outcome import Outcome
from riskset.mcmc.chains import generator
from riskset.planning.random_samples import simple_sample
from riskset.simulation.replicates import Rows

FORMULA = "Surv(time, event) ~ z"
WARMUP, DRAWS = 1000, 20_000
TRUE_SIZE = "Prentice, true cohort size"

_TERMS = ("z",)
_BASELINE_ITERATIONS = 50  # timed and scaled up: at n = 10,000 all 21,000 would take a minute


@dataclass(frozen=True)
class Setting:
    """The hazard is exp(beta·z)·eta·nu·t^(nu − 1), in a cohort of ``n`` with 4% sampled."""

    beta: float
    eta: float
    nu: float
    n: int = 2000

    @property
    def label(self) -> str:
        """The setting as the table heads it."""
        return f"β = {self.beta:g}, η = {self.eta:g}, ν = {self.nu:g}"

    def cohort(self, rng: np.random.Generator) -> pd.DataFrame:
        """A full cohort, with its subcohort marked."""
        return small_table(self.columns(rng))

    def columns(self, rng: np.random.Generator) -> dict[str, Any]:
        """The same, as arrays."""
        z = rng.normal(size=self.n)
        reached = rng.exponential(size=self.n) / (self.eta * np.exp(self.beta * z))
        failure = reached ** (1 / self.nu)
        censoring = np.where(rng.random(self.n) < 0.2, 3.0, rng.uniform(0, 3, self.n))
        return {
            "time": np.minimum(failure, censoring),
            "event": failure <= censoring,
            "z": z,
            "subcohort": simple_sample(rng, self.n, self.n // 25),
        }

    def trial(self, rng: np.random.Generator) -> Rows:
        """One trial of Table 2. Our chain starts at Chen-Lo's estimate; theirs, at the truth."""
        cohort = self.columns(rng)
        rows = cox_fits(cohort)
        draws, accepted = algorithm_1(cohort, rows["CL"]["estimate"], 2 * rows["CL"]["se"], rng)
        lower, upper = np.quantile(draws, [0.025, 0.975])
        bayes = {"estimate": draws.mean(), "se": draws.std(), "lower": lower, "upper": upper}
        return [*rows.values(), {"estimator": "Bayes", "term": "z", **bayes, "accepted": accepted}]


SETTINGS = [Setting(b, *shape) for b in (-0.3, 0.0, 0.3) for shape in ((0.01, 2.0), (0.02, 1.2))]


def cox_fits(cohort: Mapping[str, Any]) -> dict[str, dict[str, Any]]:
    """The row of each estimator but the Bayesian one.

    "Prentice" has the variance of the authors' script, which gives the size of the sample as that
    of the cohort.
    """
    outcome, z = Outcome(None, cohort["time"], cohort["event"]), cohort["z"][:, None]
    weighted = sample_fits(outcome, z, _TERMS, cohort["subcohort"], outcome.event, "breslow")
    prentice = weighted.result("prentice", "design")
    kept = weighted.sample.table.positions.to_numpy()
    mistaken = measured_sample(outcome.where(kept), cohort["subcohort"][kept], np.arange(len(kept)))
    fits = {
        "CL": weighted.result("chen-lo", "robust"),
        "KL": weighted.result("kalbfleisch-lawless", "robust"),
        "Prentice": weighted.with_sample(mistaken).result("prentice", "design"),
        TRUE_SIZE: prentice,
    }
    rows = cox_rows(Standardised.of(RiskSets.of(outcome), z, _TERMS), "breslow", estimator="Full")
    for name, fit in fits.items():
        rows += wald_rows(_TERMS, fit._coefficients, fit._covariance, estimator=name)
    return {row["estimator"]: row for row in rows}


def algorithm_1(
    cohort: pd.DataFrame | Mapping[str, Any], start: float, step: float, rng: np.random.Generator
) -> tuple[Floats, float]:
    """The paper's chain, with a fixed proposal: its kept draws, and the share accepted."""
    from riskset.bayes.pseudo_marginal.bootstrap_chain import BootstrapChain

    exit_, event, subcohort = (np.asarray(cohort[name]) for name in ("time", "event", "subcohort"))
    measured = event | subcohort
    risk_sets = RiskSets.of(Outcome(None, exit_, event))
    z, w = np.asarray(cohort["z"])[measured, None], np.empty((len(event), 0))
    laid_out = SortedCohort.of(("z",), risk_sets, measured, z, w)
    beta, scale = start * laid_out.scale, laid_out.scale.item()
    fast = generator(int(rng.integers(2**63)))
    chain = BootstrapChain(
        BayesianBootstrap(laid_out, beta), Prior.of(laid_out, "flat"), beta, 1, fast
    )
    draws, accepted = chain.advance(WARMUP + DRAWS, np.array([[step * scale]]), 0.0)
    return draws[WARMUP:, 0] / scale, accepted / len(draws)


def timings(rng: np.random.Generator) -> Rows:
    """One replicate of Figure 1: the processor's seconds for a chain at each size of cohort."""
    algorithm_1(
        Setting(0.3, 0.01, 2.0, n=1000).cohort(rng), 0.3, 0.4, rng
    )  # loads the compiled code
    rows = []
    for n in range(1000, 10_001, 1000):
        cohort, step = Setting(0.3, 0.01, 2.0, n).cohort(rng), 0.4 * (2000 / n) ** 0.5
        printed = baseline.BootstrapChain(cohort, 0.3, step, rng)
        marks = [time.process_time()]
        algorithm_1(cohort, 0.3, step, rng)
        marks.append(time.process_time())
        printed.run(_BASELINE_ITERATIONS)
        marks.append(time.process_time())
        ours, theirs = np.diff(marks) * [1, (WARMUP + DRAWS) / _BASELINE_ITERATIONS]
        rows.append({"n": n, "cases": cohort["event"].sum(), "program": "riskset", "seconds": ours})
        rows.append({**rows[-1], "program": "as printed", "seconds": theirs})
    return rows
