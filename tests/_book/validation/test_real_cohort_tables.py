import numpy as np
import pandas as pd
import pytest

from riskset._book.validation.real_cohorts import tables
from riskset._book.validation.real_cohorts.fits import AUGMENTED, CHEN_LO, FIXED, RESAMPLED, WHOLE

TERMS = ["mspike", "decade", "hgb"]


def rows_of(method, errors, world=FIXED, **columns):
    """Replicates of mgus2 whose truth is 1, from an array of replicate × term."""
    index = pd.MultiIndex.from_product([range(len(errors)), TERMS], names=["replicate", "term"])
    estimate = 1 + np.ravel(errors)
    fixed = {"cohort": "mgus2", "world": world, "method": method, "truth": 1.0, "se": 1.0}
    limits = {"estimate": estimate, "lower": estimate - 2, "upper": estimate + 2}
    return pd.DataFrame(fixed | limits | columns, index).reset_index()


def test_a_ratio_compares_the_same_subcohorts_and_takes_a_geometric_mean():
    errors = np.random.default_rng(1).normal(size=(50, 3))
    rows = pd.concat([rows_of(CHEN_LO, errors), rows_of(AUGMENTED, errors[:9] * [2, 0.25, 1])])
    found = tables.ratios(rows).set_index(["method", "terms"]).loc[AUGMENTED]
    assert found["ratio"].to_dict() == pytest.approx({"marker": 2, "cheap": 0.5})
    assert found["ratio_mcse"].tolist() == pytest.approx([0, 0])
    each = tables.errors(rows).query("method == @AUGMENTED")
    assert each["ratio"].tolist() == pytest.approx([2, 0.25, 1])


def test_a_ratios_monte_carlo_error_is_its_spread_over_experiments():
    def experiment(rng):
        errors = rng.normal(size=(200, 3)) + rng.normal(size=(200, 1))
        return errors, 0.4 * errors + 0.5 * rng.normal(size=(200, 3))

    def cheap_ratio(reference, own):
        return np.prod((own**2).mean(axis=0)[1:] / (reference**2).mean(axis=0)[1:]) ** 0.25

    rng = np.random.default_rng(1)
    spread = np.std([cheap_ratio(*experiment(rng)) for _ in range(1000)])
    rows = pd.concat(map(rows_of, [CHEN_LO, AUGMENTED], experiment(rng)))
    found = tables.ratios(rows).set_index(["method", "terms"]).loc[AUGMENTED, "cheap"]
    assert found["ratio_mcse"] == pytest.approx(spread, rel=0.25)


def test_bias_comes_from_the_fixed_cohort_and_coverage_from_the_resampled():
    fixed = rows_of(CHEN_LO, [[3, 3, 3], [5, 5, 5]])
    rows = pd.concat([fixed, rows_of(CHEN_LO, [[0, 0, 3], [0, 3, 3]], RESAMPLED)])
    assert tables.errors(rows)["bias"].tolist() == [4, 4, 4]
    assert tables.coverage(rows)["coverage"].tolist() == [1, 0.5, 0]


def test_coverage_stands_beside_the_whole_cohorts_in_the_same_replicates():
    whole = rows_of(WHOLE, [[0, 3, 3], [0, 0, 3], [3, 0, 0]], RESAMPLED)
    found = tables.coverage(pd.concat([rows_of(CHEN_LO, np.zeros((2, 3)), RESAMPLED), whole]))
    assert found.query("method == @CHEN_LO")["if_all_measured"].tolist() == [1, 0.5, 0]


def test_warnings_and_times_are_counted_by_fit():
    errors = [[0, 0, 0], [0, 2, 2], [0, 0, -2], [0, 0, 0]]
    warned, seconds = np.repeat([True, True, False, False], 3), np.repeat([90, 1, 2, 3], 3)
    found = tables.fits(rows_of(CHEN_LO, errors, warned=warned, seconds=seconds)).iloc[0]
    expected = {"replicates": 4, "warned": 0.5, "astray": 2, "astray_warned": 1, "seconds": 2.5}
    assert found[list(expected)].to_dict() == expected
