"""Each person's survival and the cohort's, and the blanks that no fit may drop."""

import numpy as np
import pandas as pd
import pytest

import riskset as rs


@pytest.fixture(scope="module")
def people():
    rng = np.random.default_rng(1)
    age, treated = rng.integers(-3, 4, 1500), rng.integers(2, size=1500)
    time = rng.exponential(4 * np.exp(0.7 * treated - 0.4 * age))
    table = {"t": np.minimum(time, 1), "d": 1 * (time < 1), "age": age, "treated": treated}
    return pd.DataFrame(table).assign(id=range(1500))


@pytest.fixture(scope="module")
def fit(people):
    return rs.piecewise_cox("Surv(t, d) ~ age + treated", people, intervals=5)


def test_several_people_each_get_their_own_curve(fit, people):
    some = people.iloc[[7, 3, 5]]
    found = fit.survival(some, [0.3, 0.9])
    cox = rs.cox("Surv(t, d) ~ age + treated", people).survival(some, [0.3, 0.9])
    pd.testing.assert_frame_equal(found, cox[found.columns], atol=0.02)
    alone = fit.survival(some.iloc[[1]], [0.3, 0.9])
    np.testing.assert_allclose(found.query("person == 3")[alone.columns], alone)


def test_the_standardised_curves_are_those_of_cox(fit, people):
    cox = rs.cox("Surv(t, d) ~ age + treated", people)
    found, wanted = (f.standardised_survival([0.9], set={"treated": [0, 1]}) for f in (fit, cox))
    assert list(found) == list(wanted)
    estimates = ["survival", "difference"]
    np.testing.assert_allclose(found[estimates], wanted[estimates], atol=0.006)
    errors = ["se", "difference_se"]
    np.testing.assert_allclose(found[errors], wanted[errors], rtol=0.08)
    mean = fit.survival(people, 0.9)["survival"].mean()
    assert fit.standardised_survival(0.9)["survival"].item() == pytest.approx(mean, abs=1e-3)


def test_a_person_with_several_rows_counts_once(fit, people):
    split = rs.split_follow_up("Surv(t, d)", people, at=[0.25, 0.5, 0.75], id="id")
    formula = "Surv(start, stop, event) ~ age + treated"
    found = rs.piecewise_cox(formula, split, intervals=5, id="id").standardised_survival(0.9)
    pd.testing.assert_frame_equal(found, fit.standardised_survival(0.9), atol=1e-6)
    with pytest.raises(rs.DataError, match="Pass id="):
        rs.piecewise_cox(formula, split, intervals=5).standardised_survival(0.9)


def test_a_scale_on_split_rows_counts_people(people):
    split = rs.split_follow_up("Surv(t, d)", people, at=[0.25, 0.5, 0.75], id="id")
    formula = "Surv(start, stop, event) ~ scale(age)"
    whole = rs.piecewise_cox("Surv(t, d) ~ scale(age)", people, intervals=2)
    found = rs.piecewise_cox(formula, split, intervals=2, id="id")
    pd.testing.assert_frame_equal(found.summary(), whole.summary(), atol=1e-6)
    with pytest.raises(rs.DataError, match='Pass id="id"'):
        rs.piecewise_cox(formula, split, intervals=2)


def test_too_many_predictions_are_refused(fit):
    many = pd.DataFrame({"age": np.linspace(-3, 3, 100_000), "treated": 1})
    with pytest.raises(rs.DataError, match="100,000 rows"):
        fit.survival(many, np.linspace(0, 1, 10_000))


@pytest.mark.parametrize(
    "model",
    [
        lambda data: rs.piecewise_cox("Surv(t, d) ~ age", data, intervals=2),
        lambda data: rs.poisson("d ~ age", data, exposure="t"),
        lambda data: rs.poisson("d ~ age", data),
    ],
)
def test_blanks_that_depend_on_the_outcome_are_refused(model, people):
    unsampled, lost = (
        (people["d"] == 0) & (people["id"] % 5 > 0),
        people["d"] * people["id"] % 3 == 1,
    )
    for blank in (unsampled, lost):
        data = people.assign(age=people["age"].mask(blank))
        with pytest.raises(rs.DataError, match="depend on the outcome"):
            model(data)
        model(data.dropna(subset=["age"]))
    with pytest.raises(rs.DataError, match="'d' is blank"):
        model(people.assign(d=people["d"].replace(0, np.nan)))
    with pytest.warns(rs.DataWarning, match="Dropped"):
        model(people.assign(age=people["age"].mask(people["id"] % 3 == 0)))


def test_a_covariate_that_is_blank_for_large_counts_is_refused():
    rng = np.random.default_rng(1)
    table = pd.DataFrame({"cases": rng.poisson(6, 400), "x": rng.normal(size=400)})
    with pytest.raises(rs.DataError, match="rates too low"):
        rs.poisson("cases ~ x", table.assign(x=table["x"].mask(table["cases"] > 7)))


@pytest.mark.slow
def test_poisson_rarely_refuses_blanks_at_random():
    from riskset.data.errors import held_warnings
    from riskset.rates.poisson.fit import _parse, _read_rows

    rng, refused = np.random.default_rng(1), 0
    cases = [
        (rs.datasets.load("mgus2"), "death ~ sex + age", "futime"),
        (rs.datasets.load("lung_dk"), "cases ~ period + age", "years"),
    ]
    for trial in range(3000):
        table, formula, exposure = cases[trial % 2]
        name = ("age", exposure)[trial // 2 % 2]
        data = table.assign(
            **{name: table[name].mask(rng.random(len(table)) < rng.uniform(0, 0.6))}
        )
        try:
            with held_warnings():
                _read_rows(*_parse(formula), data, exposure)
        except rs.DataError:
            refused += 1
    assert refused < 3
