import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm

import riskset as rs
from riskset.data.table import Table
from riskset.formula.covariates import read_predictors
from riskset.formula.parsing import parse_survival
from riskset.missing.cohort import parse_auxiliary, read_auxiliary, require_measured
from riskset.missing.normal_scores import NormalScores
from riskset.missing.working_model import (
    Multinomial,
    NormalRegression,
    SplineBasis,
    WorkingModel,
    log_chances,
)


def test_the_mean_bends_only_where_the_data_do():
    rng = np.random.default_rng(1)
    v = rng.normal(size=(800, 2))
    mean = 0.3 * v[:, 0] + np.abs(v[:, 1])
    basis = SplineBasis.of(v)
    x = basis.expand(v)
    fit = NormalRegression.of(x, basis.block, mean + rng.normal(0, 0.5, 800))
    assert np.sqrt(np.mean((x @ fit.coefficients - mean) ** 2)) < 0.08
    straight, bent = (np.abs(fit.coefficients[basis.block == b]).sum() for b in (0, 1))
    assert straight < bent / 10
    assert fit.sd == pytest.approx(0.5, rel=0.1)
    assert fit.leverage(x, np.ones(800)).sum() == pytest.approx(800 - fit.df)


def test_levels_agree_with_maximum_likelihood():
    rng = np.random.default_rng(2)
    v = rng.normal(size=(3000, 2))
    level = np.argmax(v @ [[0, 1, -1], [0, 0.5, 0]] + rng.gumbel(size=(3000, 3)), axis=1)
    basis = SplineBasis.of(v, smooth=False)
    x = basis.expand(v)
    fit, reference = Multinomial.of(x, basis.block, level, 3), sm.MNLogit(level, x).fit(disp=0)
    np.testing.assert_allclose(fit.coefficients, reference.params.T, atol=0.003)
    se = np.sqrt(np.diag(np.linalg.inv(fit.root @ fit.root.T)))
    np.testing.assert_allclose(se, reference.bse.T.ravel(), rtol=0.01)


def test_leaving_a_row_out_of_the_multinomial_fit():
    rng = np.random.default_rng(3)
    v = rng.normal(size=(300, 2))
    level = (v @ [[0, 1, -1], [0, 0.5, 1]] + rng.gumbel(size=(300, 3))).argmax(axis=1)
    basis = SplineBasis.of(v, smooth=False)
    x = basis.expand(v)
    fit = Multinomial.of(x, basis.block, level, 3)
    for row, change in enumerate(fit.left_out(x, level, np.ones(300))[:5]):
        others = np.arange(300) != row
        without = Multinomial.of(x[others], basis.block, level[others], 3)
        refitted = (without.coefficients - fit.coefficients) @ x[row]
        np.testing.assert_allclose(change, refitted, rtol=0.05, atol=1e-4)


def test_separating_constant_and_repeated_predictors_do_no_harm():
    one = np.linspace(-1, 1, 40)
    v = np.column_stack([one, 2 * one, np.ones(40)])
    basis = SplineBasis.of(v)
    x = basis.expand(v)
    fit = Multinomial.of(x, basis.block, (one > 0).astype(int), 2)
    assert np.array_equal(log_chances(x, fit.coefficients).argmax(axis=1), one > 0)
    fitted = x @ NormalRegression.of(x, basis.block, one).coefficients
    np.testing.assert_allclose(fitted, one, atol=0.02)  # the weak prior shrinks a little


def test_normal_scores_lead_back_to_the_measured_values():
    values = pd.Series([0.0, 0.0, 0.0, 9.0, 1.0, 400.0, 2.0, 3.0])
    scale = NormalScores.of(values)
    back = scale.values[scale.codes_at(scale.scores[scale.codes(values)])]
    assert back.tolist() == values.tolist()
    assert scale.values[scale.codes_at(np.array([-9.0, 9.0]))].tolist() == [0, 400]
    assert not scale.is_categorical
    assert NormalScores.of(pd.Series(list("abcdefgh"))).is_categorical


@pytest.mark.parametrize("size", [1, 2, 3, 40, 3000])
def test_looking_a_score_up_equals_searching_for_it(size):
    rng = np.random.default_rng(size)
    scale = NormalScores.of(pd.Series(rng.normal(size=size).round(2)))
    nearby = [np.nextafter(scale.edges, side) for side in (-9, 9)]
    scores = np.concatenate([rng.normal(0, 2, 5000), scale.edges, *nearby, [-np.inf, np.inf]])
    assert np.array_equal(scale.codes_at(scores), np.searchsorted(scale.edges, scores))


def test_columns_that_cannot_be_imputed_are_named():
    frame = pd.DataFrame({"none": np.nan, "few": [1.0] * 3 + [np.nan] * 17})
    table, formula = Table.of(frame, frame.columns), parse_survival("Surv(t, d) ~ z")
    with pytest.raises(rs.DataError, match="'none' is blank for everyone"):
        require_measured(table, ["none"])
    with pytest.raises(rs.DataError, match="'few' is measured in only 3 rows"):
        require_measured(table, ["few"])
    with pytest.raises(rs.DataError, match="auxiliary variable 'few' is missing"):
        read_auxiliary(parse_auxiliary(["few"], formula), table)
    remedy = parse_auxiliary("I(few.fillna(0)) + I(few.isna())", formula)
    assert read_auxiliary(remedy, table).x.shape == (20, 2)


def test_filled_in_rows_are_coded_as_the_fit_was_or_marked():
    fitted = pd.DataFrame({"g": list("aabb"), "z": [1.0, 2.0, 4.0, 9.0]})
    terms = parse_survival("Surv(t, d) ~ g + log(z) + center(z) + offset(z)").right
    coding = read_predictors(terms, Table.of(fitted, "gz")).coding
    x, offset = coding.rows_of(Table.of(pd.DataFrame({"g": list("bca"), "z": [1.0, 1, 0]}), "gz"))
    assert x[0].tolist() == [1, 0, -3]
    assert np.isfinite(x).all(axis=1).tolist() == [True, False, False]
    assert offset.tolist() == [1, 1, 0]


def test_leaving_a_person_out_of_the_working_model():
    rng = np.random.default_rng(4)
    v, level = rng.integers(2, size=(400, 2)).astype(float), rng.integers(2, size=400)
    amounts = (v[:, 0] + level + rng.normal(size=400))[:, None]
    model, without = (WorkingModel(v[i:], level[i:], amounts[i:], np.ones(400 - i)) for i in (0, 1))
    odds, mean = (change[0] for change in model.leave_one_out())
    np.testing.assert_allclose(odds, (without.log_odds(v) - model.log_odds(v))[0], rtol=0.02)
    before, after = (m.mean(v)[0] + m.by_level[level[0]] for m in (model, without))
    np.testing.assert_allclose(mean, after - before, rtol=0.02)
