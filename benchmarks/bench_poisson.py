"""rs.poisson with 100,000 rows and 1,000 random effects. Each model has a process of its own."""

import subprocess
import sys
import time

import numpy as np
import pandas as pd
from measure import machine, process_megabytes

import riskset as rs

ROWS, CENTRES = 100_000, 1000
MODELS = {
    "random effects": {"formula": "cases ~ sex + x + iid(centre)"},
    "and a walk": {"formula": "cases ~ sex + x + rw2(age) + iid(centre)"},
    "and overdispersion": {
        "formula": "cases ~ sex + x + rw2(age) + iid(centre)",
        "overdispersion": True,
    },
}


def table(rows: int = ROWS, centres: int = CENTRES) -> pd.DataFrame:
    """Counts with a mean of about 2."""
    rng = np.random.default_rng(1)
    sex, age, centre = (rng.integers(n, size=rows) for n in (2, 50, centres))
    x, years = rng.normal(size=rows), rng.uniform(50, 150, rows)
    log_rate = -4 + 0.3 * sex + 0.2 * x + np.sin(age / 15) / 2 + rng.normal(0, 0.3, centres)[centre]
    cases = rng.poisson(years * np.exp(log_rate))
    return pd.DataFrame(
        {"cases": cases, "years": years, "sex": sex, "x": x, "age": age, "centre": centre}
    )


def run(name: str) -> None:
    """From the table to the summary."""
    rs.poisson(data=table(rows=500, centres=5), exposure="years", **MODELS[name])  # compiles
    data, start = table(), time.perf_counter()
    rs.poisson(data=data, exposure="years", **MODELS[name]).summary()
    seconds = time.perf_counter() - start
    peak = process_megabytes()
    print(f"  {name:20} {seconds:5.1f} s  {peak:5,.0f} MB")


def refusal() -> None:
    """A level for every two rows."""
    data, start = table(centres=ROWS // 2), time.perf_counter()
    try:
        rs.poisson("cases ~ iid(centre)", data, exposure="years")
    except rs.DataError as error:
        print(f"  refused in {time.perf_counter() - start:.2f} s: {error}")


if __name__ == "__main__":
    if len(sys.argv) > 1:
        run(sys.argv[1])
    else:
        print(f"Poisson regression, {ROWS:,} rows and {CENTRES:,} levels ({machine()})", flush=True)
        for name in MODELS:
            subprocess.run([sys.executable, __file__, name], check=True)
        refusal()
