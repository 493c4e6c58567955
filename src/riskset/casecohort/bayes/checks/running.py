"""Running the checks of a fit."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Self

import numpy as np

from riskset.casecohort.bayes.checks import hazard, means, residuals
from riskset.casecohort.bayes.checks.distance import DISTANCE, distance
from riskset.casecohort.bayes.checks.evidence import Evidence
from riskset.casecohort.bayes.checks.findings import Finding, NotRunError, Report, share_budget
from riskset.casecohort.bayes.cohort import Cohort
from riskset.casecohort.bayes.imputation import ImputationModel
from riskset.casecohort.bayes.priors import Prior
from riskset.casecohort.bayes.reading import Study
from riskset.casecohort.imputation.basis import Basis
from riskset.casecohort.imputation.reading import parse_auxiliary
from riskset.data.arrays import Floats
from riskset.data.errors import held_warnings
from riskset.data.formulas.covariates import read_predictors
from riskset.data.formulas.parsing import SurvivalFormula
from riskset.mcmc.sampling import Draws

Check = Callable[[Evidence], Iterable[Finding]]


@dataclass(frozen=True)
class Checker:
    """What the checks know before the chains run. See `Evidence` for the attributes."""

    study: Study
    auxiliary_names: tuple[str, ...]
    design_weight: Floats | None

    @classmethod
    def of(
        cls,
        study: Study,
        formula: SurvivalFormula,
        auxiliary: str | Sequence[str] | None,
        weight: Floats | None,
    ) -> Self:
        """Name the auxiliary variables' columns."""
        names: tuple[str, ...] = ()
        if study.auxiliary.shape[1]:
            with held_warnings():  # the study was read from the same table, and has warned
                terms = parse_auxiliary(auxiliary, formula)
                names = read_predictors(terms, study.table).coding.names
        return cls(study, names, weight)

    def run(
        self, imputation: str | ImputationModel, cohort: Cohort, prior: Prior, draws: Draws
    ) -> Report:
        """Check a fit, whose draws are on the cohort's standard scale. This never raises."""
        beta = draws.values.mean(axis=(0, 1))
        evidence = Evidence(self.study, cohort, beta, self.auxiliary_names, self.design_weight)
        kind = imputation if isinstance(imputation, str) else "own"
        checks: dict[str, Check] = {
            means.CURVED: means.curved_mean,
            residuals.NORMALITY: residuals.normality,
            means.OMITTED: partial(_omitted, kind=kind),
            hazard.PROGNOSTIC: hazard.prognostic_auxiliary,
            hazard.SHAPE: hazard.hazard_shape,
            DISTANCE: partial(distance, prior=prior, draws=draws),
        }
        if kind != "normal":
            checks[means.CURVED] = checks[residuals.NORMALITY] = _for_normal_only
        findings = [f for name, check in checks.items() for f in _attempt(name, check, evidence)]
        return Report(share_budget(findings))


def skipped() -> Report:
    """The report of a fit whose checks were turned off."""
    names = means.CURVED, residuals.NORMALITY, means.OMITTED, hazard.PROGNOSTIC, hazard.SHAPE
    return Report([Finding(name, note="not run: checks=False") for name in (*names, DISTANCE)])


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
    used = Basis.of(known, smooth=kind == "flexible").expand(known)
    return means.omitted_predictors(evidence, used, omitted, cell)
