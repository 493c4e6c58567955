"""INLA beside NUTS, the 15 models of Table 4.1, and how `lexis` and `piecewise_cox` scale."""

import subprocess
import sys
import time
from collections.abc import Callable
from functools import partial
from typing import Any
from unittest import mock

import numpy as np
import pandas as pd
from measure import machine, median_seconds, peak_megabytes, process_megabytes
from scipy.linalg import lapack
from threadpoolctl import ThreadpoolController

import riskset as rs
from riskset._book.studies.tromso.analysis import incidence, survival
from riskset._book.studies.tromso.stand_in import simulate_cohort
from riskset._book.validation import inla_accuracy as accuracy
from riskset.latent.kernels import laplace, products
from riskset.latent.pymc_engine import build_pymc_model
from riskset.mcmc.sampling import Draws, compile_for_nuts, import_quietly


def bare_algebra(fit: Callable[[], Any]) -> Callable[[], None]:
    """The least that a fit needs, which leaves out making the matrices and reading the table.

    That is a factorisation and a solve at each value of the hyperparameters that it visits, and an
    inverse wherever it wants a gradient or a marginal.
    """
    with (
        mock.patch.object(
            laplace, "find_conditional_mode", wraps=laplace.find_conditional_mode
        ) as visits,
        mock.patch.object(products, "invert", wraps=products.invert) as inverses,
    ):
        top = fit()._posterior.top
    precision, pools = np.asfortranarray(np.linalg.inv(top.covariance)), ThreadpoolController()

    def job() -> None:
        with pools.limit(limits=1):
            for visit in range(len(visits.call_args_list)):
                factor = lapack.dpotrf(precision, lower=True, clean=False)[0]
                lapack.dpotrs(factor, top.mode.x, lower=True)
                if visit < len(inverses.call_args_list):
                    lapack.dpotri(factor, lower=True, overwrite_c=True)

    return job


def nuts_seconds(compiled: Any, seed: int) -> float:
    """The time of the shortest run of four chains that gives every term 400 effective draws."""
    for draws in (125, 250, 500, 1000, 2000):
        start = time.perf_counter()
        trace = import_quietly("nutpie").sample(
            compiled,
            draws=draws,
            tune=300,
            chains=4,
            seed=seed,
            target_accept=0.9,
            save_warmup=False,
            progress_bar=False,
        )
        seconds = time.perf_counter() - start
        if Draws(np.asarray(trace.posterior["state"]), draws, np.nan).ess.min() >= 400:
            break
    return seconds


def against_nuts(name: str) -> None:
    """Time INLA from the table to a summary, and nutpie. They take turns, for three seeds."""
    fit = accuracy.models()[name]
    jobs = {"inla": lambda: fit().summary(), "limit": bare_algebra(fit)}
    start = time.perf_counter()
    compiled = compile_for_nuts(build_pymc_model(fit()._posterior.top))
    compiling = time.perf_counter() - start
    turns = [
        (nuts_seconds(compiled, seed), *median_seconds(jobs, rounds=15).values())
        for seed in range(3)
    ]
    nuts, inla, limit = np.median(turns, axis=0)
    print(
        f"{name}: INLA {inla:.3f} s; nutpie {nuts:.1f} s ({nuts / inla:.0f} times), and "
        f"{compiling:.0f} s to compile ({(nuts + compiling) / inla:.0f} times with that)"
    )
    print(
        f"  LAPACK's factorisations, solves and inverses alone, on one core: {limit:.3f} s. "
        f"The whole fit takes {inla / limit:.1f} times that"
    )


def alone(task: str) -> None:
    """Run one task in this process, and report its time and the process's peak memory."""
    cohort = rs.datasets.load("tromso")
    if task == "table":
        cells = incidence.modelled(incidence.lexis_table(cohort))
        label, job = "Table 4.1", lambda: rs.compare_fits(incidence.table4_1(cells).values())
    else:
        rng = np.random.default_rng(1)
        people = pd.concat(survival.patients(simulate_cohort(rng)) for _ in range(int(task)))
        label = f"Model (5.10), {len(people):,} people"
        job = partial(rs.piecewise_cox, survival.FORMULA, people, until=1808)
    seconds = median_seconds({label: job}, rounds=1)[label]
    print(f"{label}: {seconds:.1f} s, {process_megabytes():,.0f} MB for the whole process")


def lexis_growth() -> None:
    """Single years of age and period, over the stand-in's 52 years."""
    cohort = rs.datasets.load("tromso")
    for people in (10_000, 100_000, 1_000_000):
        job = partial(incidence.lexis_table, cohort.sample(people, replace=True, random_state=1))
        seconds = median_seconds({"lexis": job}, rounds=3)["lexis"]
        print(f"lexis, {people:,} people: {seconds:.3f} s, {peak_megabytes(job):,.0f} MB")


if __name__ == "__main__":
    if len(sys.argv) > 1:
        alone(sys.argv[1])
    else:
        print(machine(), flush=True)
        for task in ("table", "1", "10", "100"):
            subprocess.run([sys.executable, __file__, task], check=True)
        lexis_growth()
        against_nuts("aPc")
        against_nuts("piecewise")
