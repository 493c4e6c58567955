"""What users give `bayes_case_cohort`, and what they get back."""

import matplotlib.pyplot as plt
import numpy as np
import polars as pl
import pytest
from bayes_support import KnownNormal, assert_same_posterior, bayes, blanked, simulate
from support import split

import riskset as rs

FORMULA = "Surv(entry, time, event) ~ w + z1 + z2"
MODEL = {"expensive": ["z1", "z2"], "auxiliary": "a"}
QUICK = {"draws": 20, "warmup": 10}
short = pytest.mark.filterwarnings("ignore:The chains have not")


@pytest.fixture
def study():
    return blanked(simulate())


@pytest.fixture(scope="module")
def fit():
    return bayes(FORMULA, blanked(simulate()), **MODEL)


def test_the_summary_describes_the_draws(fit):
    summary, draws = fit.summary(0.9), fit.to_arviz().posterior["beta"]
    assert (fit.sampler, fit.converged, draws.shape) == ("marginal", True, (4, fit.iterations, 3))
    assert summary.index.tolist() == draws["term"].values.tolist() == ["w", "z1", "z2"]
    np.testing.assert_allclose(summary["estimate"], draws.mean(["chain", "draw"]))
    np.testing.assert_allclose(
        summary["ratio_upper"], np.exp(draws.quantile(0.95, ["chain", "draw"]))
    )
    np.testing.assert_allclose(summary["prob_below_1"], (draws <= 0).mean(["chain", "draw"]))
    assert "P(HR ≤ 1)" in repr(fit)
    assert "r_hat" in fit._repr_html_()
    plt.close(fit.plot().figure)


def test_origin_units_order_and_frame_do_not_matter(fit, study):
    changed = study.sample(frac=1, random_state=1).assign(z1=lambda d: 1e-6 * d["z1"])
    changed[["w", "z2", "a"]] += 1e6
    changed[["entry", "time"]] *= 365.25
    other = bayes(
        FORMULA, pl.DataFrame(changed.to_dict("list")), **MODEL | {"auxiliary": ["a", "w"]}
    )
    columns = ["estimate", "se"]
    rescaled = other.summary()[columns].mul([1, 1e-6, 1], axis=0)
    assert ((rescaled - fit.summary()[columns]).abs().max(axis=1) < 0.1 * fit.summary()["se"]).all()


def test_split_follow_up(fit, study):
    rows = split(study, 2.0)
    assert_same_posterior(bayes(FORMULA, rows, id="id", **MODEL), fit)
    with pytest.raises(rs.DataError, match="'w' changes within a person"):
        bayes(FORMULA, rows.assign(w=rows["w"] + rows["entry"]), id="id", **MODEL)


@short
@pytest.mark.parametrize("sampler", ["marginal", "correlated", "pseudo-marginal"])
def test_the_seed_alone_fixes_the_draws(sampler):
    data = blanked(simulate(3500))
    one, two, other = (
        bayes(
            FORMULA, data, sampler=sampler, workers=workers, seed=seed, **MODEL, **QUICK
        ).summary()
        for workers, seed in [(1, 1), (2, 1), (2, 2)]
    )
    assert one.equals(two)
    assert not one.equals(other)


