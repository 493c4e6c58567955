"""EMSELE beside the same likelihood maximised by SciPy with numerical derivatives."""

from functools import partial

import numpy as np
import pandas as pd
from measure import machine, median_seconds, peak_megabytes
from threadpoolctl import threadpool_limits

import riskset as rs
from riskset.ods.emsele import Emsele
from riskset.ods.sample import Sample
from riskset.studies.moba.baseline import plain_fit
from riskset.studies.moba.simulation import Setting


def drawn(size: int) -> Sample:
    """A sample of Table 1's first setting, at any size."""
    setting, rng = Setting(size * 9 // 10, size // 20, size // 20, 0.6), np.random.default_rng(1)
    return setting.sample(rng, *setting.cohort(rng, 10 * size))


def from_a_table(sample: Sample) -> partial:
    """The public call, which also reads the formula and checks the sample."""
    columns = {"time": sample.time, "event": sample.event, "extra": sample.extra}
    table = pd.DataFrame(sample.x, columns=["x", "z"]).assign(**columns)
    design = {"supplemental": "extra", "sampled_from": sample.edges}
    return partial(rs.ods, "Surv(time, event) ~ x + z", table, **design)


if __name__ == "__main__":
    print(machine())
    sample = drawn(1000)
    jobs = {
        "SciPy": partial(plain_fit, sample),
        "rs.ods": from_a_table(sample),
        "from arrays": lambda: sample.variance(Emsele(sample).influence),
    }
    with threadpool_limits(1):
        seconds = median_seconds(jobs, rounds=15)
    for name, taken in seconds.items():
        print(f"n = 1,000, {name}: {1000 * taken:.1f} ms ({seconds['SciPy'] / taken:.0f} times)")
    gap = np.abs(plain_fit(sample)[0] - Emsele(sample).coefficients).max()
    print(f"The estimates differ by {gap:.0e}")
    large = from_a_table(drawn(50_000))
    taken = median_seconds({"large": large}, rounds=3)["large"]
    print(f"n = 50,000: {taken:.2f} s, {peak_megabytes(large):,.0f} MB")
