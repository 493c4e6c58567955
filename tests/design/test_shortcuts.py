"""What makes small fits quick must not change them."""

import numpy as np
import pytest

import riskset as rs
from riskset._book.validation.weighting import simulate_cohort
from riskset.design import phases, samuelsen_probabilities

OUTCOME = "Surv(time, cause == 1)"
FORMULA = f"{OUTCOME} ~ x + exposed"
DRAWN = {"controls": 2, "match": {"proxy": 0, "x": 1.0}}


def study(seed):
    cohort = simulate_cohort(np.random.default_rng(seed), 600)
    table = rs.draw.nested_case_control(OUTCOME, cohort, **DRAWN, whole_cohort=True, seed=seed)
    return table.assign(exposed=table["exposed"].mask(table.index % 9 == 0))


def nested(weights):
    return rs.design.nested_case_control(OUTCOME, control="control", **DRAWN, weights=weights)


def covariance(table, design):
    with pytest.warns(rs.DataWarning, match="Dropped"):
        return rs.cox(FORMULA, table, design=design).covariance


def test_dense_and_sparse_loadings_give_one_variance(monkeypatch):
    dense = covariance(study(1), nested("logistic"))
    for module in (phases, samuelsen_probabilities):
        monkeypatch.setattr(module, "MOST_DENSE", 0)
    np.testing.assert_allclose(covariance(study(1), nested("logistic")), dense, rtol=1e-9)


@pytest.mark.parametrize("weights", ["samuelsen", "logistic"])
def test_a_nested_design_notices_that_its_table_has_changed(weights):
    table, design = study(1), nested(weights)
    before = covariance(table, design)
    assert covariance(table, design).equals(before)
    table.loc[table["cause"] != 1, "time"] += 0.5
    for changed in (table, table.assign(exposed=table["exposed"].shift(fill_value=0)), study(2)):
        after = covariance(changed, design)
        assert after.equals(covariance(changed, nested(weights)))
        assert not after.equals(before)


def test_renaming_one_summary_leaves_the_next_alone():
    fit = rs.cox(FORMULA, simulate_cohort(np.random.default_rng(1), 300))
    table = fit.summary()
    table.index.name = table.columns.name = "mine"
    assert (fit.summary().index.name, fit.summary().columns.name) == ("term", None)
