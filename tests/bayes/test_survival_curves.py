"""The fit's survival curves, against exact posteriors and against the Cox fit's."""

import pickle

import numpy as np
import pandas as pd
import pytest
from bayes_support import (
    KINDS,
    TINY,
    TINY_MODEL,
    FreshNormal,
    KnownNormal,
    bayes,
    blanked,
    exact_survival,
    simulate,
    with_kinds,
)
from scipy import stats
from support import split

import riskset as rs
from riskset.bayes import posterior_imputation as imputing
from riskset.bayes.marginal_sampler import posterior_of
from riskset.bayes.survival_curves import mean_survival

SURV = "Surv(entry, time, event) ~ "
FORMULA = SURV + "w + z1 + z2 + strata(centre)"
MODEL = {"expensive": ["z1", "z2"], "auxiliary": "a", "checks": False, "chains": 2, "draws": 300}
PEOPLE = pd.DataFrame({"w": [0.0, 1.0], "z1": [0.0, 1.5], "z2": [0.5, 0.0], "centre": [0, 1]})
pytestmark = pytest.mark.filterwarnings("ignore:The chains have not")


def assert_close(ours, cox, within, errors, columns=("survival", "se")):
    value, se = columns
    assert (abs(ours[value] - cox[value]) <= within * cox[se]).all(), (ours, cox)
    assert (ours[se] / cox[se]).between(*errors).all(), (ours, cox)


@pytest.mark.parametrize(
    ("name", "imputation", "arguments"),
    [
        ("normal", "normal", {"draws": 500}),
        ("bootstrap", "bootstrap", {"sampler": "pseudo-marginal", "draws": 10, "warmup": 10}),
        ("fresh", FreshNormal(), {"imputations": 2, "draws": 2000, "warmup": 200}),
    ],
)
def test_exact_curves_of_a_tiny_cohort(name, imputation, arguments):
    fit = bayes(SURV + "z", TINY, imputation=imputation, chains=2, **TINY_MODEL, **arguments)
    mean, sd, cohort = exact_survival(name, 3, 1.0)
    person, everyone = fit.survival({"z": 1.0}, 3).iloc[0], fit.standardised_survival(3).iloc[0]
    error = 4 / np.sqrt(fit._curves.joint.chains.ess.min())
    assert person["survival"] == pytest.approx(mean, abs=error * sd)
    assert person["se"] == pytest.approx(sd, rel=error)
    assert everyone["survival"] == pytest.approx(cohort, abs=error * everyone["se"])


def test_with_everyone_measured_they_are_the_cox_fits():
    data = simulate(2500).assign(measured=1)
    fit = bayes(FORMULA, data, design=rs.design.two_phase("measured"), **MODEL | {"draws": 600})
    fits = fit, rs.cox(FORMULA, data, ties="breslow")
    assert_close(*(f.survival(PEOPLE, [2, 3.5], start=1) for f in fits), 0.2, (0.9, 1.1))
    ours, cox = (f.standardised_survival([2, 3.5], set={"z1": [0, 1]}) for f in fits)
    assert_close(ours, cox, 0.2, (0.9, 1.1))
    assert_close(ours[2:], cox[2:], 0.2, (0.9, 1.1), ("difference", "difference_se"))


def test_the_interval_includes_the_cohorts_mix_of_covariates():
    """Here the covariate nearly decides the outcome, so the mix is most of the error."""
    rng = np.random.default_rng(1)
    z = rng.normal(size=500)
    time = rng.exponential(np.exp(-3 * z))
    data = pd.DataFrame({"time": time.clip(max=2), "event": time < 2, "z": z, "measured": 1})
    model = MODEL | {"expensive": "z", "auxiliary": None, "imputation": "bootstrap"}
    fit = bayes("Surv(time, event) ~ z", data, design=rs.design.two_phase("measured"), **model)
    cox = rs.cox("Surv(time, event) ~ z", data)
    assert_close(fit.standardised_survival(1), cox.standardised_survival(1), 0.2, (0.88, 1.12))


@pytest.fixture(scope="module")
def cohort():
    """A fifth leave before anyone's event, and differ from the rest."""
    data = simulate(2000)
    early = (data["w"] > 0.8).to_numpy()
    data.loc[early, ["entry", "time", "event"]] = 0, 0.001, 0
    return data.assign(measured=data["measured"] & ~early)


@pytest.fixture(scope="module")
def fit(cohort):
    return bayes(FORMULA, blanked(cohort), **MODEL)


def test_a_sample_gives_the_whole_cohorts_curves(cohort, fit):
    fits = fit, rs.cox(FORMULA, cohort, ties="breslow")
    assert fit._model.cohort.unmeasured < 1400 < fit._curves.joint.model.cohort.unmeasured
    assert_close(*(f.survival(PEOPLE, 3.5) for f in fits), 1.5, (0.8, 1.8))
    for setting in (None, {"z2": [0, 1]}, {"w": 0, "centre": 1}, {"z1": 0, "z2": 1}):
        assert_close(*(f.standardised_survival(3.5, set=setting) for f in fits), 1.5, (0.8, 1.8))


