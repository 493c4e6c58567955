"""Logistic, linear and Poisson regression, in a cohort and under a design."""

import pickle

import numpy as np
import pandas as pd
import polars as pl
import pytest
from support import answers, assert_same_fit, load

import riskset as rs

FAMILIES = {"binomial": "event", "gaussian": "w", "poisson": "count"}
CASE_COHORT = rs.design.case_cohort("sub", outcome="Surv(entry, time, event)")
TWO_PHASE = rs.design.two_phase("measured", strata=["rel", "instit"])
DESIGNS = {
    "plain": TWO_PHASE,
    "subset": TWO_PHASE.subset("age > 24"),
    "calibrated": TWO_PHASE.calibrate("C(stage) + age + rel"),
}
# As published in the vignette "epi" of R's survey package: the intercept and histology, and errors.
PUBLISHED = {
    "two-phase": ([-2.5701, 1.3505], [0.1288, 0.3107]),
    "post-stratified": ([-2.71604, 1.45836], [0.10878, 0.31757]),
}


def people():
    data = load()
    return data.assign(count=np.random.default_rng(1).poisson(np.exp(data["x"] / 2)))


def wilms():
    children = load("nwtco")
    return children.assign(measured=children["in.subcohort"].astype(bool) | (children["rel"] == 1))


def fit(family, terms, data, **arguments):
    return rs.glm(f"{FAMILIES[family]} ~ {terms}", data, family=family, **arguments)


@pytest.mark.parametrize("r", [r for r in answers("glm") if r["how"] == "cohort"])
def test_a_cohort_agrees_with_rs_glm(r):
    def glm(**arguments):
        return rs.glm(r["formula"], wilms(), family=r["family"], **arguments)

    plain = glm(robust=False)
    for column in ("estimate", "se", "p"):
        np.testing.assert_allclose(plain.summary()[column], r[column], rtol=1e-5, atol=1e-300)
    mean = plain.mean(wilms().head(2))
    np.testing.assert_allclose(mean[["estimate", "se"]].T, [r["mean"], r["mean_se"]], rtol=1e-6)
    assert ((mean["lower"] < mean["estimate"]) & (mean["estimate"] < mean["upper"])).all()
    np.testing.assert_allclose(glm(robust=True).summary()["se"], r["hc3"], rtol=1e-6)
    assert glm().variance == ("robust" if r["family"] == "poisson" else "model")


@pytest.mark.parametrize("r", [r for r in answers("glm") if r["how"] != "cohort"])
def test_a_two_phase_sample_agrees_with_svyglm(r):
    children = wilms()
    children["histol"] = children["histol"].where(children["measured"])
    found = rs.glm(r["formula"], children, family=r["family"], design=DESIGNS[r["how"]]).summary()
    np.testing.assert_allclose(found["estimate"], r["estimate"], atol=1e-6)
    np.testing.assert_allclose(found["se"], r["se"], rtol=0.03)


@pytest.mark.parametrize("how", PUBLISHED)
def test_the_published_wilms_tumour_fits(how):
    counts = load("wilms_counts")
    children = counts.loc[counts.index.repeat(counts["children"])]
    children = children.assign(measured=children.groupby(level=0).cumcount() < children["sampled"])
    children["histol"] = children["histol"].where(children["measured"])
    design = TWO_PHASE
    if how == "post-stratified":
        design = design.calibrate("C(rel) * C(instit) * C(stage)")
    model = "rel ~ C(stage) * I(histol == 2)"
    found = rs.glm(model, children, family="binomial", design=design).summary()
    found = found.loc[["intercept", "I(histol == 2)"]]
    assert len(children) == 4088
    np.testing.assert_allclose(found["estimate"], PUBLISHED[how][0], atol=5e-5)
    np.testing.assert_allclose(found["se"], PUBLISHED[how][1], rtol=0.03)


def test_a_two_by_two_table_has_woolfs_interval():
    table = pd.DataFrame({"y": [1, 0, 1, 0] * 2, "x": [1, 1, 0, 0] * 2, "n": [4, 6, 1, 9] * 2})
    found = rs.glm("y ~ x", table, family="binomial", weights="n", robust=False).summary()
    assert found.loc["x", "ratio"] == pytest.approx(6)
    assert found.loc["x", "se"] == pytest.approx(np.sqrt(1 / 8 + 1 / 12 + 1 / 2 + 1 / 18))


