"""Coverage in a setting that the stored simulation does not have: delayed entry and ties."""

import numpy as np
import pandas as pd
import pytest
from support import METHODS, fit_by

from riskset.planning.random_samples import simple_sample, stratified_sample
from riskset.simulation.performance import estimate_rows, performance, proportion_mcse


def study(rng, n=3000):
    entry, x = rng.uniform(0, 5, n), rng.integers(2, size=n)
    failure = entry + rng.exponential(80 / 1.8**x)
    data = pd.DataFrame({"x": x, "z": x ^ (rng.random(n) < 0.2), "event": failure < 10})
    data["entry"], data["time"] = np.floor(50 * entry), np.ceil(50 * np.minimum(failure, 10))
    data["sub"] = simple_sample(rng, n, 500)
    data["sub_z"] = stratified_sample(rng, data["z"], {0: 200, 1: 300})
    fits = {m: fit_by(m, "Surv(entry, time, event) ~ x", data) for m in ["cox", *METHODS]}
    return [row for method, fit in fits.items() for row in estimate_rows(fit, method=method)]


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:Nobody in the subcohort is at risk")  # those fits are kept
def test_coverage_with_delayed_entry_and_ties():
    rng, n = np.random.default_rng(1), 1000
    rows = pd.DataFrame(row for _ in range(n) for row in study(rng))
    table = performance(rows.assign(truth=np.log(1.8)), ["method"])
    assert ((table["coverage"] - 0.95).abs() < 3 * proportion_mcse(0.95, n)).all(), table