@pytest.mark.parametrize("imputation", ["normal", "flexible", "bootstrap"])
def test_people_in_no_risk_set_leave_the_posterior_as_it_was(cohort, imputation):
    quick = MODEL | {"imputation": imputation, "draws": 10, "warmup": 1, "chains": 1}
    fit, slopes = bayes(SURV + "z1 + z2 + w", blanked(cohort[:600]), **quick), []
    assert not cohort[:600].query("event == 1")["measured"].all()
    for model in (fit._model, fit._curves.joint.model):
        posterior = posterior_of(model, fit._prior, fit._start)
        theta = posterior.guess(np.array([0.5, -0.3, 0.3]) * model.cohort.scale)
        slopes.append(posterior(theta)[1][:3] * model.cohort.scale)
    np.testing.assert_allclose(*slopes, atol=0.05)


def test_answers_repeat_and_travel_without_their_draws(fit):
    table = fit.standardised_survival([0, 3], set={"z1": [0, 1]})
    copy = pickle.loads(pickle.dumps(fit))
    assert "joint" not in vars(copy._curves)
    pd.testing.assert_frame_equal(copy.standardised_survival([0, 3], set={"z1": [0, 1]}), table)
    assert table.loc[0, ["survival", "lower", "se"]].tolist() == [1, 1, 0]


def test_dose_response_describes_the_cohort_and_not_the_sample():
    data = simulate(4000)
    fit = bayes(FORMULA, blanked(data), **MODEL | {"draws": 20, "warmup": 10})
    cheap, costly = (fit.dose_response(name).reference for name in ("w", "z1"))
    assert cheap == pytest.approx(data["w"].median(), abs=0.002)
    in_sample = data.loc[data["measured"], "z1"].median()
    assert abs(costly - data["z1"].median()) < abs(in_sample - data["z1"].median()) / 2


def test_a_stratum_with_nobody_measured_and_split_follow_up():
    data = simulate(600)
    data["centre"] += 1
    data.loc[data.query("not measured and event == 0").index[:30], "centre"] = 0
    fit = bayes(FORMULA, split(blanked(data), 2.0), id="id", **MODEL | {"draws": 100})
    with pytest.warns(rs.DataWarning, match="stratum 0 has no events"):
        ours = fit.survival(PEOPLE, 3)
    cox = rs.cox(FORMULA, data, ties="breslow").survival(PEOPLE[1:], 3)
    assert ours["survival"][0] == 1
    assert_close(ours[1:].reset_index(), cox, 1.5, (0.6, 2))


def test_a_term_that_is_imputed_whole_cannot_be_set_in_part():
    data, formula = blanked(simulate(600)), SURV + "z1 + z1:z2"
    quick = MODEL | {"draws": 20, "warmup": 10}
    with pytest.raises(rs.DataError, match="'z1:z2' is imputed as a whole.*bootstrap"):
        bayes(formula, data, **quick).standardised_survival(3, set={"z1": 0})
    banded = bayes(SURV + "I(z1 > z2)", data, imputation="flexible", **quick)
    with pytest.raises(rs.DataError, match="imputed as a whole.*Set all of 'z1', 'z2'"):
        banded.standardised_survival(3, set={"z1": 0})
    fit = bayes(formula, data, imputation="bootstrap", **quick)
    alike = fit.survival({"z1": 0, "z2": 5}, 3)["survival"]
    assert fit.standardised_survival(3, set={"z1": 0})["survival"][0] == pytest.approx(
        alike[0], 1e-4
    )


def test_a_users_model_may_be_fitted_to_another_table_meanwhile():
    class Counted(KnownNormal):
        def fit(self, z, v, v_missing):
            self.people = len(v_missing)
            return self.people

        def impute(self, u, rng):
            return u[: self.people] + 2

    model, quick = Counted(), {"draws": 20, "warmup": 10, **TINY_MODEL}
    fit = bayes(SURV + "z", TINY, imputation=model, **quick)
    bayes(SURV + "z", TINY[:-1], imputation=model, **quick)
    assert 0 < fit.survival({"z": 0}, 3)["survival"][0] < 1
    assert model.people == 2


@pytest.mark.parametrize("case", [False, True])
@pytest.mark.parametrize(("a", "s"), [(-8, 0.5), (0, 1), (5, 3), (3, 0.05)])
def test_the_tilted_normal_has_its_density(a, s, case):
    ones, grid = np.ones(5000), np.linspace(-12 * s - 1, 12 * s, 20_000)
    t = imputing.tilted_normal(a * ones, s * ones, ones == case, np.random.default_rng(1))
    cdf = np.exp(case * grid - np.exp(a + grid) - (grid / s) ** 2 / 2).cumsum()
    assert stats.kstest(t, lambda x: np.interp(x, grid, cdf / cdf[-1])).pvalue > 0.001


