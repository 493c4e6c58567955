"""`rs.cox` beside the PyPI package survival and R's coxph, the machine's limits, and its growth."""

import shutil
import subprocess
import tempfile
from importlib.metadata import version
from pathlib import Path

import numpy as np
import pandas as pd
from measure import machine, median_seconds, peak_megabytes
from survival.regression import coxph_fit

import riskset as rs
from riskset.core.kernels import sum_at_risk
from riskset.core.threads import allowed_threads, by_blocks

NAMES = [f"x{j}" for j in range(16)]
FORMULA = "Surv(time, event) ~ " + " + ".join(NAMES)
PASSES = 3  # over x in an iteration: for x'β, for the rows' squares, and for the risk sets' means

R_PROGRAM = """
if (!requireNamespace("survival", quietly = TRUE)) quit()
library(survival)
a <- commandArgs(TRUE)
columns <- strsplit(a[3], ",")[[1]]
values <- readBin(a[1], "double", file.size(a[1]) / 8)
d <- setNames(as.data.frame(matrix(values, ncol = length(columns), byrow = TRUE)), columns)
seconds <- numeric(4)
for (i in 1:4) seconds[i] <- system.time(fit <- coxph(as.formula(a[2]), d))[["elapsed"]]
cat(median(seconds[-1]), format(coef(fit), digits = 15))
"""


def cohort(n: int, tied: bool) -> pd.DataFrame:
    """Normal covariates, with about half the people censored."""
    rng = np.random.default_rng(1)
    x = rng.normal(size=(n, len(NAMES)))
    failure = rng.exponential(size=n) / np.exp(x @ np.linspace(-0.3, 0.3, len(NAMES)))
    censoring = rng.exponential(size=n)
    time = np.minimum(failure, censoring)
    return pd.DataFrame(x, columns=NAMES).assign(
        time=np.ceil(1000 * time) if tied else time, event=(failure < censoring).astype(np.int32)
    )


def in_r(data: pd.DataFrame) -> list[float]:
    """R's median seconds and then its coefficients; nothing if R or its survival is absent."""
    if shutil.which("Rscript") is None:
        return []
    with tempfile.TemporaryDirectory() as folder:
        program, values = Path(folder, "fit.R"), Path(folder, "values")
        program.write_text(R_PROGRAM)
        data.to_numpy(dtype=float).tofile(values)
        command = ["Rscript", program, values, FORMULA, ",".join(data.columns)]
        return [float(word) for word in subprocess.check_output(command, text=True).split()]


def side_by_side(tied: bool) -> None:
    """Print each program's time, and how far its estimates are from ours."""
    data = cohort(500_000, tied)
    arrays = data["time"].to_numpy(), data["event"].to_numpy(), data[NAMES].to_numpy().copy()
    peer = f"survival {version('survival')}"
    seconds = median_seconds(
        {"riskset": lambda: rs.cox(FORMULA, data), peer: lambda: coxph_fit(*arrays)}
    )
    ours = rs.cox(FORMULA, data).summary()["estimate"].to_numpy()
    estimates = {"riskset": ours, peer: coxph_fit(*arrays).coefficients}
    if answer := in_r(data):
        seconds["R coxph"], estimates["R coxph"] = answer[0], answer[1:]
    print(f"\n500,000 rows, 16 covariates, {'times in whole days' if tied else 'no ties'}")
    for name, taken in seconds.items():
        gap = np.abs(estimates[name] - ours).max()
        print(
            f"  {name:<16}{taken:6.2f} s {taken / seconds['riskset']:5.1f}×   differs by {gap:.0e}"
        )


def from_the_limit() -> None:
    """Print one iteration's time beside the least that its reading and its arithmetic allow."""
    point = rs.cox(FORMULA, cohort(500_000, tied=False))._fit.point
    model, square = point.model, np.ones((1000, 1000))
    rows, width = model.x.shape
    seconds = median_seconds(
        {
            "iteration": lambda: model.at(point.beta).information(),
            "read": lambda: by_blocks(lambda block: model.x[block].max(), rows),
            "product": lambda: square @ square,
        },
        rounds=9,
    )
    flops = 2 * len(square) ** 3 / seconds["product"]
    products = (rows + len(model.events)) * width * (width + 1)  # of the rows, and of the means
    limits = {
        f"{PASSES} reads of x at {model.x.nbytes / seconds['read'] / 1e9:.0f} GB/s": (
            PASSES * seconds["read"]
        ),
        f"its products at BLAS's {flops / 1e9:.0f} Gflop/s": products / flops,
    }
    print(f"\nOne iteration on {allowed_threads()} threads: {1e3 * seconds['iteration']:.1f} ms")
    for name, least in limits.items():
        print(f"  {name:<36}{1e3 * least:6.1f} ms; it takes {seconds['iteration'] / least:.1f}×")


def check_tracing() -> None:
    """Stop if tracemalloc misses the arrays of compiled loops, which would flatter the memory."""
    nobody, times = np.zeros(0, dtype=np.intp), 1_000_000
    arguments = nobody, nobody, nobody, nobody, np.zeros(0), np.zeros((0, 1)), times
    sum_at_risk(*arguments)
    if peak_megabytes(lambda: sum_at_risk(*arguments)) < 8 * times / 1e6:
        raise SystemExit("tracemalloc does not see Numba's arrays here.")


def growth() -> None:
    """Print time and memory, in all and for each row."""
    check_tracing()
    print("\nGrowth, no ties")
    for n in (50_000, 500_000, 1_500_000, 5_000_000):
        data = cohort(n, tied=False)

        def job(data: pd.DataFrame = data) -> object:
            return rs.cox(FORMULA, data)

        seconds, peak = median_seconds({"": job}, rounds=3)[""], peak_megabytes(job)
        print(
            f"  {n:>9,} rows {seconds:6.2f} s {1e6 * seconds / n:5.2f} µs a row "
            f"{peak:7,.0f} MB {1e6 * peak / n:5.0f} bytes a row"
        )


if __name__ == "__main__":
    print(f"Cox regression ({machine()})")
    side_by_side(tied=False)
    side_by_side(tied=True)
    from_the_limit()
    growth()
