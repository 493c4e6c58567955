"""A formula or a prediction beyond the limits is refused, and a long score is not."""

import sys
from functools import partial

import formulaic
import numpy as np
import pandas as pd
import pytest
from support import assert_same_fit

import riskset as rs
from riskset.formula.limits import PARSER
from riskset.formula.parsing import parse_terms


def names(count, between=" + ", letter="x"):
    return between.join(f"{letter}{i}" for i in range(count))


@pytest.fixture(scope="module")
def wide():
    rng = np.random.default_rng(1)
    data = pd.DataFrame(rng.normal(size=(100, 300)), columns=names(300).split(" + "))
    factors = {f"f{i}": rng.choice(["a", "b"], 100) for i in range(25)}
    return pd.concat([data, pd.DataFrame(factors | {"t": rng.random(100), "e": 1})], axis=1)


@pytest.mark.parametrize(
    ("terms", "message"),
    [
        pytest.param(f"({names(40)})**10", "5,000 terms", id="power"),
        pytest.param(names(10_000), "5,000 terms", id="sum"),
        pytest.param(names(25, " * ", "f"), "5,000 terms", id="crossed"),
        pytest.param(names(25, ":", "f"), "crosses 25 factors", id="one term"),
        pytest.param("C(x0):C(x1):C(x2)", "limit of 10,000", id="levels"),
        pytest.param(names(300), "300 coefficients and only 100 rows", id="rows"),
        pytest.param(f"I({names(50_000)})", "limit is 200,000", id="characters"),
        pytest.param(f"I({names(2000, '*')})", "nested too deeply", id="depth"),
    ],
)
def test_too_large_a_formula_is_refused(wide, terms, message, request):
    request.addfinalizer(partial(sys.setrecursionlimit, sys.getrecursionlimit()))
    sys.setrecursionlimit(1000)  # Python's own, which importing PyMC raises
    with pytest.raises(rs.DataError, match=message):
        rs.cox(f"Surv(t, e) ~ {terms}", wide)


@pytest.mark.parametrize(
    "terms",
    ["(a + b + c + d)**3", "(a + b:e + c)^5 - a", "(a + b) * (c + a) * e + a/b + (a + b):(a + c)"],
)
def test_within_the_limits_the_terms_are_formulaics_in_its_order(terms):
    assert str(formulaic.Formula(terms, _parser=PARSER)) == str(formulaic.Formula(terms))


def test_a_long_score_fits_under_its_own_name_and_predicts(wide):
    score = "x0" + "".join(f" {'-+'[i % 3 > 0]} {i} * -x{i}" for i in range(1, 300))
    term = f"I(({score}) / 100)"
    fit, values = rs.cox(f"Surv(t, e) ~ {term}", wide), wide.filter(like="x").to_numpy()
    weights = np.array([1, *(i * (-1 if i % 3 else 1) for i in range(1, 300))]) / 100
    scored = wide[["t", "e"]].assign(score=values @ weights)
    plain = rs.cox("Surv(t, e) ~ score", scored)
    assert_same_fit(fit, plain)
    assert fit.summary().index.tolist() == [term]
    np.testing.assert_allclose(fit.survival(wide.head(2), 0.5), plain.survival(scored.head(2), 0.5))


def test_a_score_may_have_thousands_of_columns():
    (factor,) = parse_terms(f"I({names(3500)})").factors.values()
    assert (factor.text, len(factor.columns)) == (f"I({names(3500)})", 3500)


@pytest.mark.parametrize(("between", "combine"), [(" | ", np.any), (" + ", np.sum)])
def test_many_conditions_may_be_joined_or_counted(wide, between, combine):
    term = between.join(f"(x{i} > 2.8)" for i in range(300))
    plain = wide[["t", "e"]].assign(x=combine(wide.filter(like="x").to_numpy() > 2.8, axis=1))
    assert_same_fit(rs.cox(f"Surv(t, e) ~ I({term})", wide), rs.cox("Surv(t, e) ~ x", plain))


def test_too_many_predictions_are_refused():
    rng = np.random.default_rng(1)
    people = pd.DataFrame({"x": rng.normal(size=100_000), "t": rng.random(100_000), "e": 1})
    times, formula = np.linspace(0, 0.5, 10_000), "Surv(t, e) ~ x"
    fit = rs.cox(formula, people)
    for predict in (
        lambda: fit.survival(people, times),
        lambda: fit.baseline_hazard(people),
        lambda: fit.standardised_survival(times),
        lambda: rs.cumulative_incidence([fit], people, times),
        lambda: rs.weibull(formula, people).survival(people, times),
    ):
        with pytest.raises(rs.DataError, match="100,000 rows at .* times is beyond the limit"):
            predict()
