import matplotlib
import pytest
from hypothesis import settings
from support import load

matplotlib.use("Agg")
settings.register_profile("seeded", derandomize=True, max_examples=25, deadline=None, database=None)
settings.load_profile("seeded")


@pytest.fixture
def cohort():
    return load()
