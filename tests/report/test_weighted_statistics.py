"""The cohort's quantiles from a weighted sample."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import riskset as rs
from riskset.data.weighted_quantiles import weighted_quantiles
from riskset.design.measure import measure
from riskset.formula.parsing import parse_survival
from riskset.report.describe.weighted_statistics import cohort_quantiles

SHARES = [0, 0.1, 0.25, 0.5, 0.75, 1]


def quantile_table(values, probabilities, weighting):
    rows = cohort_quantiles(values, probabilities, weighting)
    return pd.DataFrame(rows, probabilities, ["estimate", "se", "lower", "upper"])


def measured(data, design=None):
    sample = measure(parse_survival("Surv(time, event) ~ x"), data, design)
    values = np.empty(len(sample.person))
    values[sample.person] = sample.table.column("x")
    return values, sample.weighting


@pytest.mark.parametrize("scale", [1, 0.1, 1e6])
@pytest.mark.parametrize("n", [1, 2, 8, 21])
def test_a_weight_counts_as_so_many_rows(n, scale):
    rng = np.random.default_rng(n)
    values, count = rng.normal(size=n).round(1), np.append(2, rng.integers(0, 4, n - 1))
    expected = np.quantile(np.repeat(values, count), SHARES, method="averaged_inverted_cdf")
    np.testing.assert_allclose(weighted_quantiles(values, scale * count, SHARES), expected)


def test_a_full_cohorts_limits_are_the_binomial_order_statistics(cohort):
    values, weighting = measured(cohort)
    found = quantile_table(values, [0.25], weighting).loc[0.25]
    ranks = [(values <= found[end]).sum() for end in ("lower", "upper")]
    np.testing.assert_allclose(ranks, stats.binom.interval(0.95, len(values), 0.25), atol=2)


def test_a_design_undoes_the_excess_of_cases_and_widens_the_interval(cohort):
    cohort["x"] += 3 * cohort["event"]
    values, weighting = measured(cohort, rs.design.case_cohort(subcohort="sub"))
    found = quantile_table(values, [0.5], weighting).loc[0.5]
    assert found["lower"] < cohort["x"].median() < found["upper"] < np.median(values)
    everyone, phase_one = measured(cohort)
    assert found["se"] > quantile_table(everyone, [0.5], phase_one).loc[0.5, "se"]


def test_blanks_give_a_subgroup_and_too_few_people_give_no_limit(cohort):
    values, weighting = measured(cohort)
    values[5:] = np.nan
    found = quantile_table(values, [0.1, 0.5], weighting)
    assert found.loc[0.5, "estimate"] == np.nanmedian(values)
    assert np.isnan(found.loc[0.1, "lower"])
    assert quantile_table(values * np.nan, [0.5], weighting).isna().all(axis=None)
