"""The Bayesian samplers beside the algorithms of Yiu et al. as printed."""

import subprocess
import sys
import time
import warnings
from collections.abc import Callable

import numpy as np
import pandas as pd
from measure import machine, median_seconds, process_megabytes
from threadpoolctl import threadpool_limits

import riskset as rs
from riskset._book.studies.epic import analysis, baseline, simulation
from riskset._book.studies.epic import stand_in as epic
from riskset._book.studies.epic.timing import RHO, our_chain, printed_chain


def peak_memory(imputation: str) -> float:
    """The megabytes of a whole process that makes the default EPIC fit."""
    return float(subprocess.check_output([sys.executable, "-W", "ignore", __file__, imputation]))


def bare_arithmetic(terms: int, people: int) -> Callable[[], object]:
    """What 1,000 iterations cannot avoid: a product and an exponential for each unmeasured person.

    BLAS and NumPy do them in single precision, with no random numbers and no likelihood.
    """
    basis = np.random.default_rng(1).standard_normal((terms, people), dtype=np.float32)
    beta, out = np.full(terms, 0.1, dtype=np.float32), np.empty(people, dtype=np.float32)
    return lambda: [np.exp(np.dot(beta, basis, out=out), out=out) for _ in range(1000)]


def bare_copies(people: int, iterations: int) -> Callable[[], object]:
    """What a chain of Algorithm 1 cannot avoid: a copy a person an iteration, by ready indices."""
    pool, out = np.ones(people), np.empty((10, people))
    picks = np.random.default_rng(1).integers(people, size=out.shape)
    return lambda: [pool.take(picks, out=out, mode="clip") for _ in range(iterations // 10)]


def one_iteration() -> float:
    """Algorithm 3 at the size of EPIC and at ten times that. Returns the printed form's seconds."""
    prepared = epic.prepare(rs.datasets.load("epic"))
    plain, (ours, root) = printed_chain(prepared), our_chain(prepared)
    larger = pd.concat([prepared.assign(days=prepared["days"] + i / 10) for i in range(10)])
    tiles, terms, width = ours.tiles.shape
    with threadpool_limits(1):
        tenfold, tenfold_root = our_chain(larger)
        seconds = median_seconds(
            {
                "printed": lambda: plain.run(50),
                "ours": lambda: ours.advance(1000, root, RHO),
                "tenfold": lambda: tenfold.advance(100, tenfold_root, RHO),
                "bare": bare_arithmetic(terms, tiles * width),
            }
        )
    printed, fast, large = seconds["printed"] / 50, seconds["ours"] / 1000, seconds["tenfold"] / 100
    bare = seconds["bare"] / 1000
    print("\nAn iteration of Algorithm 3 at the size of EPIC, on one core")
    print(f"  as printed            {1e3 * printed:7.3f} ms")
    print(f"  riskset               {1e3 * fast:7.3f} ms   {printed / fast:.0f}× as fast")
    print(f"  ten times the cohort  {1e3 * large:7.3f} ms   {large / fast:.1f}× the cost")
    print(f"  its bare arithmetic   {1e3 * bare:7.3f} ms   riskset takes {fast / bare:.1f}× that")
    return printed


def default_fit(printed: float) -> None:
    """The default EPIC fit, beside the seconds of a printed iteration."""
    prepared = epic.prepare(rs.datasets.load("epic"))
    fit = analysis.fit(prepared, seed=1)
    taken = median_seconds({"": lambda: analysis.fit(prepared, seed=1)}, rounds=3)[""]
    print("\nThe default EPIC fit, warm-up included")
    print(f"  {taken:.1f} s, the time of {taken / printed:,.0f} printed iterations")
    print(f"  least effective sample size {fit.summary()['ess'].min():,.0f}")
    print(f"  peak memory of the whole process {peak_memory('normal'):,.0f} MB")


def flexible_beside_normal() -> None:
    """The default EPIC fit under each model, in CPU time on one core, with its checks."""
    prepared, seconds = epic.prepare(rs.datasets.load("epic")), {}
    print("\nThe default EPIC fit under two imputation models, on one core")
    for imputation in ("normal", "flexible"):
        with warnings.catch_warnings(action="ignore"):  # the first fit only compiles
            analysis.fit(prepared.iloc[::4], imputation=imputation, chains=1, draws=10, warmup=10)
            start = time.process_time()
            fit = analysis.fit(prepared, imputation=imputation, seed=1, workers=1)
        seconds[imputation] = time.process_time() - start
        ess = fit.summary()["ess"].min()
        print(f"  {imputation:9}{seconds[imputation]:5.1f} s, least ESS {ess:,.0f}")
    print(f"  the flexible fit costs {seconds['flexible'] / seconds['normal']:.1f} normal ones")
    print(f"  peak memory of its whole process {peak_memory('flexible'):,.0f} MB", flush=True)


def one_trial() -> None:
    """A trial of Table 2. Ours includes drawing the cohort and the five other fits."""
    setting, iterations = simulation.SETTINGS[4], simulation.WARMUP + simulation.DRAWS
    rng = np.random.default_rng(1)
    plain = baseline.BootstrapChain(setting.cohort(rng), 0.3, 0.4, rng)
    with threadpool_limits(1):
        seconds = median_seconds(
            {
                "printed": lambda: plain.run(iterations),
                "ours": lambda: [setting.trial(rng) for _ in range(10)],
                "bare": bare_copies(setting.n, iterations),
            },
            rounds=3,
        )
    printed, ours = seconds["printed"], seconds["ours"] / 10
    bare = seconds["bare"]
    print("\nA trial of Table 2, on one core")
    print(f"  as printed, the chain alone  {printed:6.3f} s")
    print(f"  riskset, the whole trial     {ours:6.3f} s   {printed / ours:.0f}× as fast")
    print(f"  the urn's bare copies        {bare:6.3f} s   riskset takes {ours / bare:.1f}× that")


if __name__ == "__main__" and sys.argv[1:]:
    analysis.fit(epic.prepare(rs.datasets.load("epic")), seed=1, imputation=sys.argv[1])
    print(process_megabytes())
elif __name__ == "__main__":
    print(f"Bayesian case-cohort regression ({machine()})")
    printed_iteration = one_iteration()
    one_trial()
    default_fit(printed_iteration)
    flexible_beside_normal()
