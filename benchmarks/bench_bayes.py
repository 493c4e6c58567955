"""The Bayesian samplers beside the algorithms of Yiu et al. as printed."""

import subprocess
import sys
import warnings

import numpy as np
import pandas as pd
from measure import machine, median_seconds
from threadpoolctl import threadpool_limits

import riskset as rs
from riskset.casecohort.bayes.chains import NormalsChain
from riskset.casecohort.bayes.running import generator
from riskset.studies import epic, epic_analysis, yiu_baseline, yiu_simulation

RHO = 0.995
PEAK_MEMORY = """
import resource, sys, riskset as rs
from riskset.studies import epic, epic_analysis
epic_analysis.fit(epic.prepare(rs.datasets.load("epic")), seed=1)
print(resource.getrusage(0).ru_maxrss * (1 if sys.platform == "darwin" else 1024) / 1e6)
"""


def our_chain(prepared: pd.DataFrame) -> tuple[NormalsChain, np.ndarray]:
    """Algorithm 3 at its start, with a proposal of the size that tuning gives."""
    with warnings.catch_warnings(action="ignore"):  # only the fit's set-up is wanted
        fit = epic_analysis.fit(prepared, sampler="correlated", chains=1, warmup=1, draws=10)
    chain = NormalsChain(fit._model, fit._prior, fit._start.beta, 1, generator(1))
    return chain, np.linalg.cholesky(fit._start.complete) / 4


def printed_chain(prepared: pd.DataFrame) -> yiu_baseline.NormalChain:
    """Algorithm 3 with a dense risk matrix and nine normals a person."""
    w = pd.get_dummies(prepared[[*epic.SCALED, "sex", "activity"]], drop_first=True)
    w = (w - w.mean()).to_numpy(dtype=float)
    z = (prepared[epic.ACIDS] - prepared[epic.ACIDS].mean()).to_numpy()
    v = np.column_stack([np.ones(len(w)), w, np.log1p(prepared[epic.DIET])])
    outcome = prepared["days"].to_numpy(), prepared["diabetes"].to_numpy() == 1
    return yiu_baseline.NormalChain(
        outcome, (z, w, v), np.zeros(16), np.eye(16) / 100, RHO, np.random.default_rng(1)
    )


def at_the_size_of_epic() -> None:
    """One iteration, the default fit, and ten times the cohort."""
    prepared = epic.prepare(rs.datasets.load("epic"))
    baseline, (ours, root) = printed_chain(prepared), our_chain(prepared)
    larger = pd.concat([prepared.assign(days=prepared["days"] + i / 10) for i in range(10)])
    fit = epic_analysis.fit(prepared, seed=1)
    with threadpool_limits(1):
        tenfold, tenfold_root = our_chain(larger)
        seconds = median_seconds(
            {
                "printed": lambda: baseline.run(50),
                "ours": lambda: ours.advance(1000, root, RHO),
                "tenfold": lambda: tenfold.advance(100, tenfold_root, RHO),
            }
        )
    printed, fast, large = seconds["printed"] / 50, seconds["ours"] / 1000, seconds["tenfold"] / 100
    print("\nAn iteration of Algorithm 3 at the size of EPIC, on one core")
    print(f"  as printed            {1e3 * printed:7.2f} ms")
    print(f"  riskset               {1e3 * fast:7.2f} ms   {printed / fast:.0f}× as fast")
    print(f"  ten times the cohort  {1e3 * large:7.2f} ms   {large / fast:.1f}× the cost")

    taken = median_seconds({"": lambda: epic_analysis.fit(prepared, seed=1)}, rounds=3)[""]
    peak = float(subprocess.check_output([sys.executable, "-c", PEAK_MEMORY]))
    print("\nThe default EPIC fit, warm-up included")
    print(f"  {taken:.1f} s, the time of {taken / printed:,.0f} printed iterations")
    print(f"  least effective sample size {fit.summary()['ess'].min():,.0f}")
    print(f"  peak memory of the whole process {peak:,.0f} MB")


def one_trial() -> None:
    """A trial of Table 2. Ours includes drawing the cohort and the five other fits."""
    setting, iterations = yiu_simulation.SETTINGS[4], yiu_simulation.WARMUP + yiu_simulation.DRAWS
    rng = np.random.default_rng(1)
    baseline = yiu_baseline.BootstrapChain(setting.cohort(rng), 0.3, 0.4, rng)
    with threadpool_limits(1):
        seconds = median_seconds(
            {
                "printed": lambda: baseline.run(iterations),
                "ours": lambda: [setting.trial(rng) for _ in range(10)],
            },
            rounds=3,
        )
    printed, ours = seconds["printed"], seconds["ours"] / 10
    print("\nA trial of Table 2, on one core")
    print(f"  as printed, the chain alone  {printed:6.2f} s")
    print(f"  riskset, the whole trial     {ours:6.2f} s   {printed / ours:.0f}× as fast")


if __name__ == "__main__":
    print(f"Bayesian case-cohort regression ({machine()})")
    at_the_size_of_epic()
    one_trial()