def test_overdispersed_counts_have_honest_errors():
    rng, n = np.random.default_rng(1), 4000
    exposed = np.arange(n) < n / 4
    mean = np.where(exposed, 20, 4)
    counts = pd.DataFrame({"x": exposed, "y": rng.poisson(rng.gamma(2, mean / 2))})
    truth = np.sqrt((1 / 20 + 1 / 2) / 1000 + (1 / 4 + 1 / 2) / 3000)
    se = rs.glm("y ~ x", counts, family="poisson").summary()["se"].iloc[1]
    assert se == pytest.approx(truth, rel=0.1)


@pytest.mark.parametrize("design", [None, CASE_COHORT])
@pytest.mark.parametrize("family", FAMILIES)
def test_order_units_and_polars_change_nothing(family, design):
    data = people()
    expected = fit(family, "x + group", data, design=design)
    shuffled = data.sample(frac=1, random_state=1).set_axis([0] * len(data))
    for same in (shuffled, pl.from_pandas(data)):
        assert_same_fit(fit(family, "x + group", same, design=design), expected)
    moved = fit(family, "x + group", data.assign(x=data["x"] * 1e-6), design=design).summary()
    shifted = fit(family, "x + group", data.assign(x=data["x"] + 1e6), design=design).summary()
    slope = expected.summary().loc["x", ["estimate", "se"]]
    np.testing.assert_allclose(moved.loc["x", slope.index] * 1e-6, slope, rtol=1e-6)
    np.testing.assert_allclose(shifted.loc["x", slope.index], slope, rtol=1e-6)
    assert repr(pickle.loads(pickle.dumps(expected))) == repr(expected)


def test_a_mean_has_its_interval_though_a_covariate_is_far_from_zero():
    data = people()
    near = fit("binomial", "x", data).mean({"x": 1})
    far = fit("binomial", "x", data.assign(x=data["x"] + 1e6)).mean({"x": 1e6 + 1})
    np.testing.assert_allclose(far, near, rtol=1e-3)


@pytest.mark.parametrize("design", [None, CASE_COHORT])
def test_a_count_split_among_a_persons_rows_gives_the_same_fit(design):
    data = people().assign(years=1.0)
    middle, first = (data["entry"] + data["time"]) / 2, data["count"] // 2
    before = data.assign(time=middle, event=0, count=first, years=0.3)
    after = data.assign(entry=middle, count=data["count"] - first, years=0.7)
    terms, rows = "x + z + offset(log(years))", pd.concat([before, after])
    whole, split = (fit("poisson", terms, d, design=design, id="id") for d in (data, rows))
    assert_same_fit(split, whole)


def test_clusters_of_copies_count_once():
    data = people()
    copies = fit("gaussian", "x", pd.concat([data] * 3), cluster="id")
    assert_same_fit(copies, fit("gaussian", "x", data, robust=True))


def test_terms_learn_from_the_cohort_and_the_curve_counts_its_own_events():
    data = people()
    curves = [
        rs.glm(f"{y} ~ quantile_groups(x, 3)", data, family=family, design=CASE_COHORT)
        for y, family in (("z", "binomial"), ("w", "gaussian"))
    ]
    binary, continuous = (curve.dose_response("x") for curve in curves)
    hazards = rs.cox("Surv(entry, time, event) ~ quantile_groups(x, 3)", data, design=CASE_COHORT)
    assert binary.cut_points == hazards.dose_response("x").cut_points
    assert binary.summary()["events"].sum() == data.query("sub == 1 or event == 1")["z"].sum()
    assert "events" not in repr(continuous)


