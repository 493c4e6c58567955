"""Design-based checks of the hazard's model, and of the estimates themselves."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from scipy import special

from riskset.bayes.checks.evidence import Evidence, bands
from riskset.bayes.checks.findings import Finding, NotRunError
from riskset.bayes.priors import Prior
from riskset.data.arrays import Floats, Ints
from riskset.mcmc.sampling import Draws

SHAPE, PROGNOSTIC = "hazard's shape", "prognostic auxiliary"
_NEW = 1e-6  # the least information an event that the model must leave to a standardised column


def hazard_shape(evidence: Evidence) -> Iterator[Finding]:
    """Test whether the log hazard bends at the tertiles of each continuous expensive term."""
    if not evidence.bends:
        raise NotRunError("no expensive term is continuous")
    for i, j in enumerate(evidence.bends):
        name = evidence.cohort.names[j]
        chi2, df = _score_test(evidence, evidence.cohort.q + 2 * i + np.arange(2))
        yield _finding(
            Finding(
                SHAPE,
                name,
                message=f"The log hazard is not a straight line in {name!r}. The "
                "posterior leans on that line, so it may miss what a Cox model of the whole cohort "
                "would give. Transform the term, as by a logarithm, or use augmented_cox.",
                profile=_profile(evidence, evidence.study.z[:, j]),
            ),
            chi2,
            df,
        )


def prognostic_auxiliary(evidence: Evidence) -> Iterator[Finding]:
    """Test whether each auxiliary variable predicts the event, given the formula's terms."""
    names = evidence.study.auxiliary_names
    if not names:
        raise NotRunError("there are no auxiliary variables")
    score, study = evidence.score, evidence.study
    # The plot is against the part of each that the terms do not predict, which is what is tested.
    cheap = evidence.known[study.measured, : study.w.shape[1]]
    terms = np.column_stack([np.ones(len(cheap)), evidence.z, cheap])
    left = study.auxiliary[study.measured]
    left -= terms @ np.linalg.lstsq(terms, left)[0]
    for j, name in enumerate(names):
        chi2, df = _score_test(evidence, np.array([len(score.value) - len(names) + j]))
        yield _finding(
            Finding(
                PROGNOSTIC,
                name,
                message=f"The auxiliary variable {name!r} predicts the event even given the "
                "formula's terms, and the posterior credits that to the expensive "
                "covariates. Add it to the formula or, if you do not want to adjust for it, use "
                "augmented_cox.",
                profile=_profile(evidence, left[:, j]),
            ),
            chi2,
            df,
        )


def _score_test(evidence: Evidence, added: Ints) -> tuple[float, int]:
    """Neyman's C(α) test of some added columns, which needs β only to be near its estimate."""
    score, terms = evidence.score, evidence.terms
    information = score.information
    contrast = np.eye(len(information))[added]
    contrast[:, terms] = -np.linalg.solve(
        information[np.ix_(terms, terms)], information[np.ix_(terms, added)]
    ).T
    left, directions = np.linalg.eigh(contrast @ information @ contrast.T)
    contrast = directions[:, left > _NEW * evidence.cohort.event.sum()].T @ contrast
    value = contrast @ score.value
    variances = (contrast @ (information + sampling) @ contrast.T for sampling in score.sampling)
    return min(float(value @ np.linalg.solve(v, value)) for v in variances), len(value)


def _finding(about: Finding, chi2: float, df: int) -> Finding:
    if not df:
        return Finding(about.check, about.term, note="not run: the formula allows for it")
    p = float(special.chdtrc(df, chi2))
    return replace(about, statistic=chi2, p=p, note=f"χ² on {df} df")


def _profile(evidence: Evidence, values: Floats) -> dict[str, Floats]:
    """Observed over expected events, weighted up, in bands of the measured people's values."""
    weight, expected = evidence.weight, evidence.score.expected
    excess = evidence.case - expected
    variance = weight * expected + weight * (weight - 1) * excess**2
    band, x = bands(values)
    total = np.bincount(band, weight * expected)
    share = 1 / np.where(total > 0, total, np.nan)
    se = np.sqrt(np.maximum(np.bincount(band, variance), 0)) * share
    return {"x": x, "y": 1 + np.bincount(band, weight * excess) * share, "se": se}


DISTANCE = "distance"
_LEAST_ESS = 50  # below which the posterior's variance is too rough to subtract
_LEAST_SHARE = 0.25  # of the design-based estimate's sampling variance that the yardstick keeps
_SLACK = 0.15  # posterior sds by which two sound estimates differ in a finite cohort


def distance(evidence: Evidence, prior: Prior, draws: Draws) -> Iterator[Finding]:
    """Compare each term with one Newton step on the design-based score, under the same prior.

    The two estimates share the cohort and most of the sample, so they differ by less than either's
    standard error suggests. If the model is right the posterior mean is efficient, and the
    difference has the design-based estimate's variance less the posterior's (Hausman's argument).
    That is a small gap between two estimated numbers, so it is given a floor. To it are added the
    chains' own error, and the gap between a skewed posterior's mean and mode.
    """
    score, terms, beta = evidence.score, evidence.terms, evidence.beta
    if draws.ess.min() < _LEAST_ESS:
        raise NotRunError("the chains are too short or have not mixed")
    block = np.ix_(terms, terms)
    complete = np.linalg.inv(score.information[block] + np.diag(prior.precision))
    difference = -complete @ (score.value[terms] + prior.gradient(beta))
    sampling = np.max([np.diag(complete @ v[block] @ complete) for v in score.sampling], axis=0)

    centred = draws.values.reshape(-1, len(beta)) - beta
    sd = centred.std(axis=0)
    skew = np.mean((centred / sd) ** 3, axis=0)
    hausman = sampling - np.maximum(sd**2 - np.diag(complete), 0)
    allowance = sd**2 * (1 / draws.ess + (skew / 2) ** 2 + _SLACK**2)
    yardstick = np.sqrt(np.maximum(hausman, _LEAST_SHARE * sampling) + allowance)

    for j in evidence.study.order:
        name, scale = evidence.cohort.names[j], evidence.cohort.scale[j]
        z = float(difference[j] / yardstick[j])
        ours, theirs = beta[j] / scale, (beta[j] - difference[j]) / scale
        yield Finding(
            DISTANCE,
            name,
            z,
            float(2 * special.ndtr(-abs(z))),
            note=f"z: {ours:.3g} against {theirs:.3g}, with an sd of {yardstick[j] / scale:.2g}",
            message=f"The posterior mean for {name!r} is {ours:.3g}, and a design-based estimate "
            f"is {theirs:.3g}. That is {abs(z):.1f} times the sd of their difference, which "
            "suggests that the imputation model or the hazard model is wrong. Mend what checks() "
            "shows, or use augmented_cox, which needs neither to be right.",
            profile={"y": difference[[j]] / sd[j], "se": yardstick[[j]] / sd[j]},
        )
