import numpy as np
import pandas as pd
import pytest
from scipy import optimize
from support import answers, assert_same_fit, load, split

import riskset as rs

SUBCOHORT = rs.design.case_cohort("sub")


@pytest.mark.parametrize(("r", "shape"), list(zip(answers("weibull"), [None, 1], strict=True)))
def test_equals_survreg(r, shape):
    fit = rs.weibull("Surv(futime, death) ~ sex + age", load("mgus2"), shape=shape)
    assert (fit.shape, fit.log_likelihood) == pytest.approx((r["shape"], r["log_likelihood"]))
    assert fit.shape_se == pytest.approx(r["shape_se"], rel=1e-5)
    np.testing.assert_allclose(fit.summary()["estimate"], r["estimate"], rtol=1e-6)
    if shape:
        np.testing.assert_allclose(fit.summary()["se"], r["se"], rtol=1e-5)


def test_the_exponential_rate_is_events_over_time(cohort):
    fit = rs.weibull("Surv(time, event) ~ z", cohort, shape=1)
    rows = cohort[cohort["z"] == 1]
    rate = rows["event"].sum() / rows["time"].sum()
    assert fit.survival({"z": 1}, [0, 2])["survival"].tolist() == pytest.approx(
        [1, np.exp(-2 * rate)]
    )


def test_prediction_for_a_band_made_by_cut(cohort):
    cohort["band"] = pd.cut(cohort["x"], [-9, 0, 9])
    fit, low = rs.weibull("Surv(time, event) ~ band", cohort, shape=1), cohort["band"].min()
    assert fit.survival({"band": low}, 1)["survival"].item() == pytest.approx(np.exp(-fit.rate))


def test_what_it_cannot_fit(cohort):
    with pytest.raises(rs.DataError, match="no strata"):
        rs.weibull("Surv(time, event) ~ x + strata(z)", cohort)
    with pytest.raises(rs.DataError, match="is 0"):
        rs.weibull("Surv(futime, death) ~ 1", load("flchain"))
    with pytest.warns(rs.ConvergenceWarning, match="'event'"):
        rs.weibull("Surv(time, event) ~ event", cohort)


WILMS = "Surv(edrel, rel) ~ C(stage) + C(histol) + I(age / 12)"


@pytest.mark.parametrize(
    "r", answers("weibull_weighted"), ids=lambda r: str(next(iter(r.values())))
)
def test_designs_weights_and_clusters_equal_r(r):
    data = load("nwtco").assign(
        measured=lambda d: (d["in.subcohort"] == 1) | (d["rel"] == 1),
        family=lambda d: d["seqno"] // 4,
        w=lambda d: 1 + d["seqno"] % 3,
    )
    arguments = r.get("arguments") or {
        "design": rs.design.two_phase("measured", strata=r["strata"])
    }
    fit = rs.weibull(WILMS, data, **arguments)
    np.testing.assert_allclose([*fit.summary()["estimate"], fit.shape], r["estimate"], rtol=1e-6)
    np.testing.assert_allclose([*fit.summary()["se"], fit.shape_se], r["se"], rtol=0.01)


def test_delayed_entry_maximises_the_likelihood_as_textbooks_write_it(cohort):
    def minus(theta):
        rate, shape, ratio = np.exp(theta[0]), np.exp(theta[1]), np.exp(theta[2] * cohort["x"])
        until, before = ((rate * cohort[name]) ** shape * ratio for name in ("time", "entry"))
        return (until - before - cohort["event"] * np.log(shape * until / cohort["time"])).sum()

    best = optimize.minimize(minus, [-2, 0, 0], method="Powell", tol=1e-12)
    fit = rs.weibull("Surv(entry, time, event) ~ x", cohort)
    found = [np.log(fit.rate), np.log(fit.shape), fit.summary()["estimate"].item()]
    np.testing.assert_allclose(found, best.x, atol=1e-5)
    assert fit.log_likelihood == pytest.approx(-best.fun)


@pytest.mark.parametrize("arguments", [{}, {"robust": True}, {"design": SUBCOHORT}])
def test_split_rows_give_the_unsplit_fit(cohort, arguments):
    formula, tables = "Surv(entry, time, event) ~ x + z", (cohort, split(cohort, 4.0))
    whole, parts = (rs.weibull(formula, table, id="id", **arguments) for table in tables)
    assert_same_fit(whole, parts)
    curves = (fit.standardised_survival(6, set={"z": [0, 1]}, start=2) for fit in (whole, parts))
    pd.testing.assert_frame_equal(*curves)


def test_the_errors_of_curves_are_the_derivatives_in_the_weights(cohort):
    data = cohort.head(40)

    def curves(weight):
        fit = rs.weibull("Surv(entry, time, event) ~ x", data.assign(w=weight), weights="w")
        both = pd.concat([fit.survival({"x": 1}, 6, start=2), fit.standardised_survival(6)])
        return both[["survival", "se"]].to_numpy().T

    estimate, se = curves(1.0)
    slopes = [(curves(1 + 1e-5 * (data.index == i))[0] - estimate) / 1e-5 for i in data.index]
    np.testing.assert_allclose(np.linalg.norm(slopes, axis=0), se, rtol=1e-3)


def test_weights_that_count_people(cohort):
    formula, counts = "Surv(time, event) ~ x", 1 + cohort["id"] % 3
    counted = rs.weibull(formula, cohort.assign(n=counts), weights="n", robust=False)
    listed = rs.weibull(formula, cohort.loc[cohort.index.repeat(counts)])
    assert_same_fit(counted, listed)
    pd.testing.assert_frame_equal(*(fit.standardised_survival(5) for fit in (counted, listed)))


def test_a_hazard_that_falls_too_fast():
    time = 1 / np.linspace(0.02, 0.99, 50)  # the density falls as the square of time
    people = pd.DataFrame({"t": [*time, *[60] * 200], "e": [1] * 50 + [0] * 200, "entry": 1})
    with pytest.raises(rs.DataError, match="faster than any Weibull"):
        rs.weibull("Surv(entry, t, e) ~ 1", people)
