"""Importing and compiling must be silent, since a warning in a chapter fails the book's build."""

import os
import re
import subprocess
import sys
import warnings

import numpy as np
import pytest
from support import TOP

import riskset as rs
from riskset.mcmc.sampling import Draws, Sampling, _without_notices

TWO_MODELS = """
import numpy as np
from riskset.mcmc.sampling import compile_for_nuts, import_quietly

pm = import_quietly("pymc")
with pm.Model() as first:
    pm.Normal("x")
compile_for_nuts(first)

with pm.Model() as second:
    x = pm.Normal("x", shape=6)
    pm.Normal("y", pm.math.dot(np.arange(12.0).reshape(4, 3), x[::2]), observed=np.ones(4))
compile_for_nuts(second)
"""

# ArviZ 0.23's first import of the day, with the gap between its two steps held open.
ARVIZ = """
import datetime, time, platformdirs

folder = platformdirs.user_cache_path("arviz", "arviz", ensure_exists=True)
if not (folder / "daily_warning").exists():
    (folder / "daily_warning.tmp").write_text(datetime.date.today().isoformat())
    with (folder / "writers").open("a") as writers:
        writers.write("x")
    time.sleep(0.3)
    (folder / "daily_warning.tmp").replace(folder / "daily_warning")
"""
TOGETHER = """
import multiprocessing
from riskset.mcmc.sampling import import_quietly

fork = multiprocessing.get_context("fork")
workers = [fork.Process(target=import_quietly, args=["pymc"]) for _ in range(3)]
for step in ("start", "join"):
    for worker in workers:
        getattr(worker, step)()
"""


@pytest.mark.skipif(sys.platform != "linux", reason="it forks, and moves the user's cache")
def test_one_process_of_several_makes_the_days_first_import_of_arviz(tmp_path):
    (tmp_path / "arviz.py").write_text(ARVIZ)
    (tmp_path / "pymc.py").write_text("import arviz")
    (tmp_path / "arviz-0.23.4.dist-info").mkdir()
    (tmp_path / "arviz-0.23.4.dist-info" / "METADATA").write_text("Name: arviz\nVersion: 0.23.4")
    done = subprocess.run(
        [sys.executable, "-W", "ignore::DeprecationWarning", "-c", TOGETHER],
        cwd=tmp_path,
        env=os.environ | {"XDG_CACHE_HOME": str(tmp_path / "cache")},
        capture_output=True,
        text=True,
        check=True,
    )
    assert not done.stderr
    assert (tmp_path / "cache" / "arviz" / "writers").read_text() == "x"


def test_chapters_import_pymc_and_arviz_safely_first():
    first = re.compile(r"import_quietly\(|^(import|from) (pymc|arviz|nutpie)", re.MULTILINE)
    found = {path.name: first.search(path.read_text("utf-8")) for path in TOP.glob("book/*.md")}
    assert {match[0] for match in found.values() if match} == {"import_quietly("}, found


def test_a_second_model_compiles_silently_on_a_machine_with_nothing_cached(tmp_path):
    done = subprocess.run(
        [sys.executable, "-c", TWO_MODELS],
        env=os.environ | {"PYTENSOR_FLAGS": f"base_compiledir={tmp_path}"},
        capture_output=True,
        text=True,
        check=True,
    )
    assert "Warning" not in done.stderr


def test_blocks_that_overlap_as_threads_do_leave_the_users_filters_and_warnings():
    before, first, second = list(warnings.filters), _without_notices(), _without_notices()
    first.__enter__()
    second.__enter__()
    warnings.warn("PyTensor could not link to a BLAS installation", stacklevel=1)
    with pytest.raises(FutureWarning):
        warnings.warn("The user's own", FutureWarning, stacklevel=1)
    warnings.filterwarnings("ignore", "Set meanwhile")
    first.__exit__(None, None, None)
    second.__exit__(None, None, None)
    assert warnings.filters[1:] == before


def test_chains_far_from_mixed_are_refused_unless_their_length_was_chosen():
    apart = np.random.default_rng(1).normal(size=(2, 200, 1)) + np.arange(2)[:, None, None]
    draws = Draws(apart, 200, 0.8)
    with pytest.raises(rs.DataError, match="not mixed for 'x'.*give draws"):
        draws.check(["x"], "", Sampling(None, None, 2, 1, 1, False))
    with pytest.warns(rs.ConvergenceWarning, match="not mixed"):
        draws.check(["x"], "", Sampling(200, None, 2, 1, 1, False))
