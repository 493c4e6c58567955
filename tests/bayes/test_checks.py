"""The checks that a Bayesian case-cohort fit makes of itself."""

import pickle
import warnings

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from bayes_support import TINY, TINY_MODEL, bayes

import riskset as rs
from riskset._book.validation import bayes_checks as worlds
from riskset.bayes.checks.evidence import Evidence, estimate_weights
from riskset.bayes.checks.findings import SHARED_BUDGET
from riskset.bayes.checks.hazard_model import prognostic_auxiliary
from riskset.bayes.checks.imputation_model import _f_test
from riskset.bayes.model_building import lay_out
from riskset.bayes.reading import read_study
from riskset.formula.parsing import parse_survival

FORMULA = f"{worlds.OUTCOME} ~ {worlds.TERMS}"
SHORT = {"expensive": "z", "chains": 1, "draws": 300}
pytestmark = pytest.mark.filterwarnings("ignore:The chains have not")


def drawn(name, seed=1):
    rng, world = np.random.default_rng(seed), worlds.WORLDS[name]
    people = worlds.make_cohort(rng, world)
    return people, worlds.make_study(rng, world, people)


def evidence_of(data, terms, beta, auxiliary=None):
    formula = parse_survival(f"{worlds.OUTCOME} ~ {terms}")
    with warnings.catch_warnings(action="ignore", category=rs.DataWarning):
        study = read_study(formula, data, "z", auxiliary, None, flexible=True)
    cohort = lay_out(study, "flexible")
    return Evidence(study, cohort, beta * cohort.scale, None)


@pytest.fixture(scope="module")
def right():
    return bayes(FORMULA, drawn("case-cohort")[1], auxiliary="proxy", **SHORT)


def test_a_right_model_passes_tests_that_share_one_budget(right):
    table = right.checks()
    assert not table["warned"].any()
    shared = table[table["check"] != "normal residuals"].groupby("check")["level"].sum()
    np.testing.assert_allclose(shared.drop("omitted predictor"), SHARED_BUDGET / 4)
    assert "warned" not in repr(right)
    pd.testing.assert_frame_equal(pickle.loads(pickle.dumps(right)).checks(), table)


@pytest.mark.parametrize(
    ("world", "remedy"),
    [
        ("the marker's mean is curved", "straight line in 'x', as.*\"flexible\""),
        ("the marker is skewed", 'far from normal.*"flexible"'),
        ("the marker differs between strata", "the strata.*Add it to auxiliary"),
        ("the proxy affects the hazard", "'proxy' predicts the event.*Add it to the formula"),
        ("the marker needs a logarithm", "log hazard is not a straight line in 'z'.*Transform"),
        ("the marker's mean has an interaction", "design-based estimate is.*augmented_cox"),
    ],
)
def test_each_fault_gets_its_own_warning(world, remedy):
    setting = worlds.FAULTS[world]
    model = dict(setting.model)
    formula = f"{worlds.OUTCOME} ~ {model.pop('terms', worlds.TERMS)}"
    with warnings.catch_warnings(action="ignore"), pytest.warns(rs.DataWarning, match=remedy):
        fit = bayes(formula, drawn(world)[1], **model, **SHORT)
    assert setting.check in fit.checks().query("warned")["check"].tolist()
    assert setting.check in repr(fit)


def test_units_order_and_a_stated_design_change_little(right):
    study = drawn("case-cohort")[1].sample(frac=1, random_state=1)
    study = study.assign(z=1e-6 * study["z"], x=study["x"] + 1e6, time=365 * study["time"])
    design = rs.design.case_cohort(subcohort="subcohort")
    other = bayes(FORMULA, study, auxiliary="proxy", design=design, **SHORT).checks()
    sampled = other["check"] == "distance"  # these carry the chains' own error
    gap = (other["statistic"] - right.checks()["statistic"]).abs()
    assert gap[~sampled].max() < 0.1
    assert gap[sampled].max() < 0.75


@pytest.mark.parametrize("auxiliary", ["group", "x"])
def test_an_auxiliary_that_the_formula_has_is_not_tested(auxiliary):
    data = drawn("case-cohort")[1]
    score = evidence_of(data, "z + x + strata(group)", np.array([0.5, 0.4]), auxiliary)
    (finding,) = prognostic_auxiliary(score)
    assert finding.note == "not run: the formula allows for it"


