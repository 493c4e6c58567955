"""The flexible imputation model against exact posteriors, its PyMC twin, and known answers."""

import itertools

import numpy as np
import pandas as pd
import pytest
from bayes_support import (
    GRID,
    KINDS,
    assert_posterior,
    assert_same_posterior,
    bayes,
    flexible_posterior,
    moments,
    with_kinds,
)
from scipy import special, stats

import riskset as rs
from riskset._book.validation.real_cohorts.cohorts import STUDIES
from riskset.bayes.pymc_model import build_model

SURV = "Surv(entry, time, event) ~ "
QUICK = {"imputation": "flexible", "chains": 1, "draws": 100, "warmup": 20}
pytestmark = pytest.mark.filterwarnings(
    "ignore::FutureWarning", "ignore::DeprecationWarning", "ignore::UserWarning:pytensor"
)
short = pytest.mark.filterwarnings("ignore:The chains have not")

# Ties, delayed entry, a skewed marker, and two unmeasured people, of whom one is a case.
TINY = pd.DataFrame(
    {
        "entry": [0, 0, 0, 0, 1, 0, 2, 0, 0, 0, 0, 0],
        "time": [1, 2, 2, 3, 4, 5, 6, 6, 3, 4, 1, 6],
        "event": [1, 1, 0, 0, 1, 1, 0, 0, 0, 0, 1, 0],
        "z": [3.4, 0.9, -0.3, -0.7, 1.3, -0.2, 0.4, -0.6, -0.5, 0.0, np.nan, np.nan],
    }
)
TINY_MODEL = {"expensive": "z", "imputation": "flexible", "prior": "normal", "prior_scale": 0.8}


def exact(data, values, chances):
    """The mean and sd of β, by summing the partial likelihood over rows of unknown values."""
    entry, time, event, z = data.to_numpy().T
    z = np.tile(z, (len(values), 1))
    z[:, data["z"].isna()] = values
    at_risk = (entry < time[event == 1, None]) & (time[event == 1, None] <= time)
    risks = (np.exp(beta * z) for beta in GRID)
    h = [chances @ np.prod(r[:, event == 1] / (r @ at_risk.T), axis=1) for r in risks]
    return moments(np.array(h) * stats.norm(0, 0.8).pdf(GRID))


@short
@pytest.mark.parametrize("draws", [250, pytest.param(2000, marks=pytest.mark.slow)])
def test_exact_posterior_of_a_continuous_marker(draws):
    fit = bayes(SURV + "z", TINY, chains=2, draws=draws, **TINY_MODEL)
    # The pilot fixes the unit in which the priors are stated, and the components.
    known, parts = TINY["z"].dropna().to_numpy(), fit._model.components
    unit = known.std() / fit._model.amounts.std()
    axes = np.linspace(-2.5, 2.5, 31), np.linspace(-2, 2, 25), np.linspace(-4, 5, 19)
    mean, log_u, shift = (axis.reshape(-1, 1) for axis in np.meshgrid(*axes))

    def density(z):
        y = np.exp(log_u) * ((z - known.mean()) / unit - mean)
        each = zip(np.exp(parts.log_share), parts.place, parts.width, strict=True)
        return np.exp(log_u) * sum(p * stats.norm.pdf(y, x * shift, tau) for p, x, tau in each)

    prior = np.exp(-((mean / 10) ** 2 + log_u**2 + shift**2) / 2).ravel()
    weight, values = prior * density(known).prod(axis=1), np.linspace(-9, 12, 85)
    each = density(values)
    chances = ((each.T * weight) @ each).ravel()
    assert_posterior(fit, *exact(TINY, list(itertools.product(values, repeat=2)), chances))


@short
@pytest.mark.parametrize("sampler", ["marginal", pytest.param("pymc", marks=pytest.mark.slow)])
def test_exact_posterior_of_a_binary_marker(sampler):
    data = TINY.assign(z=(TINY["z"] > 0.2).where(TINY["z"].notna()).astype(float))
    data = pd.concat([data, *[data.tail(1)] * 6], ignore_index=True)
    fit = bayes(SURV + "z", data, sampler=sampler, chains=2, draws=500, **TINY_MODEL)
    values = np.array(list(itertools.product([0.0, 1.0], repeat=8)))
    ones, log_odds = data["z"].sum() + values.sum(axis=1), np.linspace(-8, 8, 161)[:, None]
    density = special.expit(log_odds) ** ones * special.expit(-log_odds) ** (len(data) - ones)
    assert_posterior(fit, *exact(data, values, stats.norm(0, 10).pdf(log_odds.ravel()) @ density))


@pytest.mark.parametrize(
    "kind", ["everything", *(pytest.param(k, marks=pytest.mark.slow) for k in list(KINDS)[:2])]
)
def test_the_pymc_model_has_the_same_density(kind):
    posterior, start = flexible_posterior(*KINDS[kind])
    twin = build_model(posterior, start, np.arange(len(start.beta)))
    density, rng, gaps = twin.compile_logp(mode="FAST_COMPILE"), np.random.default_rng(1), []
    for _ in range(3):
        theta = posterior.guess(start.beta)
        theta += 0.2 * rng.normal(size=len(theta))
        beta, gamma, log_jump = posterior.split(theta)
        at = posterior.model.parameters_at(gamma)._asdict()
        point = {f"imputation_{name}": value for name, value in at.items() if value.size}
        point |= {"beta_standard": beta, "log_jump": log_jump}
        gaps.append(density(point) - posterior(theta)[0])
    assert np.ptp(gaps) < 1e-4


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::riskset.DataWarning")
def test_pymc_draws_from_the_same_posterior():
    right, expensive = KINDS["everything"]
    model = {"expensive": expensive, "imputation": "flexible", "prior": "normal", "chains": 2}
    fit = bayes(SURV + right, with_kinds(), **model)
    assert_same_posterior(fit, bayes(SURV + right, with_kinds(), sampler="pymc", **model))
    assert "imputation_mean" in fit.to_pymc().named_vars


