"""From a study to a fitted imputation model, with the refusals of what that cannot impute."""

import numpy as np

from riskset.bayes.bayesian_bootstrap import BayesianBootstrap
from riskset.bayes.cohort import SortedCohort
from riskset.bayes.flexible.model import FlexibleModel
from riskset.bayes.imputation_models import (
    ImputationModel,
    Imputer,
    NormalModel,
    UsersModel,
)
from riskset.bayes.reading import CaseCohortData
from riskset.bayes.starting_values import Start
from riskset.data.arrays import Floats, Ints
from riskset.data.errors import DataError, listing

_FARTHEST = 10  # times the range of the measured, beyond which a smooth is not extended


def lay_out(
    study: CaseCohortData, imputation: str | ImputationModel, *, everyone: bool = False
) -> SortedCohort:
    """The cohort, in the bootstrap's cells if it has any; see `SortedCohort.of`."""
    cell = _cells(study) if imputation == "bootstrap" else None
    return SortedCohort.of(
        study.names, study.risk_sets, study.measured, study.z, study.w, cell, everyone=everyone
    )


def fit_imputer(
    study: CaseCohortData, cohort: SortedCohort, imputation: str | ImputationModel, start: Start
) -> Imputer:
    """Fit the model to the measured people."""
    rows = cohort.rows
    v = np.column_stack([np.ones(len(rows)), study.w[rows], study.auxiliary[rows]])
    if not isinstance(imputation, str):
        return UsersModel(cohort, imputation, v)
    if imputation == "bootstrap":
        return BayesianBootstrap(cohort, start.beta)
    v = _independent_columns(np.column_stack([v, study.partners[rows]]), cohort.measured)
    if study.patterns is not None:
        _require_like_people(study, cohort)
        return FlexibleModel(cohort, study.patterns, v[:, 1:])
    model = NormalModel(cohort, v)
    if cohort.unmeasured:
        _require_one_coefficient_each(study, cohort)
    return model


def _cells(study: CaseCohortData) -> Ints:
    if not study.auxiliary.shape[1]:
        return np.zeros(len(study.measured), dtype=np.intp)
    cell: Ints = np.unique(study.auxiliary, axis=0, return_inverse=True)[1].ravel()
    study.table.refuse(
        np.bincount(cell, study.measured)[cell] == 0,
        "No measured person has the same auxiliary variables as the people",
        "The bootstrap resamples within such groups. Use a few broad categories, or "
        'imputation="normal".',
    )
    return cell


def _independent_columns(v: Floats, measured: int) -> Floats:
    """Standardise the predictors, and drop any that repeat those before."""
    v = np.asfortranarray(v)
    centred = v[:, 1:] - v[:, 1:].mean(axis=0)
    varying = np.ptp(centred, axis=0) > 0
    v = np.column_stack([v[:, 0], centred[:, varying] / centred[:, varying].std(axis=0)])
    moments = v.T @ v / len(v)
    kept: list[int] = []
    for j in range(v.shape[1]):
        if _full_rank(moments[np.ix_([*kept, j], [*kept, j])]):
            kept.append(j)
    known = v[:measured, kept]
    if not _full_rank(known.T @ known / measured):
        raise DataError(
            "A predictor of the expensive covariates is constant or collinear among the measured "
            "people, as when nobody at one level of a factor was measured. Merge levels, or use "
            "fewer auxiliary variables."
        )
    return v[:, kept]


def _full_rank(moments: Floats) -> bool:
    return bool(np.linalg.eigvalsh(moments)[0] > 1e-10)


def _require_one_coefficient_each(study: CaseCohortData, cohort: SortedCohort) -> None:
    if cohort.q > len(study.expensive.columns):
        raise DataError(
            "The normal model needs one coefficient for each expensive column, so it cannot impute "
            'a factor, a power, a spline or an interaction. Use imputation="flexible" or '
            '"bootstrap", or a model of your own.'
        )


def _require_like_people(study: CaseCohortData, cohort: SortedCohort) -> None:
    """Refuse to impute people who are like nobody measured."""
    m = cohort.measured
    if cohort.event[:m].all() and not cohort.event[m:].all():
        raise DataError(
            f"Only cases have {listing(cohort.names[: cohort.q])} measured, so nothing shows how "
            "they differ from other people. Measure some non-cases."
        )
    known = np.column_stack([study.w, study.auxiliary, study.partners])
    low, high = known[study.measured].min(axis=0), known[study.measured].max(axis=0)
    far = np.maximum(known - high, low - known) > _FARTHEST * (high - low)
    study.table.refuse(
        far[:, high > low].any(axis=1),
        "A cheap term or an auxiliary variable is far beyond every measured person's value",
        "The imputation model cannot reach that far. If it is a code for a missing value, make it "
        "blank; if it is real, transform the column, as by its logarithm.",
    )
