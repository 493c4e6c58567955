"""The pooled fit as a regression: its covariance, contrasts and curves."""

import pickle

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from support import answers, load

import riskset as rs
from riskset.inference.student_t import StudentCoefficients
from riskset.report.meta_analysis.random_effects import Method

OUTCOME = "Surv(futime, death) ~ "
SPLINE = "rcs(light, [0.8, 1.5, 3])"


def waves(terms, fit=rs.cox, outcome=OUTCOME, **arguments):
    people = load("flchain").assign(light=lambda d: d["lambda"])
    centres = people.groupby(people["sample.yr"].clip(upper=2000))
    return {year: fit(outcome + terms, own, **arguments) for year, own in centres}


def sent(fit):
    return fit.summary().join(fit.covariance)


@pytest.mark.parametrize("r", answers("pooled_curves"))
def test_a_curve_agrees_with_metafors_multivariate_model(r):
    pooled = rs.pool(waves("light + I(light**2)"), effects=r["effects"])
    table = pooled.summary()
    for column in ("estimate", "cochran_q", "p_heterogeneity", "tau2"):
        np.testing.assert_allclose(table[column], r[column], rtol=1e-5)
    np.testing.assert_allclose(np.ravel(pooled.covariance), r["covariance"], rtol=1e-5)
    np.testing.assert_allclose(pooled.by_centre()["weight"].groupby("term").sum(), 1)
    if r["effects"] == "fixed":
        assert pooled.dose_response("light").tests()["chi2"].iloc[0] == pytest.approx(r["chi2"])


@pytest.mark.parametrize("how", [{}, {"tau2": "paule-mandel", "hartung_knapp": True}])
def test_the_curve_does_not_depend_on_its_basis(how):
    bases = SPLINE, "ns(light, knots=[1.5], boundary_knots=[0.8, 3])"
    first, second = (rs.pool(waves(f"age + {basis}"), **how) for basis in bases)
    assert first.summary()["tau2"].iloc[-1] > 0
    curves = [pooled.dose_response("light") for pooled in (first, second)]
    pd.testing.assert_frame_equal(*(curve.summary() for curve in curves), rtol=1e-5)
    pd.testing.assert_frame_equal(*(curve.tests() for curve in curves), rtol=1e-5)
    people = pd.DataFrame({"age": [60, 70], "light": [1, 2]})
    assert first.predict(people).diff()[1] == pytest.approx(second.predict(people).diff()[1])


def test_the_test_of_linearity_holds_its_size_when_five_centres_curves_differ():
    within = waves("rcs(light, [0.8, 1.3, 1.8, 3])")[1996].covariance.to_numpy()
    rng, studies = np.random.default_rng(1), 600
    own = within * rng.uniform(0.4, 2.5, (studies, 5, 1, 1))
    noise = rng.normal(size=(studies, 5, 3, 1))
    estimates = (np.linalg.cholesky(own + 5 * within) @ noise)[..., 0]
    found = Method("random", "dersimonian-laird", False).pool(estimates, own)
    tests = pd.concat(
        StudentCoefficients("abc", mean, variance, np.full(3, df), True).tests({"": np.eye(3)[1:]})
        for mean, variance, df in zip(found.point.mean, found.point.variance, found.df, strict=True)
    )
    assert 0.01 < (tests["p"] < 0.05).mean() < 0.05 + 2 * np.sqrt(0.05 * 0.95 / len(tests))


def test_fixed_effects_have_the_covariance_of_their_weighted_sums():
    fits = waves("age + sex + light")
    pooled = rs.pool(fits, effects="fixed")
    shares = pooled.by_centre()["weight"]
    by_hand = sum(
        fit.covariance * np.outer(*[shares.xs(year, level="centre")] * 2)
        for year, fit in fits.items()
    )
    np.testing.assert_allclose(pooled.covariance, by_hand)


def test_effects_that_vary_together_have_a_precise_difference():
    def centre(effect):
        table = pd.DataFrame({"estimate": [effect, effect + 1], "se": 0.01}, ["a", "b"])
        return table.assign(a=[1e-4, 0], b=[0, 1e-4])

    effects = np.array([-1, 0, 0.5, 2])
    pooled = rs.pool(map(centre, effects))
    se = pooled.contrast({"sum": {"a": 1, "b": 1}, "gap": {"a": -1, "b": 1}})["se"]
    np.testing.assert_allclose(se, [2 * stats.sem(effects), np.sqrt(2e-4 / 4)], rtol=0.01)