def test_a_short_run_warns_with_a_remedy_and_shows_progress(study, capsys):
    with pytest.warns(rs.ConvergenceWarning, match="not mixed for 'w', 'z1', 'z2'.*Raise draws"):
        stuck = bayes(FORMULA, study, sampler="pseudo-marginal", progress=True, **MODEL, **QUICK)
    assert "NOT CONVERGED" in repr(stuck)
    assert "100%" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"expensive": ["z1", "z3"]}, "'z3' is not in the formula"),
        ({"expensive": []}, "expensive must name"),
        ({"auxiliary": "z1"}, "'z1' is expensive"),
        ({"auxiliary": "event"}, "is the outcome"),
        ({"auxiliary": "b"}, "no column 'b'"),
        ({"formula": FORMULA + " + z1:w"}, "joins an expensive column"),
        ({"formula": FORMULA + " + I(z1**2)"}, "cannot impute a factor, a power"),
        ({"auxiliary": "I(~measured & (a == 1))"}, "constant or collinear among the measured"),
        ({"imputation": "bootstrap", "auxiliary": "w"}, "No measured person has the same"),
        ({"imputation": "bootstrap", "sampler": "pymc"}, "cannot run this imputation"),
        ({"imputation": KnownNormal(), "sampler": "marginal"}, "cannot run this imputation"),
        ({"imputation": KnownNormal()}, r"returned the shape \(\d+, 1\)"),
        ({"imputation": object()}, "methods fit and impute"),
        ({"sampler": "nuts"}, "sampler must be one of"),
        ({"prior": "cauchy"}, "prior must be one of"),
        ({"prior_scale": 2}, "prior_scale needs prior="),
        ({"prior": "normal", "prior_scale": {"w": 1}}, "exactly these terms"),
        ({"prior": "normal", "prior_scale": 0}, "positive"),
        ({"imputations": 2}, "imputations needs"),
        ({"sampler": "correlated", "rho": 1}, "between -1 and 1"),
        ({"chains": 0}, "chains must be a whole number"),
        ({"sampler": "correlated", "draws": 10**12}, "limit is this machine's memory"),
        ({"draws": 10**12}, "limit is this machine's memory"),
    ],
)
def test_bad_arguments(study, arguments, message):
    with pytest.raises(rs.DataError, match=message):
        bayes(data=study, **{"formula": FORMULA} | MODEL | arguments)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda d: d.assign(z1=np.nan), "Nobody has all"),
        (lambda d: blanked(d, d["event"] == 0), "No case has"),
        (
            lambda d: d.assign(z1=d["z1"].fillna(0).astype(str)).assign(z2=0.5 * d["w"] ** 2),
            "as text",
        ),
        (lambda d: d.assign(z2=2 * d["z1"]), "'z2' is collinear with 'z1'"),
        (lambda d: d.assign(z2=0 * d["z1"] + 3), "'z2' is constant"),
        (lambda d: d.assign(w=d["event"]), "'w' separates"),
        (lambda d: d.assign(event=d["event"] + 1), "event == 2"),
        (lambda d: split(d, 2.0), 'id="id"'),
    ],
)
def test_bad_tables(study, change, message):
    with pytest.raises(rs.DataError, match=message):
        bayes(FORMULA, change(study), **MODEL)


def test_a_proper_prior_bears_separation(study):
    rare = study.assign(w=(study["event"] == 0) & (study["id"] % 20 == 0))
    assert bayes(FORMULA, rare, prior="normal", **MODEL).summary().loc["w", "prob_below_1"] > 0.95


@short
@pytest.mark.parametrize(
    ("change", "arguments", "message"),
    [
        (lambda d: d.assign(a=d["a"].mask(d["id"] < 3)), {}, "3 in 'a'"),
        (
            lambda d: d.assign(z2=d["z2"].mask(d["id"] < 40)),
            {},
            "some expensive covariates but not",
        ),
        (
            lambda d: d.assign(z1=np.exp(1.5 * d["z1"]), z2=d["z2"] + 0 * d["w"]),
            {},
            "far from normal",
        ),
        (
            lambda d: d.assign(z1=d["z1"] * (1 + d["event"] / 2)),
            {},
            "times the spread in the cases",
        ),
        (lambda d: d.assign(z1=np.sign(d["z1"])), {}, "'z1' has two values"),
        (lambda d: d, {"imputation": "bootstrap"}, "associated with 'w'"),
        (lambda d: d.assign(z1=d["z1"] + 3 * d["entry"]), {}, "associated with the entry time"),
    ],
)
def test_doubtful_tables_get_a_warning(study, change, arguments, message):
    with pytest.warns((rs.DataWarning, rs.ConvergenceWarning)) as seen:
        bayes(FORMULA, change(study), **MODEL, **QUICK, **arguments)
    assert any(message in str(warning.message) for warning in seen)


def test_the_bootstrap_imputes_a_factor_within_cells():
    wilms = rs.datasets.load("nwtco")
    formula = "Surv(edrel, rel) ~ C(histol)"
    full = rs.cox(formula, wilms, ties="breslow").summary().iloc[0]
    wilms["histol"] = wilms["histol"].where(wilms["in.subcohort"] | (wilms["rel"] == 1))
    with pytest.warns(rs.DataWarning, match="'instit' predicts the event"):
        fit = bayes(formula, wilms, expensive="histol", auxiliary="instit", imputation="bootstrap")
    ours = fit.summary().loc[full.name]
    assert abs(ours["estimate"] - full["estimate"]) < 3 * np.sqrt(ours["se"] ** 2 - full["se"] ** 2)
