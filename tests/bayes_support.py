"""Small cohorts, and exact posteriors that share no code with the library."""

import itertools
from functools import cache

import numpy as np
import pandas as pd
from scipy import stats

import riskset as rs
from riskset.bayes.flexible.posterior import FlexiblePosterior
from riskset.bayes.model_building import fit_imputer, lay_out
from riskset.bayes.priors import Prior
from riskset.bayes.reading import read_study
from riskset.bayes.starting_values import weighted_start
from riskset.formula.parsing import parse_survival

NAN = np.nan
# Ties, delayed entry, and three unmeasured people, of whom one is a case.
TINY = pd.DataFrame(
    [
        (0, 1, 1, 1.6),
        (0, 2, 1, 0.9),
        (0, 2, 1, NAN),
        (0, 3, 0, -0.7),
        (1, 4, 1, 1.3),
        (0, 5, 1, -0.2),
        (2, 6, 0, 0.9),
        (0, 6, 0, -1.2),
        (0, 6, 0, NAN),
        (2, 6, 0, NAN),
    ],
    columns=["entry", "time", "event", "z"],
)
TINY_MODEL = {"expensive": ["z"], "prior": "normal", "prior_scale": 0.8}
GRID = np.linspace(-3, 4, 71)
# Right sides for `with_kinds`, and their expensive columns.
KINDS = {
    "an amount": ("z1 + w", ["z1"]),
    "a factor": ("grade * w", ["grade"]),
    "everything": ("z1 * C(centre) + z2 + z2:w + w + high + high:z1", ["z1", "z2", "high"]),
}


class KnownNormal:
    """A user's model with no parameters: z is N(2, 1)."""

    def fit(self, z, v, v_missing):
        return len(v_missing)

    def impute(self, u, rng):
        return u[:, None] + 2


class FreshNormal(KnownNormal):
    """The same, with a mean of its own that is drawn anew each time, as in Algorithm 2."""

    def impute(self, u, rng):
        return u[:, None] + 2 + 0.5 * rng.normal()


def _normal_cube(nodes=9):
    x, w = np.polynomial.hermite_e.hermegauss(nodes)
    points = np.array(list(itertools.product(x, repeat=3)))
    return points, np.prod(list(itertools.product(w / w.sum(), repeat=3)), axis=1)


def _predictive(model):
    """Values of the three unmeasured z, and their chances in the restricted posterior."""
    known = TINY["z"].dropna().to_numpy()
    m, (u, chances) = len(known), _normal_cube()
    if model == "bootstrap":
        picks = list(itertools.product(range(m), repeat=3))
        chances = [np.prod([(1 + p[:i].count(p[i])) / (m + i) for i in range(3)]) for p in picks]
        return known[np.array(picks)], np.array(chances)
    if model in ("known", "fresh"):
        return u @ np.linalg.cholesky(np.eye(3) + 0.25 * (model == "fresh")).T + 2, chances
    chi2 = stats.chi2(m - 1).ppf((np.arange(40) + 0.5) / 40)
    sigma = np.sqrt(((known - known.mean()) ** 2).sum() / chi2)
    noise = u @ np.linalg.cholesky(np.eye(3) + 1 / m).T
    return np.concatenate([known.mean() + s * noise for s in sigma]), np.tile(chances, 40) / 40


def moments(density, grid=GRID):
    density = density / density.sum()
    mean = density @ grid
    return mean, np.sqrt(density @ (grid - mean) ** 2)


@cache
def exact_posterior(model):
    """The mean and sd of equation (5) of the paper for TINY, by quadrature."""
    values, chances = _predictive(model)
    entry, time, event, z = TINY.to_numpy().T
    z = np.tile(z, (len(values), 1))
    z[:, TINY["z"].isna()] = values
    t = time[event == 1, None]
    at_risk = (entry < t) & (t <= time)
    risks = (np.exp(beta * z) for beta in GRID)
    h = [chances @ np.prod(r[:, event == 1] / (r @ at_risk.T), axis=1) for r in risks]
    return moments(np.array(h) * stats.norm(0, 0.8).pdf(GRID))