@pytest.mark.parametrize("how", [{}, {"hartung_knapp": True}])
def test_the_summary_the_contrasts_and_the_tests_agree(how):
    pooled = pickle.loads(pickle.dumps(rs.pool(waves(f"sex + {SPLINE}"), **how)))
    table = pooled.summary().loc[:, :"p"]
    pd.testing.assert_frame_equal(pooled.contrast({t: {t: 1} for t in table.index}), table)
    assert pooled.wald_tests().loc["sex", "p"] == pytest.approx(table["p"].iloc[0])
    assert np.linalg.eigvalsh(pooled.covariance)[0] > 0
    assert "pooled together" in repr(pooled)


def test_a_curve_is_for_all_the_centres_people():
    people, cuts = load("flchain"), "C(np.digitize(light, [1.5, 2]))"
    assert rs.pool(waves(SPLINE)).dose_response("light").reference == people["lambda"].median()
    groups = rs.pool(waves(cuts)).dose_response("light").summary()
    assert groups["events"].sum() == people["death"].sum()
    assert groups["share"].iloc[0] == pytest.approx((people["lambda"] < 1.5).mean())


def test_each_centre_may_adjust_with_its_own_knots():
    fits = waves(f"rcs(age, 3) + {SPLINE}")
    pooled = rs.pool(fits, terms=SPLINE)
    assert pooled.wald_tests().index.tolist() == [SPLINE]
    assert pooled.dose_response("light").summary()["ratio"].is_monotonic_increasing
    pd.testing.assert_frame_equal(rs.pool(fits, terms=f"{SPLINE}[2]").summary(), pooled.summary())
    for needs_age in (
        lambda: pooled.dose_response("age"),
        lambda: pooled.predict({"age": 70, "light": 1}),
    ):
        with pytest.raises(rs.DataError, match=r"rcs\(age, 3\).*left out"):
            needs_age()


@pytest.mark.parametrize("other", ["rcs(light, [1, 2, 3])", "light"])
def test_curves_with_other_knots_are_refused(other):
    fits = waves(f"age + {SPLINE}") | {1995: waves(f"age + {other}")[1995]}
    with pytest.raises(rs.DataError, match=r"other knots or terms.*terms=\['age'\]"):
        rs.pool(fits)


def test_a_centre_may_send_its_summary_and_covariance(tmp_path):
    fits = waves(f"sex + {SPLINE}")
    files = {
        year: rs.read_table(rs.write_table(sent(fit), tmp_path / f"{year}.csv"))
        for year, fit in fits.items()
    }
    expected, found = rs.pool(fits), rs.pool(files)
    pd.testing.assert_frame_equal(found.covariance, expected.covariance)
    with pytest.raises(rs.DataError, match="one centre's fit itself"):
        found.dose_response("light")
    curves = (
        pooled.dose_response("light", reference=1, values=[2, 3]).summary()
        for pooled in (expected, rs.pool(files | {1996: fits[1996]}))
    )
    pd.testing.assert_frame_equal(*curves)


def test_what_needs_a_covariance_is_refused_without_one():
    fits = waves("age + light + I(light**2)")
    bare = fits | {1996: fits[1996].summary()}
    with pytest.raises(rs.DataError, match=r"1996 came without their covariance.*terms=\['age'\]"):
        rs.pool(bare)
    pooled = rs.pool(bare, terms="age")
    assert pooled.converged
    with pytest.raises(rs.DataError, match=r"1996 came with no covariance.*join\(fit.covariance\)"):
        pooled.contrast({"age": 10})
    with pytest.raises(rs.DataError, match="have been rounded"):
        rs.pool([sent(fit).round(4) for fit in fits.values()])
    scans = waves("1", rs.scan, exposures=["age", "light"], scale=False)
    with pytest.raises(rs.DataError, match="separate regressions"):
        rs.pool(scans).wald_tests()


def test_differences_in_means_are_pooled_as_they_are():
    fits = waves("age + sex", rs.glm, "light ~ ", family="gaussian")
    for given in (fits, [sent(fit) for fit in fits.values()]):
        pooled = rs.pool(given)
        assert "ratio" not in {*pooled.summary(), *pooled.by_centre(), *pooled.contrast({"age": 1})}
        assert "ratio" not in repr(pooled)
    estimate, ax = pooled.summary()["estimate"], pooled.plot()
    assert ax.get_xscale() == "linear"
    assert "intercept" not in [label.get_text() for label in ax.get_yticklabels()]
    predicted = rs.pool(fits).predict({"age": 60, "sex": "F"})
    assert predicted.item() == pytest.approx(estimate["intercept"] + 60 * estimate["age"])
    with pytest.raises(rs.DataError, match="differences in means"):
        rs.pool([fits[1996], waves("age + sex")[1995]])


