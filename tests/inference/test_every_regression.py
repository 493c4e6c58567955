"""Every shared method on every regression, fitted to one cohort whose hazard is known."""

import pickle
from functools import cache

import numpy as np
import pandas as pd
import pytest

import riskset as rs
from riskset.inference.regression import Regression
from riskset.prediction.survival_curves import HazardModel

TERMS = "x + w + I(w**2) + C(g)"
FORMULA = f"Surv(time, event) ~ {TERMS}"
DESIGN = rs.design.case_cohort("sub")
PEOPLE = pd.DataFrame({"x": [0.5, -0.5], "w": [1.0, 0.0], "g": ["b", "a"]}, index=["Ada", "Bo"])
INTERVAL = ["estimate", "se", "lower", "upper"]


def true_survival(people, times, start=0):
    """Person × time, from the cumulative hazard (t / 15)^1.3 exp(0.5 x − 0.3 w + 0.4 [g is b])."""
    ratio = np.exp(0.5 * people["x"] - 0.3 * people["w"] + 0.4 * (people["g"] == "b"))
    return np.exp(-np.outer(ratio, (np.array(times) / 15) ** 1.3 - (start / 15) ** 1.3))


@cache
def cohort():
    rng, n = np.random.default_rng(26), 1500
    w = rng.normal(size=n)
    data = pd.DataFrame({"x": 0.4 * w + rng.normal(size=n), "w": w, "g": rng.choice([*"abc"], n)})
    onset = 15 * (rng.exponential(size=n) / -np.log(true_survival(data, [15])[:, 0])) ** (1 / 1.3)
    end = rng.uniform(4, 6, n)
    return data.assign(
        time=np.minimum(onset, end),
        event=(onset <= end).astype(int),
        sub=(rng.permutation(n) < 450).astype(int),
        set=np.arange(n) // 10,
        count=rng.poisson(np.exp(0.3 * data["x"])),
        level=data["x"] - w + rng.normal(size=n),
    )


def sample():
    data = cohort()
    return data.assign(x=data["x"].where((data["sub"] == 1) | (data["event"] == 1)))


def with_blank_confounder():
    return sample().assign(w=cohort()["w"].mask(np.random.default_rng(1).random(1500) < 0.1))


def ods(method):
    data = cohort().assign(extra=lambda t: (t["event"] == 1) & (t["sub"] == 0) & (t["time"] <= 2))
    rows = data[data["extra"] | (data["sub"] == 1)]
    if method == "grouped":  # in whole years, up to the 4 for which everyone was followed
        rows = rows.assign(
            time=np.ceil(rows["time"]).clip(upper=4), event=rows.eval("event == 1 and time <= 4")
        )
    return rs.ods(FORMULA, rows, supplemental="extra", sampled_from=[(0, 2)], method=method)


def glm(response, family):
    design = rs.design.case_cohort("sub", outcome="Surv(time, event)")
    return rs.glm(f"{response} ~ {TERMS}", sample(), family=family, design=design)


def bayes(imputation):
    settings = {"imputation": imputation, "seed": 1, "progress": False, "checks": False}
    return rs.bayes_case_cohort(FORMULA, sample(), expensive=["x"], workers=1, **settings)


HAZARD_MODELS = {
    "cox": lambda: rs.cox(FORMULA, cohort()),
    "cox-design": lambda: rs.cox(FORMULA, sample(), design=DESIGN),
    "cox-calibrated": lambda: rs.cox(FORMULA, sample(), design=DESIGN.calibrate("w + C(g)")),
    "case_cohort": lambda: rs.case_cohort(FORMULA, sample(), subcohort="sub"),
    "augmented": lambda: rs.augmented_cox(FORMULA, sample(), design=DESIGN),
    "imputed": lambda: rs.imputed_cox(FORMULA, sample(), imputations=4, seed=1),
    "imputed-design": lambda: rs.imputed_cox(
        FORMULA, with_blank_confounder(), design=DESIGN, imputations=4, seed=1
    ),
    "bayes": lambda: bayes("normal"),
    "ods-emsele": lambda: ods("emsele"),
    "ods-grouped": lambda: ods("grouped"),
    "ods-weighted": lambda: ods("weighted"),
    "weibull": lambda: rs.weibull(FORMULA, cohort()),
    "weibull-design": lambda: rs.weibull(FORMULA, sample(), design=DESIGN),
    "piecewise": lambda: rs.piecewise_cox(FORMULA, cohort(), intervals=8),
    "fine_gray": lambda: rs.fine_gray(FORMULA, cohort().assign(event=competing())),
}
REGRESSIONS = HAZARD_MODELS | {
    "conditional_logistic": lambda: rs.conditional_logistic(
        f"event ~ {TERMS} + strata(set)", cohort()
    ),
    "poisson": lambda: rs.poisson(f"event ~ {TERMS}", cohort(), exposure="time"),
    "glm-binomial": lambda: glm("event", "binomial"),
    "glm-gaussian": lambda: glm("level", "gaussian"),
    "glm-poisson": lambda: rs.glm(f"count ~ {TERMS}", cohort(), family="poisson"),
    "pool": lambda: rs.pool([rs.cox(FORMULA, cohort().iloc[k::3]) for k in range(3)]),
}


