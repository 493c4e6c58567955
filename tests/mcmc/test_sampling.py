"""Compiling a PyMC model must be silent, since a warning in a chapter fails the book's build."""

import os
import subprocess
import sys
import warnings

import numpy as np
import pytest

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
