"""The size limits heed every limit on the process, and refuse before they allocate."""

import subprocess
import sys
import tracemalloc

import numpy as np
import pandas as pd
import psutil
import pytest

import riskset as rs
from riskset.data import memory

GB = 10**9


@pytest.fixture
def system(tmp_path, monkeypatch):
    """Write files in a folder that stands for the root of a Linux machine."""
    monkeypatch.setattr(memory, "_ROOT", tmp_path)
    for name in ("MEM_PER_NODE", "MEM_PER_CPU", "CPUS_ON_NODE", "CPUS_PER_TASK"):
        monkeypatch.delenv(f"SLURM_{name}", raising=False)

    def write(files):
        for name, text in files.items():
            (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
            (tmp_path / name).write_text(f"{text}\n")

    return write


def test_a_parent_group_binds_and_its_file_cache_gives_way(system):
    system(
        {
            "proc/self/cgroup": "0::/job/step",
            "proc/self/mountinfo": "30 23 0:26 / /sys/fs/cgroup rw shared:4 - cgroup2 cgroup2 rw",
            "sys/fs/cgroup/job/step/memory.max": "max",
            "sys/fs/cgroup/job/memory.max": 300_000_000,
            "sys/fs/cgroup/job/memory.current": 250_000_000,
            "sys/fs/cgroup/job/memory.stat": "anon 1\nactive_file 20000000\ninactive_file 30000000",
        }
    )
    assert memory.least_room().free == 100_000_000
    memory.require_memory(12e6, "It", "Shrink it.")
    with pytest.raises(rs.DataError, match=r"104 MB.* 100 MB is free within the 300 MB .*Shrink"):
        memory.require_memory(13e6, "It", "Shrink it.")


@pytest.mark.parametrize(("top", "folder"), [("/docker/abc", ""), ("/", "docker/abc/")])
def test_a_version_1_group_from_inside_a_container_and_from_outside(system, top, folder):
    system(
        {
            "proc/self/cgroup": "5:cpu,cpuacct:/other\n4:memory:/docker/abc\n0::/",
            "proc/self/mountinfo": f"1 2 0:3 {top} /cg/memory ro - cgroup cgroup rw,memory",
            f"cg/memory/{folder}memory.limit_in_bytes": 200_000_000,
            f"cg/memory/{folder}memory.usage_in_bytes": 90_000_000,
            f"cg/memory/{folder}memory.stat": "inactive_file 5\ntotal_inactive_file 10000000",
        }
    )
    assert memory.least_room().free == 120_000_000


@pytest.mark.parametrize(
    "job", [{"MEM_PER_NODE": "100"}, {"MEM_PER_CPU": "25", "CPUS_ON_NODE": "4"}]
)
def test_a_slurm_job(system, monkeypatch, job):
    for name, value in job.items():
        monkeypatch.setenv(f"SLURM_{name}", value)
    with pytest.raises(rs.DataError, match="105 MB given to this Slurm job"):
        memory.require_memory(2e7, "It", "")


def test_without_those_files_the_machine_is_the_limit(system, monkeypatch):
    monkeypatch.setenv("SLURM_MEM_PER_NODE", "0")  # Slurm's way to give the whole node
    assert 0 < memory.least_room().free < psutil.virtual_memory().total


UNDER_A_LIMIT = """
import resource
import numpy as np, pandas as pd, riskset as rs
age, period = np.indices((2000, 10)).reshape(2, -1)
cells = pd.DataFrame({{"age": age, "period": period, "cases": 5, "years": 100.0}})
people = pd.DataFrame({{"t": np.arange(1, 20001), "e": 1, "g": np.arange(20000) % 5000}})
resource.setrlimit(resource.{limit}, (4 * 10**9, 4 * 10**9))
for fit in (lambda: rs.apc(cells), lambda: rs.cox("Surv(t, e) ~ C(g)", people)):
    try:
        fit()
    except rs.DataError as error:
        print(error)
"""


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux enforces these limits")
@pytest.mark.parametrize(("limit", "flag"), [("RLIMIT_AS", "-v"), ("RLIMIT_DATA", "-d")])
def test_ulimit_refuses_2000_ages_and_5000_levels(limit, flag):
    program = UNDER_A_LIMIT.format(limit=limit)
    said = subprocess.check_output([sys.executable, "-c", program], text=True)
    assert said.count(f"4.0 GB set by `ulimit {flag}`") == 2


def rates(ages, periods):
    age, period = np.indices((ages, periods)).reshape(2, -1)
    cases = np.random.default_rng(1).poisson(20 * np.exp(np.sin(5 * age / ages)))
    return pd.DataFrame({"age": age, "period": period + 2000, "cases": cases, "years": 1e4})


def people(n=2000):
    rng = np.random.default_rng(1)
    table = pd.DataFrame({"t": rng.exponential(size=n), "e": rng.random(n) < 0.5})
    table = table.assign(born=rng.uniform(1930, 1970, n), start=2000, end=2010)
    return table.assign(x=rng.normal(size=n), z=np.where(table["e"], rng.normal(size=n), np.nan))


def lexis(**bands):
    return rs.lexis(people(), birth="born", entry="start", exit="end", event="e", **bands)


def bayes(**sampling):
    return rs.bayes_case_cohort("Surv(t, e) ~ x + z", people(), expensive=["z"], **sampling)


TOO_LARGE = {
    "a grid for INLA": lambda: rs.apc(rates(700, 3), effects="ap", integration="grid"),
    "draws of rates": lambda: rs.apc(rates(10, 10), engine="pymc", draws=10**6),
    "a projection": lambda: rs.apc(rates(5, 5), effects="ap").project(10**4),
    "rows to project": lambda: rs.apc(rates(5, 5), effects="ap").project(
        pd.DataFrame({"age": 1, "period": np.arange(2005, 22005)})
    ),
    "narrow bands": lambda: lexis(ages=1e-5, periods=1e-5),
    "a range of edges": lambda: lexis(ages=range(10**11)),
    "intervals": lambda: rs.piecewise_cox("Surv(t, e) ~ x", people(), intervals=1500),
    "a range of cuts": lambda: rs.piecewise_cox(
        "Surv(t, e) ~ x", people(), intervals=range(10**11)
    ),
    "a warm-up": lambda: bayes(warmup=10**9),
    "chains": lambda: bayes(chains=10**5),
    "draws of a baseline": lambda: bayes(sampler="pymc", draws=10**5),
    "controls": lambda: rs.draw.nested_case_control("Surv(t, e)", people(9000), controls=9000),
    "replicates": lambda: rs.compare_designs("Surv(t, e) ~ x", people(), budget=99, replicates=GB),
}


@pytest.mark.parametrize("case", TOO_LARGE)
def test_with_1_gb_a_large_job_is_refused_before_it_allocates(case, monkeypatch):
    import riskset.rates.lexis_kernel  # noqa: F401  (so that loading Numba is not counted)

    rs.apc(rates(4, 4), effects="a")
    monkeypatch.setattr(memory, "least_room", lambda: memory.Room(GB, ""))
    tracemalloc.start()
    try:
        with pytest.raises(rs.DataError, match=r"1\.0 GB is free"):
            TOO_LARGE[case]()
        assert tracemalloc.get_traced_memory()[1] < GB / 20
    finally:
        tracemalloc.stop()
