"""Whether the imputations come from the right distribution."""

import warnings

import numpy as np
import pandas as pd
import pytest
from scipy import optimize, special, stats

import riskset as rs
from riskset.missing.multiple_imputation import model_matrix, smc_fcs


def follow(rng, log_ratio, rate, **columns):
    time = rng.exponential(size=len(log_ratio)) / (rate * np.exp(log_ratio))
    end = rng.uniform(0.5, 1, len(time))
    return pd.DataFrame({"time": np.minimum(time, end), "event": time < end, **columns})


def case_cohort(rng, data, share):
    measured = data["event"] | (rng.random(len(data)) < share)
    return data.assign(z=data["z"].where(measured))


def maximum_likelihood(data):
    """The log ratio of a binary z that maximises the likelihood of all that was seen, by EM."""
    data = data.sort_values("time", ascending=False)
    event, z = data["event"].to_numpy(), data["z"].to_numpy()
    chance = np.nan_to_num(z, nan=0.5)

    def score(beta, exposed, unexposed):
        mean = special.expit(beta) * exposed
        return np.sum(event * (chance - mean / (mean + special.expit(-beta) * unexposed)))

    for _ in range(300):
        exposed, unexposed = np.cumsum(chance), np.cumsum(1 - chance)
        beta = optimize.brentq(score, -5, 5, args=(exposed, unexposed))
        baseline = np.cumsum((event / (np.exp(beta) * exposed + unexposed))[::-1])[::-1]
        odds = special.logit(chance.mean()) + event * beta - baseline * np.expm1(beta)
        chance = np.where(np.isnan(z), special.expit(odds), z)
    return beta


@pytest.mark.parametrize("route", ["quick", pytest.param("plain", marks=pytest.mark.slow)])
def test_a_binary_column_gives_the_maximum_likelihood_estimate(route, monkeypatch):
    if route == "plain":  # with no bound on the log ratio, nobody is left out of the column's model
        monkeypatch.setattr(model_matrix.Tabulated, "highest", model_matrix.Computed.highest)
    rng = np.random.default_rng(1)
    z = rng.binomial(1, 0.4, 1500).astype(float)
    data = follow(rng, 1.2 * z, 0.3, z=z)
    data["z"] = data["z"].where(rng.random(1500) < np.where(data["event"], 0.7, 0.3))
    fit = rs.imputed_cox("Surv(time, event) ~ z", data, imputations=60, seed=1).summary().loc["z"]
    dropped = rs.cox("Surv(time, event) ~ z", data.dropna()).summary().loc["z", "estimate"]
    best = maximum_likelihood(data)
    assert abs(fit["estimate"] - best) < 3 * fit["mc_se"] < abs(dropped - best) / 2


def test_the_spread_is_right_when_a_covariate_decided_who_was_measured():
    rng = np.random.default_rng(1)
    w = rng.normal(size=6000)
    z = 0.8 * w + 0.6 * rng.normal(size=6000)
    data = follow(rng, 0.7 * z - 0.3 * w, 0.2, z=z, w=w)
    data["z"] = data["z"].where(rng.random(6000) < np.where(w > 0.3, 0.9, 0.15))
    fit = rs.imputed_cox("Surv(time, event) ~ z + w", data, seed=1)
    quantiles = [0.1, 0.5, 0.9]
    filled = [fit.completed(k)["z"].quantile(quantiles) for k in range(20)]
    np.testing.assert_allclose(np.mean(filled, axis=0), np.quantile(z, quantiles), atol=0.08)


def test_many_correlated_columns_do_not_drive_one_another_away():
    rng, names = np.random.default_rng(1), list("abcdef")
    z = rng.normal(size=(3000, 1)) + 0.6 * rng.normal(size=(3000, 6))
    whole = follow(rng, z @ np.tile([0.6, -0.6], 3), 0.03, **dict(zip(names, z.T, strict=True)))
    measured = whole["event"] | (whole.index < 150)
    formula = f"Surv(time, event) ~ {' + '.join(names)}"
    found = rs.imputed_cox(formula, whole.assign(**whole[names].where(measured)), seed=1).summary()
    gap = found["estimate"] - rs.cox(formula, whole).summary()["estimate"]
    assert (gap.abs() < 3 * found["se"]).all()


