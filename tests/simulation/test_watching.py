import warnings

import pandas as pd
import pytest

import riskset as rs
from riskset.simulation.performance import watch


class Fit:
    def __init__(self, category, **extra):
        warnings.warn("Look out.", category, stacklevel=1)
        self.row = {"estimate": 1.0, "se": 0.5, "lower": 0.0, "upper": 2.0, **extra}

    def summary(self):
        return pd.DataFrame(self.row, index=["x"])


@pytest.mark.parametrize(
    ("category", "extra", "warned"),
    [
        (rs.DataWarning, {}, True),
        (rs.DataWarning, {"ess": 100}, True),
        (rs.ConvergenceWarning, {}, True),
        (rs.ConvergenceWarning, {"ess": 100}, False),
    ],
)
def test_every_warning_counts_but_a_short_chains_and_all_are_passed_on(category, extra, warned):
    with pytest.warns(category, match="Look out"):
        (row,) = watch(lambda: Fit(category, **extra), method="m")
    assert (row["method"], row["term"], row["warned"]) == ("m", "x", warned)
