import gc

import matplotlib
import matplotlib.pyplot as plt
import pytest
from hypothesis import settings
from support import load
from threadpoolctl import ThreadpoolController

_POOLS = ThreadpoolController()

# Imports and Numba leave millions of live objects, which the default would search again and again.
gc.set_threshold(100_000, 20, 100)
matplotlib.use("Agg")
settings.register_profile("seeded", derandomize=True, max_examples=25, deadline=None, database=None)
settings.load_profile("seeded")


@pytest.fixture(autouse=True)
def _one_thread_and_no_figures_left():
    with _POOLS.limit(limits=1):  # the tests run in parallel already
        yield
    plt.close("all")


@pytest.fixture
def cohort():
    return load()