@pytest.mark.parametrize(
    ("family", "effect"),
    [("binomial", "odds ratio"), ("gaussian", "difference"), ("poisson", "rate ratio")],
)
def test_it_prints_and_draws_its_own_kind_of_effect(family, effect):
    result = fit(family, "x", people())
    ax = result.plot()
    assert ax.get_xlabel().lower().startswith(effect)
    assert [label.get_text() for label in ax.get_yticklabels()] == ["x"]
    assert ("ratio" in repr(result)) == ("ratio" in result.summary()) == (family != "gaussian")


def test_an_intercept_alone_is_the_cohorts_mean():
    data = people()
    described = rs.describe(
        "Surv(entry, time, event) ~ w",
        data.assign(w=data["w"].where((data["sub"] == 1) | (data["event"] == 1))),
        design=CASE_COHORT,
    )
    expected = described.summary().loc[("cohort", "w", "mean"), ["estimate", "se"]]
    found = fit("gaussian", "1", data, design=CASE_COHORT).mean({})
    np.testing.assert_allclose(found.loc[0, ["estimate", "se"]], expected.astype(float))


@pytest.mark.parametrize(
    ("formula", "family", "message"),
    [
        ("I(event + 1) ~ x", "binomial", r"values 1, 2.*== 1 or .* == 2"),
        ("group ~ x", "binomial", "group == 'a' or group == 'b'"),
        ("group ~ x", "gaussian", "'group' was read as text"),
        ("log(count) ~ x", "gaussian", "infinite or undefined in rows"),
        ("I(count - 1) ~ x", "poisson", "negative in rows"),
        ("I(count / 2) ~ x", "poisson", "not a whole number in rows.*offset"),
        ("x > 99 ~ z", "binomial", "in every row"),
        ("event ~ x + I(2 * x)", "binomial", r"'I\(2 \* x\)' is collinear with 'x'"),
        ("w ~ x + I(0 * x)", "gaussian", r"'I\(0 \* x\)' is constant"),
        ("w ~ x + I(2 * w)", "gaussian", "give 'w' exactly"),
        ("x > 0 ~ w + x + z", "binomial", "estimate for 'x', which separates"),
        ("x > w - 2 ~ w + x + z", "binomial", "estimate for 'w', 'x', which separates"),
        ("event ~ x + I((event == 0) & (id < 9))", "binomial", r"for 'I\(.*', which separates"),
        ("I(count * (group != 'b')) ~ x + group", "poisson", r"for 'group\[T.b\]', which"),
        ("count ~ x + I(id == 4)", "poisson", "rests on one row.* in row 3"),
        ("count ~ x + offset(1000 * w)", "poisson", "offset"),
        ("w ~ C(id)", "gaussian", "400 coefficients and only 400 rows"),
        ("event ~ x + strata(centre)", "binomial", r"C\(centre\)"),
        ("event ~ 0 + x", "binomial", "always has an intercept"),
        ("Surv(time, event) ~ x", "binomial", "must be like"),
        ("event ~ x", "logistic", "family must be one of"),
    ],
)
def test_bad_input_is_named(formula, family, message):
    with pytest.raises(rs.DataError, match=message):
        rs.glm(formula, people(), family=family)


def test_one_row_that_overlaps_is_enough_for_a_finite_estimate():
    x = np.linspace(-1, 1, 5000)
    data = pd.DataFrame({"x": x, "y": x > 0})
    data.loc[3001, "y"] = False
    assert rs.glm("y ~ x", data, family="binomial").converged


@pytest.mark.parametrize("formula", ["rel ~ histol", "histol == 2 ~ age", "stage > 2 ~ histol"])
def test_a_forgotten_design_is_refused(formula):
    children = wilms()
    children["histol"] = children["histol"].where(children["measured"])
    with pytest.raises(rs.DataError, match="design="):
        rs.glm(formula, children, family="binomial")


def test_a_case_cohort_design_must_name_its_outcome():
    with pytest.raises(rs.DataError, match="outcome="):
        fit("gaussian", "x", people(), design=rs.design.case_cohort("sub"))


def test_blanks_at_random_are_dropped_with_a_warning():
    data = people()
    data.loc[::2, "x"] = np.nan
    with pytest.warns(rs.DataWarning, match="200 in 'x'"):
        found = fit("poisson", "x", data)
    assert_same_fit(found, fit("poisson", "x", data.dropna()))