def competing():
    """Follow-up that ends after 5.9 ends in another event, too late to change any risk by 4."""
    return cohort()["event"].mask((cohort()["time"] > 5.9) & (cohort()["event"] == 0), 2)


@cache
def fitted(name):
    """After a journey to another process."""
    return pickle.loads(pickle.dumps(REGRESSIONS[name]()))


def test_no_public_regression_is_left_out():
    public = {kind for name in rs.__all__ if isinstance(kind := getattr(rs, name), type)}
    assert {k for k in public if issubclass(k, Regression)} == {
        type(fitted(n)) for n in REGRESSIONS
    }
    assert {k for k in public if issubclass(k, HazardModel)} == {
        type(fitted(name)) for name in HAZARD_MODELS
    }
    # A scan is thousands of separate regressions, and an APC model has no formula.
    others = {k.__name__ for k in public if hasattr(k, "_RATIO") and not issubclass(k, Regression)}
    assert others == {"ScanResult", "APCResult"}


@pytest.mark.parametrize("name", REGRESSIONS)
def test_the_shared_methods_agree_with_one_another(name):
    fit = fitted(name)
    summary, covariance = fit.summary(0.9), fit.covariance
    estimate = summary["estimate"]
    assert fit.converged is True
    assert list(covariance.index) == list(covariance.columns) == list(summary.index)
    np.testing.assert_allclose(np.diag(covariance), summary["se"] ** 2, rtol=1e-6)

    weights = pd.Series({"x": 1, "w": 1, "I(w ** 2)": 1, "C(g)[T.b]": 1})
    contrasts = fit.contrast({"x": {"x": 1}, "Ada to Bo": weights}, 0.9)
    np.testing.assert_allclose(contrasts.loc["x", INTERVAL], summary.loc["x", INTERVAL], rtol=1e-6)
    gap, block = contrasts.loc["Ada to Bo"], covariance.loc[weights.index, weights.index]
    assert gap["estimate"] == pytest.approx(estimate[weights.index].sum(), rel=1e-6)
    assert gap["se"] == pytest.approx(np.sqrt(block.to_numpy().sum()), rel=1e-6)
    assert ("ratio" in contrasts) == ("ratio" in summary) == (name != "glm-gaussian")

    predicted = fit.predict(PEOPLE)
    predicted = predicted["estimate"] if name == "poisson" else predicted
    assert predicted["Ada"] - predicted["Bo"] == pytest.approx(gap["estimate"], rel=1e-5)

    tests = fit.wald_tests()
    assert tests["df"].to_dict() == {"x": 1, "w": 1, "I(w ** 2)": 1, "C(g)": 2}
    assert tests.loc["x", "chi2"] == pytest.approx((estimate["x"] / summary["se"]["x"]) ** 2)

    line = fit.dose_response("x", reference=0, values=[1]).summary(0.9)
    np.testing.assert_allclose(line.loc[1, INTERVAL], summary.loc["x", INTERVAL], rtol=1e-6)
    curve = fit.dose_response("w")
    np.testing.assert_allclose(curve.tests().loc["non-linearity"], tests.loc["I(w ** 2)"], 1e-6)
    assert "Dose-response for w" in repr(curve)
    assert curve.plot().get_yscale() == ("log" if "ratio" in summary else "linear")


def assert_near(table, truth, column="survival", se="se", ends=("lower", "upper")):
    lower, upper = (table[end] for end in ends)
    assert ((lower < table[column]) & (table[column] < upper)).all()
    assert (np.abs(table[column] - np.ravel(truth)) < 3.5 * table[se]).all()
    np.testing.assert_allclose((upper - lower) / 3.92, table[se], rtol=0.2)
    assert (table[se] < 0.05).all()


@pytest.mark.parametrize("name", HAZARD_MODELS)
def test_survival_recovers_the_true_curves(name):
    fit, times = fitted(name), [2, 4]
    table = fit.survival(PEOPLE, times)
    assert list(table) == ["person", "time", "survival", "se", "lower", "upper"]
    assert table["person"].tolist() == ["Ada", "Ada", "Bo", "Bo"]
    assert_near(table, true_survival(PEOPLE, times))
    alone = fit.survival(PEOPLE.loc["Bo"].to_dict(), times)
    np.testing.assert_allclose(alone, table.iloc[2:, 1:], rtol=1e-9)

    standardised = fit.standardised_survival(times, set={"g": ["a", "b"]})
    truth = [true_survival(cohort().assign(g=g), times).mean(axis=0) for g in "ab"]
    assert_near(standardised, truth)
    ends = ("difference_lower", "difference_upper")
    assert_near(standardised[2:], truth[1] - truth[0], "difference", "difference_se", ends)

    if name == "fine_gray":
        with pytest.raises(rs.DataError, match="cumulative_incidence"):
            fit.survival(PEOPLE, 4, start=2)
        return
    later = fit.survival(PEOPLE, 4, start=2)
    assert_near(later, true_survival(PEOPLE, [4], start=2))
    at_2, at_4 = table["survival"].to_numpy().reshape(2, 2).T
    np.testing.assert_allclose(later["survival"], at_4 / at_2, rtol=2e-3)
    truth = true_survival(cohort(), [4], start=2).mean()
    assert_near(fit.standardised_survival(4, start=2), truth)
    assert fit.survival(PEOPLE, 2, start=2)[["survival", "lower"]].eq(1).all(axis=None)
