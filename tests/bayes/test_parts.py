"""The shortcuts, each against the plain computation that it replaces."""

import numpy as np
import pytest
from bayes_support import bayes, blanked, simulate
from scipy import integrate, stats

from riskset._book.studies.epic.baseline import NormalChain
from riskset.bayes.imputation_models import MOST_SPREAD, gauss_hermite
from riskset.bayes.marginal_posterior import add_baseline, fill_baseline
from riskset.bayes.marginal_sampler import WhitenedPosterior, posterior_of
from riskset.bayes.mixture_posterior import log_likelihood

FORMULA = "Surv(entry, time, event) ~ w + z1 + z2"
pytestmark = pytest.mark.filterwarnings("ignore:The chains have not", "ignore:The expensive cov")


def quick(data, formula=FORMULA, **arguments):
    model = {"expensive": ["z1", "z2"], "auxiliary": "a", "draws": 10, "warmup": 1, "chains": 1}
    return bayes(formula, blanked(data), **model | arguments)


def group_sum(a, t, log_p, case):
    group, d_nodes = np.array([[0, len(a), 0, len(t), case]]), np.zeros((2, len(t)))
    return log_likelihood(group, a, t, log_p, np.empty(len(a)), *d_nodes) - case * a.sum()


@pytest.mark.parametrize("case", [0, 1])
@pytest.mark.parametrize("s", [0.2, 0.6, 1.0, 2.0, MOST_SPREAD])
def test_the_quadrature_error_is_bounded(s, case):
    nodes, log_weights = gauss_hermite(s)
    for a in (-12.0, -6.0, -3.0, -1.0, 0.0, 1.0):

        def integrand(u, a=a):
            return np.exp(case * s * u - np.exp(a + s * u)) * stats.norm.pdf(u)

        exact = np.log(integrate.quad(integrand, -12, 12, points=[-3, 0, 3], epsabs=0)[0])
        assert group_sum(np.array([a]), s * nodes, log_weights, case) == pytest.approx(
            exact, abs=2e-5
        )


@pytest.mark.parametrize("case", [0, 1])
def test_the_interpolation_error_is_bounded(case):
    a, (nodes, log_weights) = np.random.default_rng(1).normal(-4, 1.5, 20_000), gauss_hermite(0.8)
    exact = sum(group_sum(few, 0.8 * nodes, log_weights, case) for few in a.reshape(-1, 50))
    assert group_sum(a, 0.8 * nodes, log_weights, case) == pytest.approx(exact, abs=0.01)


@pytest.mark.parametrize(
    "arguments",
    [
        {},
        {"prior": "student-t", "formula": FORMULA + " + strata(centre)"},
        {"expensive": "z1", "formula": "Surv(time, event) ~ z1"},
        {"imputation": "bootstrap", "prior": "normal"},
    ],
)
def test_the_gradient_matches_differences(arguments):
    fit, rng = quick(simulate(), **arguments), np.random.default_rng(1)
    density = WhitenedPosterior(posterior_of(fit._model, fit._prior, fit._start), fit._start)
    y = rng.normal(size=density.dimension)
    for direction in [*np.eye(9, len(y)), *rng.normal(size=(3, len(y)))]:
        slope = (density(y + 1e-5 * direction)[0] - density(y - 1e-5 * direction)[0]) / 2e-5
        assert density(y)[1] @ direction == pytest.approx(slope, abs=1e-4)


def test_the_compiled_baseline_is_the_risk_sets_own():
    data, rng = simulate(), np.random.default_rng(1)
    data["entry"] = data["time"] * rng.uniform(-1, 0.9, len(data)).clip(min=0)
    formula = FORMULA + " + strata(centre)"
    cohort = quick(data, formula=formula)._model.cohort
    index, people = cohort.index, cohort.windows.take(cohort.window)
    log_jumps, a = rng.normal(size=len(cohort.deaths)), np.empty(len(cohort.window))
    baseline, at_risk = fill_baseline(log_jumps, index, a), people.first < people.stop
    hazard = people.sum_while_at_risk(np.exp(log_jumps))
    np.testing.assert_allclose(np.exp(a), hazard, rtol=1e-12, atol=1e-290)

    slope, gradient = rng.normal(size=len(a)) * at_risk, np.zeros(len(log_jumps))
    add_baseline(log_jumps, index, baseline, slope, gradient)
    pull = people.sum_at_risk((slope - cohort.event) / np.exp(a))
    np.testing.assert_allclose(gradient, cohort.deaths + np.exp(log_jumps) * pull, atol=1e-10)


def test_one_normal_a_person_has_the_distribution_of_imputing_every_covariate():
    data, rng, n = simulate(40), np.random.default_rng(1), 20_000
    data["measured"] = (data["id"] < 12) | (data["event"] == 1)
    model = quick(data, prior="normal")._model
    cohort, beta = model.cohort, np.array([0.7, -0.4, 0.3])
    ours = np.empty((n, cohort.unmeasured))
    for row in ours:
        model.predictor(beta, rng.standard_normal(model.normals), rng, row)

    people = data.iloc[cohort.rows]
    z = np.vstack([cohort.z, np.full((cohort.unmeasured, 2), np.nan)])
    v = np.column_stack([np.ones(len(people)), people["w"], people["a"]])
    outcome = people["time"].to_numpy(), cohort.event
    printed = NormalChain(outcome, (z, cohort.w, v), beta, np.eye(3), 0.0, rng)
    theirs = np.array([printed.propose(beta)[0][cohort.measured :] for _ in range(n // 2)])
    for statistic in (lambda x: x[:, 0], lambda x: x.mean(axis=1), lambda x: x.std(axis=1)):
        assert stats.ks_2samp(statistic(ours), statistic(theirs)).pvalue > 0.001


@pytest.mark.filterwarnings("ignore::FutureWarning", "ignore::DeprecationWarning")
def test_the_pymc_model_has_the_same_density():
    fit, rng = quick(simulate(), prior="student-t"), np.random.default_rng(1)
    pymc_model = fit.to_pymc()
    assert pymc_model.coords["term"] == ("w", "z1", "z2")
    logp = pymc_model.compile_logp(mode="FAST_COMPILE")
    posterior = posterior_of(fit._model, fit._prior, fit._start)
    gaps, df, mode = [], fit._model.df, WhitenedPosterior(posterior, fit._start).mode
    for _ in range(4):
        theta = mode + 0.1 * rng.normal(size=len(mode))
        beta, gamma, log_jump = posterior.split(theta)
        point = {
            "beta_standard": beta[fit._curves.study.order],
            "log_jump": log_jump,
            "v": gamma[:-1],
        }
        point["chi2_log__"] = np.log(df) + np.sqrt(2 / df) * gamma[-1]
        gaps.append(logp(point) - posterior(theta)[0])
    assert np.ptp(gaps) < 1e-3