def test_censoring_that_depends_on_the_blanks_is_noticed_and_both_remedies_work():
    rng = np.random.default_rng(1)
    entered = rng.uniform(size=3000)
    z = 3 * entered + rng.normal(scale=0.5, size=3000)
    time, end = rng.exponential(3, 3000), 1.05 - entered  # z has no effect
    data = pd.DataFrame({"time": np.minimum(time, end), "event": time < end, "entered": entered})
    data["sub"] = rng.random(3000) < 0.15
    data["z"] = np.where(data["sub"] | data["event"], z, np.nan)
    formula = "Surv(time, event) ~ z"
    with pytest.warns(rs.DataWarning, match="values of 'z' are unlike those measured"):
        wrong = rs.imputed_cox(formula, data, seed=1)
    helped = rs.imputed_cox(formula, data, auxiliary="entered", seed=1)
    augmented = rs.augmented_cox(formula, data, design=rs.design.case_cohort("sub"))
    p = [fit.summary().loc["z", "p"] for fit in (wrong, helped, augmented)]
    assert p[0] < 0.001
    assert min(p[1:]) > 0.01


@pytest.mark.parametrize("terms", ["x * group + z", "bs(x, df=4) + z + z:group"])
def test_the_tabulated_matrix_is_the_formulas_own(cohort, terms, monkeypatch):
    compared = []

    def compare(read, coding, own, codes):
        quick = model_matrix.moving_columns(read, coding, own, codes)
        rows, other = np.arange(len(own)), np.roll(codes, 7, axis=1)
        plain = model_matrix.Computed(read, coding, quick.moving).at(rows, other)
        np.testing.assert_allclose(quick.at(rows, other), plain, atol=1e-12)
        beta = np.random.default_rng(1).normal(size=plain.shape[1])
        assert (quick.highest(rows, other, 0, beta) >= plain @ beta - 1e-12).all()
        compared.append(type(quick))
        return quick

    monkeypatch.setattr(smc_fcs, "moving_columns", compare)
    data = cohort.assign(x=cohort["x"].mask(cohort["id"] % 5 == 0))
    data["group"] = data["group"].mask(data["id"] % 7 == 0)
    rs.imputed_cox(f"Surv(time, event) ~ {terms}", data, imputations=2, seed=1)
    assert compared == [model_matrix.Tabulated]


def skewed_with_an_interaction(rng):
    w = rng.binomial(1, 0.5, 2000)
    z = 0.5 * w + rng.normal(size=2000)
    data = follow(rng, 0.5 * z - 0.3 * w + 0.3 * z * w, 0.1, z=np.exp(z), w=w)
    return "log(z) * w", case_cohort(rng, data, 0.15), None, [0.5, -0.3, 0.3]


def binary_with_an_auxiliary_and_cheap_blanks(rng):
    w, helper = rng.normal(size=(2, 2000))
    z = rng.binomial(1, special.expit(-1 + 0.5 * w + 1.5 * helper)).astype(float)
    data = case_cohort(rng, follow(rng, 0.8 * z + 0.4 * w, 0.1, z=z, w=w, helper=helper), 0.15)
    return "z + w", data.assign(w=data["w"].mask(rng.random(2000) < 0.2)), "helper", [0.8, 0.4]


@pytest.mark.slow
@pytest.mark.parametrize(
    "plant", [skewed_with_an_interaction, binary_with_an_auxiliary_and_cheap_blanks]
)
def test_planted_ratios_are_recovered_and_covered(plant, recwarn):
    warnings.simplefilter("always")
    replicates, errors, covered = 200, [], []
    for seed in range(replicates):
        terms, data, auxiliary, truth = plant(np.random.default_rng([1, seed]))
        fit = rs.imputed_cox(f"Surv(time, event) ~ {terms}", data, auxiliary=auxiliary, seed=seed)
        summary = fit.summary()
        errors.append(summary["estimate"] - truth)
        covered.append((summary["lower"] < truth) & (summary["upper"] > truth))
    assert (np.abs(np.mean(errors, axis=0)) < np.std(errors, axis=0) / 4).all()
    fewest, most = stats.binom.interval(0.998, replicates, 0.95)
    assert pd.DataFrame(covered).sum().between(fewest, most).all()
    assert len(recwarn) <= replicates / 50