@cache
def exact_survival(model, when, z_new):
    """TINY's posterior mean and sd of one person's survival, and the mean of its cohort's.

    A jump is Gamma(1, R) for each event, so the mean of exp(−c × jump) is R / (R + c).
    """
    values, chances = _predictive(model)
    entry, time, event, z = TINY.to_numpy().T
    z = np.tile(z, (len(values), 1))
    z[:, TINY["z"].isna()] = values
    t = time[event == 1]
    at_risk, sums = (entry < t[:, None]) & (t[:, None] <= time), np.zeros(4)
    for beta in GRID[::2]:
        risk, new = np.exp(beta * z), np.exp(beta * z_new)
        totals = risk @ at_risk.T
        weight = (
            chances * np.prod(risk[:, event == 1] / totals, axis=1) * stats.norm(0, 0.8).pdf(beta)
        )
        c = np.column_stack([np.outer(np.ones(len(z)), [0, new, 2 * new]), risk])
        means = np.prod([r[:, None] / (r[:, None] + c) for r in totals.T[t <= when]], axis=0)
        sums += weight @ np.column_stack([means[:, :3], means[:, 3:].mean(axis=1)])
    mean, square, cohort = sums[1:] / sums[0]
    return mean, np.sqrt(square - mean**2), cohort


def simulate(n=1500, seed=1):
    """Two expensive covariates, a cheap one and an auxiliary one; nothing is blank."""
    rng = np.random.default_rng(seed)
    w, a, shared = rng.normal(size=n), rng.integers(2, size=n), rng.normal(size=n)
    z1 = 0.4 * w + a + 0.5 * shared + 0.6 * rng.normal(size=n)
    z2 = 0.5 * shared + rng.normal(size=n)
    entry = rng.uniform(0, 1, n)
    time = entry + rng.exponential(60 / np.exp(0.5 * z1 - 0.3 * z2 + 0.3 * w))
    data = pd.DataFrame({"id": range(n), "entry": entry, "time": time.clip(max=4).round(2) + 0.01})
    data = data.assign(event=1 * (time < 4), z1=z1, z2=z2, w=w, a=a, centre=rng.integers(2, size=n))
    return data.assign(measured=(rng.random(n) < np.where(time < 4, 0.9, 0.15)))


def blanked(data, measured=None):
    measured = data["measured"] if measured is None else measured
    return data.assign(z1=data["z1"].where(measured), z2=data["z2"].where(measured))


def bayes(formula, data, **arguments):
    return rs.bayes_case_cohort(formula, data, **{"seed": 1, "progress": False} | arguments)


def assert_posterior(fit, mean, sd):
    """Within four Monte Carlo standard errors."""
    ours = fit.summary()
    error = 4 * ours["se"] / np.sqrt(ours["ess"])
    assert (abs(ours["estimate"] - mean) < error).all(), (ours, mean)
    assert (abs(ours["se"] - sd) < error).all(), (ours, sd)


def assert_same_posterior(a, b):
    a, b = a.summary(), b.summary()
    error = 4 * np.sqrt(a["se"] ** 2 / a["ess"] + b["se"] ** 2 / b["ess"])
    assert ((a - b)[["estimate", "se"]].abs().max(axis=1) < error).all(), (a, b)


def with_kinds(n=600, seed=1):
    """`simulate`, with a curved and skewed z1, and a binary and a categorical marker as well."""
    data = simulate(n, seed)
    rng = np.random.default_rng(seed + 1)
    z1 = data["z1"] + data["w"].abs() + rng.exponential(np.exp(0.4 * data["w"]))
    grade = pd.cut(data["z2"] + rng.normal(size=n), [-np.inf, -0.5, 0.7, np.inf], labels=[*"ABC"])
    high = data["z1"] + rng.normal(size=n) > 0.8
    data = data.assign(z1=z1, grade=grade, high=1.0 * high)
    hidden = ["z1", "z2", "grade", "high"]
    return data.assign(**{name: data[name].where(data["measured"]) for name in hidden})


def flexible_posterior(right, expensive):
    """The flexible model's posterior for `with_kinds`, and the start."""
    formula = parse_survival(f"Surv(entry, time, event) ~ {right}")
    study = read_study(formula, with_kinds(), expensive, "a", None, flexible=True)
    cohort = lay_out(study, "flexible")
    prior = Prior.of(cohort, "normal")
    start = weighted_start(cohort, prior)
    return FlexiblePosterior(fit_imputer(study, cohort, "flexible", start), prior), start