@pytest.mark.parametrize("imputation", ["flexible", "bootstrap"])
def test_imputations_give_the_slope_of_the_marginal_likelihood(imputation, monkeypatch):
    """Fisher's identity: the mean of the completed cohort's score is the marginal score."""
    monkeypatch.setattr(imputing, "_ROUNDS", 2)
    right, expensive = (
        KINDS["everything"] if imputation == "flexible" else ("z1 + z2 + w", ["z1", "z2"])
    )
    quick = MODEL | {"expensive": expensive, "imputation": imputation, "draws": 10, "warmup": 1}
    fit, rng = bayes(SURV + right, with_kinds(), prior="normal", **quick), np.random.default_rng(1)
    model, cohort, n = fit._model, fit._model.cohort, fit._model.cohort.unmeasured
    beta, gamma = fit._start.beta + 0.2, rng.normal(size=model.parameters)
    log_hazard, case, q = rng.normal(-1, 1, n), cohort.event[cohort.measured :], cohort.q
    slope, gradient = np.empty(n), np.zeros(len(beta) + len(gamma))
    posterior = posterior_of(model, fit._prior, fit._start)
    posterior.imputed(beta, gamma, log_hazard.copy(), slope, gradient)

    given, scores = imputing.Given(beta, gamma, log_hazard, case, rng), []
    for _ in range(300):
        if imputation == "flexible":
            values = imputing.flexible_values(model, given)
            z = np.array(
                [model.predictor.expensive_part(e, q, *values) for e in np.eye(q, len(beta))]
            ).T
        else:
            z = cohort.z[imputing.bootstrap_donors(model, given)]
        residual = case - np.exp(log_hazard + z @ beta[:q] + cohort.w[cohort.measured :] @ beta[q:])
        scores.append([*residual @ z, residual.sum(), residual @ case])
    error = np.std(scores, axis=0) / np.sqrt(len(scores))
    assert (
        abs(np.mean(scores, axis=0) - [*gradient[:q], slope.sum(), slope @ case]) < 4 * error
    ).all()


def test_with_no_outcome_a_combination_has_the_normal_models_predictive_distribution():
    """Drawing β₁'z and then b'z given it must be the same as drawing b'z at once."""
    data, rng = simulate(40), np.random.default_rng(1)
    data["measured"] = (data["id"] < 8) | (data["event"] == 1)
    quick = MODEL | {"draws": 10, "warmup": 1, "prior": "normal"}
    model = bayes(SURV + "w + z1 + z2", blanked(data), **quick)._model
    beta, b, n = np.array([0.7, -0.4, 0.3]), np.array([0, -0.4]), model.cohort.unmeasured
    ours, direct = np.empty((2, 4000, n))
    for one, other in zip(ours, direct, strict=True):
        log_ratio = np.log(rng.chisquare(model.df) / model.df) * np.sqrt(model.df / 2)
        gamma = np.append(rng.normal(size=len(model.basis)), log_ratio)
        given = imputing.Given(beta, gamma, np.full(n, -99.0), np.zeros(n, bool), rng)
        one[:] = imputing.normal_combination(model, given, b)
        model.predictor(np.append(b, 0), rng.normal(size=model.normals), rng, other)
    for statistic in (lambda x: x[:, 0], lambda x: x.mean(axis=1), lambda x: x.std(axis=1)):
        assert stats.ks_2samp(statistic(ours), statistic(direct)).pvalue > 0.001


def test_flexible_settings_reach_interactions_and_categories():
    right, expensive = KINDS["everything"]
    quick = MODEL | {"expensive": expensive, "imputation": "flexible", "draws": 20, "warmup": 10}
    fit = bayes(SURV + right, with_kinds(), prior="normal", **quick)
    person = {"z1": 2.0, "z2": 1.0, "high": 1, "w": 0.5, "centre": 1}
    alike = fit.survival(person, 3)["survival"][0]
    assert fit.standardised_survival(3, set=person)["survival"][0] == pytest.approx(alike, 1e-4)


def test_the_error_of_the_lattice_is_bounded():
    rng, baseline = np.random.default_rng(1), np.array([[0.01, 1.0], [0.2, 5.0]])
    log_ratio, stratum, weight = rng.normal(size=5000), rng.integers(2, size=5000), rng.random(5000)
    plain = np.average(np.exp(-baseline[stratum] * np.exp(log_ratio)[:, None]), 0, weight)
    error = abs(mean_survival(baseline, log_ratio, stratum, weight) - plain)
    assert ((error > 1e-12) & (error < 2e-5)).all()
