"""Setting up the imputation model that a user chose, and checking that it suits their data."""

from collections.abc import Mapping

import numpy as np
from scipy import special

from riskset.casecohort.bayes.bootstrap import Bootstrap
from riskset.casecohort.bayes.cohort import Cohort
from riskset.casecohort.bayes.imputation import ImputationModel, Imputer, UsersModel
from riskset.casecohort.bayes.normal import NormalModel
from riskset.casecohort.bayes.reading import Study
from riskset.casecohort.bayes.start import Start
from riskset.data.arrays import Bools, Floats, Ints
from riskset.data.errors import DataError, warn

_UNLIKELY = 1e-4  # a p-value that chance will seldom turn into a false alarm
_MOST_SKEW, _MOST_KURTOSIS = 1.0, 2.0  # a normal sample of 100 passes either about once in 300


def lay_out(study: Study, imputation: str | ImputationModel) -> Cohort:
    """The cohort, in the bootstrap's cells if it has any."""
    cell = _cells(study) if imputation == "bootstrap" else None
    return Cohort.of(study.names, study.risk_sets, study.measured, study.z, study.w, cell)


def fit_imputer(
    study: Study, cohort: Cohort, imputation: str | ImputationModel, start: Start
) -> Imputer:
    """Fit the model to the measured people."""
    rows = cohort.rows
    v = np.column_stack([np.ones(len(rows)), study.w[rows], study.auxiliary[rows]])
    if not isinstance(imputation, str):
        return UsersModel(cohort, imputation, v)
    omitted = {name: values[rows] for name, values in study.design.items()}
    if imputation == "bootstrap":
        omitted |= {repr(name): cohort.w[:, [j]] for j, name in enumerate(cohort.names[cohort.q :])}
        _warn_of_omitted(cohort, np.ones((len(rows), 1)), omitted, start)
        return Bootstrap(cohort, start.beta)
    v = _independent_columns(v, cohort.measured)
    model = NormalModel(cohort, v)
    if cohort.unmeasured:
        _check_normality(study, model, start)
        _warn_of_omitted(cohort, v, omitted, start)
    return model


def _cells(study: Study) -> Ints:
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
    centred = v[:, 1:] - v[:, 1:].mean(axis=0)
    varying = np.ptp(centred, axis=0) > 0
    v = np.column_stack([v[:, 0], centred[:, varying] / centred[:, varying].std(axis=0)])
    kept: list[int] = []
    for j in range(v.shape[1]):
        if _full_rank(v[:, [*kept, j]]):
            kept.append(j)
    if not _full_rank(v[:measured, kept]):
        raise DataError(
            "A predictor of the expensive covariates is constant or collinear among the measured "
            "people, as when nobody at one level of a factor was measured. Merge levels, or use "
            "fewer auxiliary variables."
        )
    return v[:, kept]


def _full_rank(v: Floats) -> bool:
    return bool(np.linalg.eigvalsh(v.T @ v / len(v))[0] > 1e-10)


def _check_normality(study: Study, model: NormalModel, start: Start) -> None:
    terms, cohort = study.expensive, model.cohort
    other = 'Use imputation="bootstrap" or a model of your own.'
    if cohort.q > len(terms.columns):
        raise DataError(
            "The normal model needs one coefficient for each expensive column, so it cannot impute "
            f"a factor, a power, a spline or an interaction. {other}"
        )
    for name, values in zip(cohort.names, cohort.z.T, strict=False):
        if len(np.unique(values)) == 2:
            warn(f"{name!r} has two values, which a normal model fits badly. {other}")
            return
    residual = model.residuals @ start.beta[: cohort.q]
    if fault := _departure_from_normal(residual, cohort.event[: cohort.measured]):
        warn(
            f"The expensive covariates are far from normal: their combined residual has {fault}. "
            "That can bias the hazard ratios. Transform them or choose another imputation model, "
            "and compare the result with case_cohort's."
        )


def _departure_from_normal(residual: Floats, case: Bools) -> str:
    if len(residual) < 100 or residual.std() == 0:
        return ""
    skew, kurtosis = (np.mean((residual / residual.std()) ** k) for k in (3, 4))
    if abs(skew) > _MOST_SKEW or kurtosis - 3 > _MOST_KURTOSIS:
        return f"a skewness of {skew:.1f} and an excess kurtosis of {kurtosis - 3:.1f}"
    # The model shifts the cases' normal distribution, but never widens it.
    df = case.sum() - 1, (~case).sum() - 1
    if min(df) > 0 and residual[~case].std() > 0:
        wider = residual[case].std(ddof=1) / residual[~case].std(ddof=1)
        if wider > 1.1 and special.fdtrc(*df, wider**2) < 10 * _UNLIKELY:
            return f"{wider:.2f} times the spread in the cases that it has in the others"
    return ""


def _warn_of_omitted(
    cohort: Cohort, v: Floats, omitted: Mapping[str, Floats], start: Start
) -> None:
    """Test, in the measured non-cases, whether something that the model ignores predicts β₁'Z."""
    rows = np.flatnonzero(~cohort.event[: cohort.measured])
    if not cohort.unmeasured or not len(rows):
        return
    cell = cohort.cell[rows]

    def unexplained(predictors: Floats) -> tuple[float, int]:
        columns = np.column_stack([cohort.z[rows] @ start.beta[: cohort.q], predictors[rows]])
        within = np.column_stack(
            [c - np.bincount(cell, c)[cell] / np.bincount(cell)[cell] for c in columns.T]
        )
        slopes, _, rank, _ = np.linalg.lstsq(within[:, 1:], within[:, 0])
        left = float(np.sum((within[:, 0] - within[:, 1:] @ slopes) ** 2))
        return left, len(rows) - int(rank) - len(np.unique(cell))

    before, df_before = unexplained(v)
    for name, values in omitted.items():
        after, df = unexplained(np.column_stack([v, values]))
        if 0 < df < df_before and 0 < after < before:
            f = (before - after) / (df_before - df) / (after / df)
            if special.fdtrc(df_before - df, df, f) < _UNLIKELY:
                warn(
                    f"The expensive covariates are associated with {name}, which the imputation "
                    "model ignores. That can bias the hazard ratios. Add it to auxiliary; for the "
                    "bootstrap, in a few categories."
                )
