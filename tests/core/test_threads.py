import tracemalloc

import numpy as np
import pandas as pd
import pytest
from threadpoolctl import threadpool_limits

import riskset as rs
from riskset.core import partial_likelihood, threads

NAMES = [f"x{j}" for j in range(7)]


def cohort(n, names=NAMES):
    rng = np.random.default_rng(1)
    table = pd.DataFrame(rng.normal(size=(n, len(names))), columns=names)
    entry = rng.integers(20, size=n)
    stay = np.ceil(rng.exponential(10 / np.exp(table["x0"] / 2)))
    return table.assign(entry=entry, exit=entry + stay, event=rng.random(n) < 0.5, site=entry % 3)


def answers(table, ties):
    formula = f"Surv(entry, exit, event) ~ {' + '.join(NAMES)} + strata(site)"
    fit = rs.cox(formula, table, ties=ties)
    found = fit.summary()["estimate"], fit.covariance, fit.ph_test()["chi2"], fit.log_likelihood
    return np.concatenate([np.ravel(values) for values in found])


@pytest.mark.parametrize("ties", ["efron", "breslow"])
def test_blocks_change_only_rounding_and_threads_change_nothing(ties, monkeypatch):
    table = cohort(700)
    whole = answers(table, ties)
    monkeypatch.setattr(threads, "BLOCK", 150)
    monkeypatch.setattr(partial_likelihood, "_TERMS_AT_ONCE", 40)
    found = []
    for count in (1, 3):
        monkeypatch.setattr(threads, "allowed_threads", lambda count=count: count)
        found.append(answers(table, ties))
    np.testing.assert_array_equal(*found)
    np.testing.assert_allclose(found[0], whole, rtol=1e-9, atol=1e-13)


def test_a_limit_on_matrix_products_holds_for_the_blocks_too(monkeypatch):
    libraries, _ = threads._machine()
    monkeypatch.setattr(threads, "_machine", lambda: (libraries, 4))
    monkeypatch.setenv("OMP_NUM_THREADS", "2")
    with threadpool_limits(3):
        assert threads.allowed_threads() == 2
    if libraries:
        with threadpool_limits(1):
            assert threads.allowed_threads() == 1


def test_a_fit_never_holds_three_copies_of_the_covariates():
    names = [f"x{j}" for j in range(16)]
    table, formula = cohort(100_000, names), f"Surv(exit, event) ~ {' + '.join(names)}"
    rs.cox(formula, table.head(100))
    tracemalloc.start()
    rs.cox(formula, table)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    # Without pandas 3's copy on write, a fit must copy its columns to be safe from later edits.
    safe_copy = 8 * (len(names) + 2) if pd.__version__.startswith("2.") else 0
    assert peak / len(table) < 350 + safe_copy
