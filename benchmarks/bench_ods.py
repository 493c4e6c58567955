"""EMSELE beside the same likelihood maximised by SciPy with numerical derivatives."""

from collections.abc import Callable
from functools import partial
from unittest import mock

import numpy as np
import pandas as pd
from measure import machine, median_seconds, peak_megabytes
from threadpoolctl import threadpool_limits

import riskset as rs
from riskset._book.studies.moba.baseline import plain_fit
from riskset._book.studies.moba.simulation import Setting
from riskset.core import partial_likelihood as cox
from riskset.ods import emsele, kernels
from riskset.ods.emsele import Emsele
from riskset.ods.sample import ODSSample


def drawn(size: int) -> ODSSample:
    """A sample of Table 1's first setting, at any size."""
    setting, rng = Setting(size * 9 // 10, size // 20, size // 20, 0.6), np.random.default_rng(1)
    return setting.sample(rng, *setting.cohort(rng, 10 * size))


def from_a_table(sample: ODSSample) -> partial:
    """The public call, which also reads the formula and checks the sample."""
    columns = {"time": sample.time, "event": sample.event, "extra": sample.extra}
    table = pd.DataFrame(sample.x, columns=["x", "z"]).assign(**columns)
    design = {"supplemental": "extra", "sampled_from": sample.edges}
    return partial(rs.ods, "Surv(time, event) ~ x + z", table, **design)


def bare_arithmetic(sample: ODSSample) -> Callable[[], None]:
    """The exponentials, logarithms and products of one fit, with nothing between them.

    Each kind is one call on arrays that exist already: a vectorised loop, NumPy, and BLAS.
    """
    with (
        mock.patch.object(cox, "Evaluation", wraps=cox.Evaluation) as partials,
        mock.patch.object(emsele, "EmseleLikelihood", wraps=emsele.EmseleLikelihood) as wholes,
    ):
        top = Emsele(sample).top
    (parameters, people), (random, terms) = top.pulls.shape, top.partial.model.x.shape
    nodes, times = top.chances.survivals.shape
    series, gathered = 3 * len(sample.edges), parameters + terms + 1
    exponentials = nodes * times + partials.call_count * random
    logarithms = partials.call_count * times + wholes.call_count * people
    products = (
        partials.call_count * (random + times) * terms * (terms + 2)
        + wholes.call_count * people * (nodes * (series + 1) + parameters**2)
        + nodes * (people * (gathered + 1) + times * (series + 2 * gathered + terms))
    )
    values, out = np.random.default_rng(1).random((2, exponentials))
    square = np.ones((round(products ** (1 / 3)),) * 2)
    other, product, one = square.copy(), square.copy(), np.ones(1)

    def job() -> None:
        kernels.survivals(one, values, out[None])
        np.log(values[:logarithms], out=out[:logarithms])
        np.matmul(square, other, out=product)

    return job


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
        limit = median_seconds({"bare": bare_arithmetic(sample)}, rounds=101)["bare"]
    for name, taken in seconds.items():
        print(f"n = 1,000, {name}: {1000 * taken:.1f} ms ({seconds['SciPy'] / taken:.0f} times)")
    print(
        f"The fit's exponentials, logarithms and products alone take {1000 * limit:.2f} ms; "
        f"from arrays it takes {seconds['from arrays'] / limit:.1f} times that"
    )
    gap = np.abs(plain_fit(sample)[0] - Emsele(sample).coefficients).max()
    print(f"The estimates differ by {gap:.0e}")
    large = from_a_table(drawn(50_000))
    taken = median_seconds({"large": large}, rounds=3)["large"]
    print(f"n = 50,000: {taken:.2f} s, {peak_megabytes(large):,.0f} MB")