@short
def test_histology_by_stage_on_the_wilms_cohort():
    formula, wilms = "Surv(years, relapsed) ~ histology * stage + age", STUDIES["nwtco"]
    labels = {0.0: "favourable", 1.0: "unfavourable"}
    cohort, study = (
        d.assign(histology=d["unfavourable"].map(labels)) for d in (wilms.cohort(), wilms.sample(1))
    )
    ours = bayes(formula, study, expensive="histology", auxiliary="local", **QUICK).summary()
    full = rs.cox(formula, cohort, ties="breslow").summary()
    assert ours.index.equals(full.index)
    assert (abs(ours["estimate"] - full["estimate"]) < ours["se"]).all()
    assert (ours["se"] / full["se"]).between(0.75, 1.6).all()


def curved_cohort(n=6000):
    """A marker with a V-shaped mean and skewed residuals, whose effect differs between groups."""
    rng = np.random.default_rng(1)
    w, group = rng.normal(size=n), rng.choice(["a", "b"], n)
    z = 1.5 * np.abs(w) + (group == "b") + 0.3 * rng.gamma(3, size=n)
    time = rng.exponential(100 / np.exp(z * np.where(group == "b", 0.7, 0.4) + 0.3 * w))
    data = pd.DataFrame({"entry": 0, "time": time.clip(max=2), "event": time < 2})
    data = data.assign(z=z, w=w, group=group)
    return data, data.assign(z=data["z"].where(data["event"] | (rng.random(n) < 0.06)))


@short
@pytest.mark.filterwarnings("ignore::riskset.DataWarning")
@pytest.mark.parametrize("right", ["z * group + scale(w)", "z:group + w"])
def test_a_curved_mean_and_an_interaction_are_recovered(right):
    cohort, study = curved_cohort()
    ours = bayes(SURV + right, study, expensive="z", **QUICK).summary()
    full = rs.cox(SURV + right, cohort, ties="breslow").summary()
    assert ours.index.equals(full.index)
    assert (abs(ours["estimate"] - full["estimate"]) < ours["se"]).all()


@short
@pytest.mark.filterwarnings("ignore::riskset.DataWarning")
def test_origin_units_and_order_do_not_matter():
    study, formula = with_kinds(), SURV + "z1 + grade + w"
    changed = study.sample(frac=1, random_state=1)
    changed = changed.assign(z1=1e-6 * changed["z1"], w=changed["w"] + 1e6)
    a, b = (
        bayes(formula, d, expensive=["z1", "grade"], **QUICK).summary() for d in (study, changed)
    )
    assert (abs(b["estimate"] * [1e-6, 1, 1, 1] - a["estimate"]) < 0.4 * a["se"]).all()


def few(data):
    return data.assign(z1=data["z1"].where(data["z1"].notna().cumsum() <= 7))


@pytest.mark.parametrize(
    ("right", "change", "message"),
    [
        ("z1 + z2", lambda d: d.assign(z2=np.nan), "'z2' is blank for everyone"),
        ("z1 + z2", few, "'z1' is measured in only 7 rows"),
        ("z1 + z2", lambda d: d.assign(a=d["a"].where(d["id"] != 3)), "'a' is missing in row 3"),
        (
            "z1 + z2",
            lambda d: d.assign(a=d["z1"].fillna(d["w"])),
            "determine an expensive covariate",
        ),
        ("z1 + z2 + C(a)", lambda d: d.assign(a=d["a"].where(d["measured"], 2)), "Nobody measured"),
        ("z1 + z2", lambda d: d[~d["measured"] | (d["event"] == 1)], "Only cases have 'z1'"),
        (
            "z1 + z2 + w",
            lambda d: d.assign(w=d["w"].where(d["measured"], 999 + d["id"])),
            "far beyond",
        ),
        ("z1 + z2 + I(z1**2)", lambda d: d, "straight line"),
        ("bs(z1, df=4) + z2", lambda d: d, "straight line"),
        ("z1 * z2", lambda d: d, "multiplies two continuous"),
        ("z1 + I(z2 * w)", lambda d: d, "Write an interaction with a colon"),
        ("z1 + C(z2)", lambda d: d.assign(z2=(4 * d["z2"]).round()), "takes at most 16"),
    ],
)
def test_what_it_cannot_do_is_refused(right, change, message):
    with pytest.raises(rs.DataError, match=message):
        bayes(SURV + right, change(with_kinds()), expensive=["z1", "z2"], auxiliary="a", **QUICK)


def test_the_papers_samplers_are_refused():
    with pytest.raises(rs.DataError, match="cannot run this imputation model"):
        bayes(SURV + "z", TINY, sampler="correlated", **TINY_MODEL)
