"""Running the checks of a fit, once, at the posterior mean.

A check takes the `Evidence` and yields a `Finding` for each test, or raises `NotRunError`.
"""

from collections.abc import Callable, Iterable, Iterator
from functools import partial

import numpy as np

from riskset.bayes.checks import imputation_model
from riskset.bayes.checks.evidence import Evidence
from riskset.bayes.checks.findings import Finding, NotRunError, Report, share_budget
from riskset.bayes.checks.hazard_model import (
    DISTANCE,
    PROGNOSTIC,
    SHAPE,
    distance,
    hazard_shape,
    prognostic_auxiliary,
)
from riskset.bayes.checks.imputation_model import CURVED, NORMALITY, OMITTED
from riskset.bayes.cohort import SortedCohort
from riskset.bayes.imputation_models import ImputationModel
from riskset.bayes.priors import Prior
from riskset.bayes.reading import CaseCohortData
from riskset.data.arrays import Floats
from riskset.mcmc.sampling import Draws
from riskset.missing.working_model import SplineBasis

Check = Callable[[Evidence], Iterable[Finding]]


def run_checks(
    study: CaseCohortData,
    design_weight: Floats | None,
    imputation: str | ImputationModel,
    cohort: SortedCohort,
    prior: Prior,
    draws: Draws,
) -> Report:
    """Check a fit, whose draws are on the cohort's standard scale. This never raises."""
    evidence = Evidence(study, cohort, draws.values.mean(axis=(0, 1)), design_weight)
    kind = imputation if isinstance(imputation, str) else "own"
    checks: dict[str, Check] = {
        CURVED: imputation_model.curved_mean if kind == "normal" else _for_normal_only,
        NORMALITY: imputation_model.normality if kind == "normal" else _for_normal_only,
        OMITTED: partial(_omitted, kind=kind),
        PROGNOSTIC: prognostic_auxiliary,
        SHAPE: hazard_shape,
        DISTANCE: partial(distance, prior=prior, draws=draws),
    }
    findings = [f for name, check in checks.items() for f in _attempt(name, check, evidence)]
    return Report(share_budget(findings))


def skipped() -> Report:
    """The report of a fit whose checks were turned off."""
    names = CURVED, NORMALITY, OMITTED, PROGNOSTIC, SHAPE, DISTANCE
    return Report([Finding(name, note="not run: checks=False") for name in names])


def _attempt(name: str, check: Check, evidence: Evidence) -> list[Finding]:
    """A check's findings, or else the reason that it has none."""
    try:
        if not evidence.cohort.unmeasured:
            raise NotRunError("everyone at risk was measured")
        with np.errstate(all="raise", under="ignore"):
            findings = list(check(evidence))
        reason = "the model allows for it"
    except NotRunError as error:
        findings, reason = [], str(error)
    except (ArithmeticError, ValueError, MemoryError) as error:  # LinAlgError is a ValueError
        findings, reason = [], f"it could not be computed ({error or type(error).__name__})"
    return findings or [Finding(name, note=f"not run: {reason}")]


def _for_normal_only(evidence: Evidence) -> Iterator[Finding]:
    raise NotRunError('it concerns imputation="normal"')


def _omitted(evidence: Evidence, kind: str) -> Iterator[Finding]:
    """Tell the check what each imputation model uses, and what it ignores."""
    study = evidence.study
    known = evidence.known[study.measured]
    omitted = {name: values[study.measured] for name, values in study.design.items()}
    cell = np.zeros(len(known), dtype=np.intp)
    if kind == "own":
        raise NotRunError("it is not known what your model uses")
    if kind == "bootstrap":
        cheap = study.w.shape[1]
        omitted |= {name: known[:, [j]] for j, name in enumerate(evidence.known_names[:cheap])}
        cell = np.unique(known[:, cheap:], axis=0, return_inverse=True)[1].ravel()
        known = known[:, :0]
    used = SplineBasis.of(known, smooth=kind == "flexible").expand(known)
    return imputation_model.omitted_predictors(evidence, used, omitted, cell)
