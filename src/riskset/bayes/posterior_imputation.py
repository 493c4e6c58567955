"""The unmeasured people's expensive covariates, drawn from their posterior for standardisation.

Given β, the baseline hazard and the imputation model's parameters, people are independent. Someone
with cumulative baseline hazard H has the imputation model's density for z, times their own
likelihood exp(δη − H e^η), where η = x'β and δ marks a case. Every draw here is exact.

Standardisation then sets some columns. What it needs of z is the expensive terms' part of x'β under
each setting, so that is what is drawn, as setting × unmeasured person.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from scipy import special

from riskset.bayes.bayesian_bootstrap import BayesianBootstrap
from riskset.bayes.flexible.model import FlexibleModel, Predictor
from riskset.bayes.flexible.unmeasured import log_survival, survival_table
from riskset.bayes.imputation_models import NormalModel
from riskset.bayes.joint_posterior import JointPosterior
from riskset.bayes.kernels import normal_parameters
from riskset.bayes.marginal_posterior import NO_HAZARD
from riskset.data.arrays import Bools, Floats, Ints
from riskset.missing.working_model import log_chances

_ROUNDS = 30  # of rejection sampling, before the few who remain are worked out in full


@dataclass(frozen=True)
class Settings:
    """The expensive terms, on the cohort's standard scale, once some columns have been set.

    Attributes
    ----------
    measured
        Setting × measured person × term.
    free
        The terms that read no column that is set.
    predictors
        For the flexible model, each setting's `Predictor`.
    """

    measured: Floats
    free: Bools
    predictors: Sequence[Predictor] = ()


@dataclass(frozen=True)
class Given:
    """One draw of the parameters, and each unmeasured person's log H and outcome."""

    beta: Floats
    gamma: Floats
    log_hazard: Floats
    case: Bools
    rng: np.random.Generator


def expensive_parts(
    joint: JointPosterior, settings: Settings, rng: np.random.Generator
) -> Iterator[Floats]:
    """For each draw of the posterior, the expensive terms' part of the unmeasured people's x'β."""
    model, cohort, free = joint.model, joint.model.cohort, settings.free
    m, q = cohort.measured, cohort.q
    for beta, jumps, gamma in zip(joint.beta, joint.jumps, joint.imputation, strict=True):
        hazard = cohort.windows.sum_while_at_risk(jumps) + NO_HAZARD
        draw = Given(beta, gamma, np.log(hazard)[cohort.window[m:]], cohort.event[m:], rng)
        if not cohort.unmeasured:
            yield np.zeros((len(settings.measured), 0))
        elif isinstance(model, FlexibleModel):
            pattern, amounts = flexible_values(model, draw)
            yield np.array(
                [p.expensive_part(beta, q, pattern, amounts) for p in settings.predictors]
            )
        elif isinstance(model, BayesianBootstrap):
            yield (settings.measured @ beta[:q])[:, bootstrap_donors(model, draw)]
        else:  # each term is either free, or the same for everyone
            fixed, b = settings.measured[:, :1] @ (beta[:q] * ~free), beta[:q] * free
            if isinstance(model, NormalModel):
                yield fixed + normal_combination(model, draw, b)
            else:
                yield fixed + gamma @ b


def tilted_normal(a: Floats, s: Floats, case: Bools, rng: np.random.Generator) -> Floats:
    """For each person, a t whose density is that of N(0, s²) times exp(δt − e^(a + t)).

    The factor for a case shifts the normal by s². Then −e^(a + t) lies below its tangent, which
    gives a normal envelope for rejection sampling. The first round takes the tangent at −∞, which
    costs nothing and serves most people, and the others take it at the mode.
    """
    shift = case * s**2
    a, t = a + shift, s * rng.standard_normal(len(a))
    left = np.flatnonzero(rng.standard_exponential(len(a)) < np.exp(a + t))
    mode = -special.lambertw(s[left] ** 2 * np.exp(a[left])).real
    while len(left):
        step = s[left] * rng.standard_normal(len(left))
        t[left] = mode + step
        below = np.exp(a[left] + mode) * (np.expm1(step) - step)
        rejected = rng.standard_exponential(len(left)) < below
        left, mode = left[rejected], mode[rejected]
    return np.asarray(shift + t)


def normal_combination(model: NormalModel, draw: Given, b: Floats) -> Floats:
    """B'z under the normal model.

    The outcome bears only on β₁'z, which is drawn first. Given that, b'z follows a regression on it
    and the predictors, whose conjugate posterior the outcomes leave as it was.
    """
    cohort, rng, own = model.cohort, draw.rng, draw.beta[: model.cohort.q]
    if not b.any():
        return np.zeros(cohort.unmeasured)
    coefficients = np.empty(len(model.basis))
    s, *_ = normal_parameters(
        model.slopes, model.psi, model.df, draw.beta, draw.gamma, coefficients
    )
    mean = coefficients @ model.basis
    eta = mean + tilted_normal(mean + draw.log_hazard, np.full(len(mean), abs(s)), draw.case, rng)
    part: Floats = eta - cohort.w[cohort.measured :] @ draw.beta[cohort.q :]
    if np.array_equal(b, own):
        return part
    squares = own @ model.psi @ own
    slope = b @ model.psi @ own / squares
    rest = b - slope * own
    sd = np.sqrt(rest @ model.psi @ rest / rng.chisquare(model.df + 1))
    slope += sd / np.sqrt(squares) * rng.standard_normal()
    coefficients = model.slopes[:, : cohort.q] @ (b - slope * own)
    coefficients += sd * rng.standard_normal(len(coefficients))
    return np.asarray(
        slope * part + coefficients @ model.basis + sd * rng.standard_normal(len(part))
    )


