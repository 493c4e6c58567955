import warnings
from concurrent.futures import Future

import psutil
import pytest
from joblib.externals.loky import BrokenProcessPool

import riskset as rs
from riskset._book.reproduce import schedule
from riskset._book.reproduce.analyses import Options

QUICK = ["classical_apc", "ods_light_chains"]


@pytest.fixture
def equally_long(monkeypatch):
    monkeypatch.setattr(schedule, "expected_seconds", lambda name: 1.0)


@pytest.mark.parametrize(
    ("seconds", "alone", "paired"),
    [
        ({"a": 1}, ["a"], []),
        ({"a": 0}, ["a"], []),
        ({"a": 1, "b": 9}, ["b", "a"], []),
        ({"a": 2, "b": 3, "c": 2}, [], ["b", "a", "c"]),
        ({"a": 2, "b": 30, "c": 2}, ["b"], ["a", "c"]),
    ],
)
def test_only_an_analysis_that_dwarfs_the_rest_runs_alone(seconds, alone, paired):
    assert schedule.plan(seconds) == (alone, paired)


def test_two_lanes_write_the_same_bytes_as_one_worker(tmp_path, equally_long):
    written = {}
    for workers in (1, 2):
        options = Options(
            replicates=3, workers=workers, out=tmp_path / str(workers), progress=False
        )
        done = list(schedule.run_analyses([*QUICK, QUICK[0]], options))
        assert sorted(results.run["analysis"] for results in done) == QUICK
        tables = options.out.rglob("*.csv")
        written[workers] = {path.relative_to(options.out): path.read_bytes() for path in tables}
    assert written[1]
    assert written[1] == written[2]


def test_an_error_in_one_lane_is_raised_and_stops_the_other(tmp_path, equally_long):
    before = set(psutil.Process().children())
    with pytest.raises(rs.DataError, match="not 'missing'"):
        list(
            schedule.run_analyses(["missing", "moba_simulation"], Options(workers=2, out=tmp_path))
        )
    left = [" ".join(child.cmdline()) for child in set(psutil.Process().children()) - before]
    assert all("resource_tracker" in command for command in left)


def test_a_lanes_warnings_reach_the_command(monkeypatch):
    monkeypatch.setattr(
        schedule, "run_analysis", lambda *_: warnings.warn("3 failed", rs.DataWarning, 1)
    )
    job = Future()
    with warnings.catch_warnings(action="default"):
        job.set_result(schedule._run_in_lane("any", Options()))
    with pytest.warns(rs.DataWarning, match="3 failed"):
        schedule._pass_on("any", job)


def test_a_lane_that_dies_is_explained():
    job = Future()
    job.set_exception(BrokenProcessPool())
    with pytest.raises(rs.DataError, match="'epic' died"):
        schedule._pass_on("epic", job)