def logistic(terms, origin=0):
    people = load("flchain").assign(light=lambda d: d["lambda"], year=lambda d: d["age"] + origin)
    centres = people.groupby(people["sample.yr"].clip(upper=1997))
    return [rs.glm(f"death ~ {terms}", own, family="binomial") for _, own in centres]


@pytest.mark.parametrize("how", [{}, {"effects": "fixed"}, {"hartung_knapp": True}])
@pytest.mark.parametrize(
    "terms",
    ["year + light", "sex * year * light", "sex + sex:year", "year + light + I(year*light)"],
)
def test_predictions_depend_on_no_origin_and_no_order(terms, how):
    people = pd.DataFrame({"year": [60, 80], "light": [1, 2], "sex": ["F", "M"]})
    near, far = logistic(terms), logistic(terms, 1900)[::-1]
    predicted = rs.pool(near, **how).predict(people)
    moved = rs.pool(far, **how).predict(people.assign(year=people["year"] + 1900))
    np.testing.assert_allclose(moved, predicted, rtol=1e-5)
    own = np.array([fit.predict(people) for fit in near])
    assert ((own.min(axis=0) < predicted) & (predicted < own.max(axis=0))).all()


@pytest.mark.parametrize("light", ["light", SPLINE])
def test_a_contrast_in_an_interaction_depends_on_no_origin(light):
    found = []
    for origin in (0, 1900):
        fits = waves(f"{light} * I(age + {origin})")
        pooled = rs.pool(fits)
        main = pooled.summary().index[0]
        found.append(pooled.contrast({main: 1, f"{main}:I(age + {origin})": 70 + origin}))
        table = pooled.summary().loc[:, :"p"]
        pd.testing.assert_frame_equal(pooled.contrast({t: {t: 1} for t in table.index}), table)
    np.testing.assert_allclose(*found, rtol=1e-5)
    assert "at the covariates' mean" in repr(pooled)


def test_slopes_and_a_term_named_alone_are_pooled_as_bare_summaries_are():
    fits = logistic("year + sex * light")
    bare, slopes = rs.pool([fit.summary() for fit in fits]).summary(), ["year", "sex[T.M]:light"]
    pd.testing.assert_frame_equal(rs.pool(fits).summary().loc[slopes], bare.loc[slopes])
    pd.testing.assert_frame_equal(rs.pool(fits, terms="light").summary(), bare.loc[["light"]])


def test_an_intercept_is_not_taken_from_a_fit_that_lacks_a_slope():
    predicted = []
    for origin in (0, 1900):
        fits = [*logistic("year + light", origin)[:2], logistic("light")[2]]
        with pytest.warns(rs.DataWarning, match="'fit 3' has none for 'intercept'"):
            pooled = rs.pool(fits)
        predicted.append(pooled.predict({"year": 70 + origin, "light": 1}))
    assert pooled.summary()["centres"].tolist() == [2, 2, 3]
    np.testing.assert_allclose(*predicted, rtol=1e-6)


@pytest.mark.parametrize("order", [1, -1])
def test_an_offset_that_only_some_fits_have_is_refused_where_it_matters(order):
    offset, person = "light + offset(0.1 * age)", {"light": 0, "age": 10}
    assert rs.pool(waves(offset)).predict(person).item() == pytest.approx(1)
    pooled = rs.pool([waves(offset)[1995], waves("light")[1996]][::order])
    with pytest.raises(rs.DataError, match="Only some fits have the offset"):
        pooled.predict(person)
    with pytest.raises(rs.DataError, match=r"^'intercept' cannot.*offset.*terms=\['light'\]"):
        rs.pool([logistic(offset)[0], logistic("light")[1]][::order])


def test_an_intercept_with_a_singular_covariance_is_refused():
    table = pd.DataFrame({"estimate": 1.0, "se": 1.0, "intercept": 1, "x": 1}, ["intercept", "x"])
    with pytest.raises(rs.DataError, match="^'intercept' cannot be pooled.*singular in 'fit 1'"):
        rs.pool([table, table])
    assert rs.pool([table, table], terms="x").summary()["estimate"].item() == pytest.approx(1)
