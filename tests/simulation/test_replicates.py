import os
import signal
import subprocess
import sys
import time
import warnings

import numpy as np
import pandas as pd
import pytest

import riskset as rs
from riskset.data.errors import warn
from riskset.simulation.checkpoints import Checkpoint
from riskset.simulation.performance import every_warning, performance
from riskset.simulation.replicates import run_replicates, stream


def drawing():
    """A task defined in a function, so that it travels to other processes by value."""
    return lambda rng: [{"u": rng.random()}]


def run(task, count=8, **arguments):
    return run_replicates(task, count, **{"seed": 1, "name": "a", "workers": 1} | arguments)


def test_results_do_not_depend_on_workers_or_on_the_count():
    table = run(drawing()).table
    assert table["u"].is_unique
    assert run(drawing(), workers=2).table.equals(table)
    assert run(drawing(), count=3).table.equals(table.head(3))
    for other in ({"seed": 2}, {"name": "b"}):
        assert not run(drawing(), **other).table["u"].isin(table["u"]).any()


@pytest.mark.filterwarnings("ignore::ResourceWarning", "ignore::DeprecationWarning")
def test_a_dask_cluster_gives_the_same_results():
    from distributed import LocalCluster

    with LocalCluster(
        n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address="127.0.0.1:0"
    ) as cluster:
        done = run(
            lambda rng: [{"u": rng.random(), "process": os.getpid()}],
            scheduler=cluster.scheduler_address,
        )
        assert set(done.table["process"]) <= {worker.pid for worker in cluster.workers.values()}
    assert done.table["u"].equals(run(drawing()).table["u"])


@pytest.mark.parametrize("failing", [1, 2])
def test_a_few_failures_are_reported_and_more_are_refused(failing):
    u = pd.Series([stream(1, "a", i).random() for i in range(100)])
    fails = u.rank() <= failing

    def task(rng):
        if (drawn := rng.random()) <= u[fails].max():
            raise ValueError("too small")
        return [{"u": drawn}]

    expected = pytest.warns if failing == 1 else pytest.raises
    with expected(
        rs.DataWarning if failing == 1 else rs.DataError, match=f"{failing} of 100.*small"
    ):
        done = run(task, 100)
    if failing == 1:
        assert list(done.failures) == u.index[fails].tolist()
        assert done.table["u"].tolist() == u[~fails].tolist()


def test_warnings_are_recorded_and_the_filters_are_untouched_unless_a_command_asks():
    def task(rng):
        assert warnings.filters is filters
        warn("large", rs.ConvergenceWarning)
        return []

    filters = warnings.filters
    assert run(task, 1).warned == {0: ["ConvergenceWarning: large"]}
    done = run(lambda rng: [{"u": np.log(0)}], 1, listener=every_warning)
    assert done.warned == {0: ["RuntimeWarning: divide by zero encountered in log"]}


def test_a_task_that_always_fails_is_refused():
    with pytest.raises(rs.DataError, match="8 of 8 replicates failed.*ZeroDivisionError"):
        run(lambda rng: 1 / 0)


def test_a_killed_run_resumes_without_repeating_anything(tmp_path):
    program = f"""
import pathlib, time
from riskset.simulation.checkpoints import Checkpoint
from riskset.simulation.replicates import run_replicates
run_replicates(lambda rng: time.sleep(0.05) or [{{"u": rng.random()}}], 300, seed=1, name="a",
               workers=1, checkpoint=Checkpoint(pathlib.Path({str(tmp_path)!r}), {{"n": 1}}))
"""
    checkpoint = Checkpoint(tmp_path, {"n": 1})
    with subprocess.Popen([sys.executable, "-c", program]) as process:
        while len(checkpoint.load()) < 3 and process.poll() is None:
            time.sleep(0.02)
        process.kill()
    assert process.returncode == -signal.SIGKILL
    kept, calls = len(checkpoint.load()), []
    resumed = run(lambda rng: calls.append(1) or drawing()(rng), 300, checkpoint=checkpoint)
    assert len(calls) == 300 - kept
    assert resumed.table.equals(run(drawing(), 300).table)


def test_a_checkpoint_from_other_settings_is_neither_used_nor_harmed(tmp_path):
    first, second = Checkpoint(tmp_path, {"n": 1}), Checkpoint(tmp_path, {"n": 2})
    run(lambda rng: [{"u": 1}], checkpoint=first)
    first.folder.rename(second.folder)
    assert second.load() == []
    second.folder.rename(first.folder)
    assert set(run(lambda rng: [{"u": 2}], checkpoint=second).table["u"]) == {2}
    assert set(run(lambda rng: [{"u": 3}], checkpoint=first).table["u"]) == {1}


def test_rerunning_a_failed_replicate_keeps_the_rest_of_its_batch(tmp_path):
    checkpoint = Checkpoint(tmp_path, {})
    checkpoint.add([{"replicate": 0, "error": "x"}, {"replicate": 1, "error": None}])
    checkpoint.add([{"replicate": 0, "error": None}])
    assert {r["replicate"] for r in checkpoint.load() if r["error"] is None} == {0, 1}


def test_a_damaged_checkpoint_file_is_run_again(tmp_path):
    checkpoint = Checkpoint(tmp_path, {})
    whole = run(drawing(), checkpoint=checkpoint).table
    next(checkpoint.folder.iterdir()).write_text('{"format": 1, "sett')
    assert run(drawing(), checkpoint=checkpoint).table.equals(whole)


def test_performance_of_a_normal_mean():
    estimate = 2.1 + 0.5 * stream(1, "normal", 0).normal(size=10_000)
    table = pd.DataFrame({"estimate": estimate, "se": 0.5, "truth": 2.0, "method": "mean"})
    table = table.assign(lower=estimate - 0.98, upper=estimate + 0.98)
    row = performance(table, ["method"]).iloc[0]
    assert row["bias_mcse"] == pytest.approx(0.5 / 100, rel=0.05)
    assert row["sd_mcse"] == pytest.approx(0.5 / 100 / 2**0.5, rel=0.05)
    for name, exact in {"bias": 0.1, "sd": 0.5, "coverage": 0.9454}.items():
        assert abs(row[name] - exact) < 3 * row[f"{name}_mcse"]
    missing = performance(table.assign(lower=np.nan), ["method"]).iloc[0]
    assert (missing["coverage"], missing["no_interval"]) == (0, 10_000)
