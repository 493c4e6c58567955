"""Running the checks of a fit."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Self

import numpy as np

from riskset.bayes.checks import hazard_model, imputation_model
from riskset.bayes.checks.evidence import Evidence, Finding, NotRunError, Report, share_budget
from riskset.bayes.checks.hazard_model import DISTANCE, distance
from riskset.bayes.cohort import SortedCohort
from riskset.bayes.imputation_models import ImputationModel
from riskset.bayes.priors import Prior
from riskset.bayes.reading import CaseCohortData
from riskset.data.arrays import Floats
from riskset.data.errors import held_warnings
from riskset.formula.covariates import read_predictors
from riskset.formula.parsing import SurvivalFormula
from riskset.mcmc.sampling import Draws
from riskset.missing.reading import parse_auxiliary
from riskset.missing.working_model import Basis

Check = Callable[[Evidence], Iterable[Finding]]


@dataclass(frozen=True)
class Checker:
    """What the checks know before the chains run. See `Evidence` for the attributes."""

    study: CaseCohortData
    auxiliary_names: tuple[str, ...]
    design_weight: Floats | None

    @classmethod
    def of(
        cls,
        study: CaseCohortData,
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
        self, imputation: str | ImputationModel, cohort: SortedCohort, prior: Prior, draws: Draws
    ) -> Report:
        """Check a fit, whose draws are on the cohort's standard scale. This never raises."""
        beta = draws.values.mean(axis=(0, 1))
        evidence = Evidence(self.study, cohort, beta, self.auxiliary_names, self.design_weight)
        kind = imputation if isinstance(imputation, str) else "own"
        checks: dict[str, Check] = {
            imputation_model.CURVED: imputation_model.curved_mean,
            imputation_model.NORMALITY: imputation_model.normality,
            imputation_model.OMITTED: partial(_omitted, kind=kind),
            hazard_model.PROGNOSTIC: hazard_model.prognostic_auxiliary,
            hazard_model.SHAPE: hazard_model.hazard_shape,
            DISTANCE: partial(distance, prior=prior, draws=draws),
        }
        if kind != "normal":
            checks[imputation_model.CURVED] = checks[imputation_model.NORMALITY] = _for_normal_only
        findings = [f for name, check in checks.items() for f in _attempt(name, check, evidence)]
        return Report(share_budget(findings))


def skipped() -> Report:
    """The report of a fit whose checks were turned off."""
    names = (
        imputation_model.CURVED,
        imputation_model.NORMALITY,
        imputation_model.OMITTED,
        hazard_model.PROGNOSTIC,
        hazard_model.SHAPE,
    )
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
    return imputation_model.omitted_predictors(evidence, used, omitted, cell)