def test_the_plot_has_a_panel_for_each_check(right):
    figure = right.plot_checks()
    titles = [ax.get_title("left") for ax in figure.axes]
    assert titles == ["Curved mean", "Prognostic auxiliary", "Hazard's shape", "Distance"]
    assert [label.get_text() for label in figure.axes[3].get_yticklabels()] == ["z", "x", "group"]
    plt.close(figure)


def test_turning_them_off_leaves_the_posterior_alone(right):
    fit = bayes(FORMULA, drawn("case-cohort")[1], auxiliary="proxy", checks=False, **SHORT)
    pd.testing.assert_frame_equal(fit.summary(), right.summary())
    assert list(fit.checks()["check"]) == list(right.checks()["check"].unique())
    assert (fit.checks()["note"] == "not run: checks=False").all()
    with pytest.raises(rs.DataError, match="notes in checks"):
        fit.plot_checks()


@pytest.mark.parametrize("rounding", [-1e-15, 1e-15])
@pytest.mark.parametrize(("people", "p"), [(6, np.nan), (40, 0.0)])
def test_an_exact_fit_is_judged_alike_whichever_way_it_rounds(rounding, people, p):
    residual = np.arange(people) - (people - 1) / 2
    direction = (1 + rounding) * residual / np.linalg.norm(residual)
    np.testing.assert_equal(_f_test(residual, direction[:, None], people - 1)[1], p)


def test_a_tiny_study_says_why_it_cannot_be_checked():
    fit = bayes("Surv(entry, time, event) ~ z", TINY, **TINY_MODEL, chains=1, draws=300)
    notes = fit.checks().set_index("check")["note"]
    assert notes["distance"] == "not run: it needs 30 measured cases and as many measured non-cases"
    with pytest.raises(rs.DataError, match="The notes in checks"):
        fit.plot_checks()


@pytest.mark.parametrize("world", ["flexible, marker × x", "flexible, binary marker × group"])
def test_with_everyone_measured_the_score_is_the_partial_likelihoods(world):
    people, beta = drawn(world)[0], np.array([0.4, 0.1, 0.3])
    evidence = evidence_of(people, "z * x", beta)
    x = people.assign(both=people["z"] * people["x"])[["z", "both", "x"]].to_numpy()
    x, time = x / evidence.cohort.scale, people["time"].to_numpy()
    score, information = np.zeros(3), np.zeros((3, 3))
    for case in np.flatnonzero(people["event"]):
        risk = np.exp(x @ evidence.beta) * (time >= time[case])
        score += x[case] - risk @ x / risk.sum()
        information += np.cov(x.T, aweights=risk, bias=True)
    terms = evidence.terms
    np.testing.assert_allclose(evidence.score.value[terms], score, atol=1e-6)
    np.testing.assert_allclose(evidence.score.information[np.ix_(terms, terms)], information)


def test_the_score_is_centred_and_its_variance_right_when_the_normal_model_is_wrong():
    name, beta = "the marker's mean has an interaction", np.array([0.5, 0.4, 1.0])
    people, rng = drawn(name)[0], np.random.default_rng(2)

    def unscaled(data):
        evidence = evidence_of(data, worlds.TERMS, beta)
        score, terms, scale = evidence.score, evidence.terms, evidence.cohort.scale
        return [score.value[terms] * scale, *(np.diag(v)[terms] * scale**2 for v in score.sampling)]

    samples = [worlds.make_study(rng, worlds.WORLDS[name], people) for _ in range(40)]
    values, *variances = np.moveaxis([unscaled(sample) for sample in samples], 1, 0)
    errors = values - unscaled(people)[0]
    assert (np.abs(errors.mean(axis=0)) < 3 * errors.std(axis=0) / np.sqrt(len(samples))).all()
    ratio = errors.std(axis=0) / np.sqrt(np.max(variances, axis=0).mean(axis=0))
    assert ((ratio > 0.65) & (ratio < 1.35)).all()


def test_weights_are_estimated_from_who_was_measured():
    data = drawn("stratified")[1]
    study = read_study(parse_survival(FORMULA), data, "z", "high", None)
    known = rs.design.case_cohort(subcohort="subcohort", strata="high").weights(data, FORMULA)
    estimated = estimate_weights(study)[study.measured]
    assert np.median(np.abs(np.log(estimated / known[study.measured]))) < 0.1
    assert estimated.sum() == pytest.approx(len(data))