def bootstrap_donors(model: BayesianBootstrap, draw: Given) -> Ints:
    """For each unmeasured person, the measured person whose expensive covariates they have."""
    cohort, rng, m = model.cohort, draw.rng, model.cohort.measured
    mixture, value = model.mixture(draw.beta, draw.gamma), model.value_of
    # People who have the same terms share that value's weight by a Dirichlet of their own.
    shares = rng.standard_exponential(m)
    weight = np.exp(mixture.log_weights[value]) * shares / np.bincount(value, shares)[value]
    risk, hazard = (
        np.exp(mixture.nodes[value]),
        np.exp(draw.log_hazard + mixture.coefficients @ model.basis),
    )
    # Proposals are by weight, or for a case by weight times risk. Group g's run from g to g + 1.
    cells = len(model.known_start) - 1
    group, chance = (
        np.append(cohort.cell[:m], cells + cohort.cell[:m]),
        np.append(weight, weight * risk),
    )
    edges = np.cumsum(chance / np.bincount(group, chance)[group])
    cell, left = cohort.cell[m:], np.arange(cohort.unmeasured)
    first, stop, donor = model.known_start[cell], model.known_start[cell + 1], np.empty_like(left)
    for _ in range(_ROUNDS):
        case = draw.case[left]
        picked = edges.searchsorted(cell[left] + cells * case + rng.random(len(left))) - m * case
        donor[left] = picked = picked.clip(first[left], stop[left] - 1)
        left = left[rng.standard_exponential(len(left)) < hazard[left] * risk[picked]]
        if not len(left):
            break
    for i in left.tolist():
        own = slice(first[i], stop[i])
        log_chance = np.log(weight[own] * risk[own] ** draw.case[i]) - hazard[i] * risk[own]
        donor[i] = first[i] + _choose(log_chance[:, None], rng)[0]
    return donor


def flexible_values(model: FlexibleModel, draw: Given) -> tuple[Ints, Floats]:
    """Each unmeasured person's pattern, and their amounts as amount × person in the pilot's units.

    The pattern and the residual's component are drawn first, with the amounts integrated out. The
    outcome then tilts the residuals y in one direction, that of their ``loadings`` in x'β.
    """
    at, rows, parts = model.parameters_at(draw.gamma), model.unmeasured, model.components
    predictor, r, people = model.predictor, len(model.amounts), np.arange(len(draw.case))
    whitener = np.diag(np.exp(at.diagonal))
    whitener[np.tril_indices(r, -1)] = at.lower
    inverse, sigma = np.linalg.inv(whitener), np.exp(np.arcsinh(at.spread.ravel() @ rows.spread))
    # Amount × pattern × person.
    level = np.column_stack([np.zeros(r), at.level])
    means = (at.mean @ rows.mean)[:, None] + level[..., None]
    slopes = np.tensordot(predictor.slopes @ draw.beta, predictor.multipliers, (0, 0))
    loadings = np.tensordot(inverse, slopes, (0, 0)) * sigma
    length = np.sqrt((loadings**2).sum(axis=0))
    # Component × pattern × person.
    a = draw.log_hazard + np.tensordot(draw.beta, predictor.fixed, 1) + (slopes * means).sum(axis=0)
    a = a + parts.place[:, None] * np.tensordot(at.shift, loadings, 1)
    s, survival = parts.width[:, None] * length, np.empty((3, a.size))
    log_survival(survival_table(), (a + draw.case * s**2).ravel(), s.ravel(), survival)
    log_chance = parts.log_share[:, None] + log_chances(rows.odds.T, at.odds).T
    log_chance = log_chance + draw.case * (a + s**2 / 2) + survival[0].reshape(a.shape)
    k, c = np.divmod(_choose(log_chance.reshape(-1, len(people)), draw.rng), len(length))

    t = tilted_normal(a[k, c, people], s[k, c, people], draw.case, draw.rng)
    size = np.maximum(length[c, people], 1e-100)
    direction = loadings[:, c, people] / size
    noise = parts.width[k, 0] * draw.rng.standard_normal((r, len(people)))
    y = noise + direction * (t / size - (direction * noise).sum(axis=0))
    y += at.shift[:, None] * parts.place[k, 0]
    return c, means[:, c, people] + sigma * (inverse @ y)


def _choose(log_chances: Floats, rng: np.random.Generator) -> Ints:
    """A row for each column, with these log chances up to a constant."""
    totals = np.exp(log_chances - log_chances.max(axis=0)).cumsum(axis=0)
    return np.asarray((totals < totals[-1] * rng.random(totals.shape[1])).sum(axis=0))
