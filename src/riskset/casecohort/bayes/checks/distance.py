"""How far the posterior mean is from a design-based estimate, against what chance allows."""

from collections.abc import Iterator

import numpy as np
from scipy import special

from riskset.casecohort.bayes.checks.evidence import Evidence
from riskset.casecohort.bayes.checks.findings import Finding, NotRunError
from riskset.casecohort.bayes.priors import Prior
from riskset.mcmc.sampling import Draws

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
