"""Checks of the imputation model: its mean, its predictors and its residuals."""

from collections.abc import Iterator, Mapping

import numpy as np
import pandas as pd
from scipy import special

from riskset.bayes.checks.evidence import Evidence, bands
from riskset.bayes.checks.findings import Finding, NotRunError
from riskset.data.arrays import Floats, Ints
from riskset.missing.working_model import SplineBasis

CURVED, OMITTED = "curved mean", "omitted predictor"
_DIRECTIONS = 2  # of the smoothest ways to bend, which are roughly a U and an S
_UNLIKELY = 1e-4  # a p-value that chance will seldom turn into a false alarm
_EXACT = 1e-12  # a share of the sum of squares that is only rounding, and may have either sign
_FEWEST_DF = 10  # for an exact fit to count as evidence, when values may be tied


def curved_mean(evidence: Evidence) -> Iterator[Finding]:
    """Test, among the measured, whether the mean of β₁'Z bends in each continuous predictor."""
    measured = evidence.study.measured
    known = evidence.known[measured]
    basis = SplineBasis.of(known)
    if not len(basis.bent):
        raise NotRunError("no predictor is continuous")
    marker, precision = evidence.untilted_marker
    root = np.sqrt(precision)
    straight = np.column_stack([np.ones(len(known)), evidence.case, known])
    hinges = basis.expand(known)[:, -len(basis.bent) :]
    columns = np.column_stack([marker, hinges]) * root[:, None]
    left, rank = _residuals(columns, straight * root[:, None])
    residual, hinges = left[:, 0], left[:, 1:]
    # Residuals are drawn in the direction of one expensive term, whatever the sign of its effect.
    sign = np.sign(evidence.beta[0]) if evidence.cohort.q == 1 else 1
    for position in np.unique(basis.bent):
        j = int(basis.used[position])
        name = evidence.known_names[j]
        directions, sizes, _ = np.linalg.svd(hinges[:, basis.bent == position], full_matrices=False)
        directions = directions[:, sizes > 1e-6 * np.sqrt(len(known))][:, :_DIRECTIONS]
        if not directions.size:
            continue
        f, p, note = _f_test(residual, directions, len(residual) - rank)
        band, x = bands(evidence.as_given(j)[measured])
        size = np.bincount(band)
        y = sign * np.bincount(band, residual / residual.std()) / size
        yield Finding(
            CURVED,
            name,
            f,
            p,
            note=note,
            message=f"The mean of the expensive covariates is not a straight line in {name!r}, as "
            "the imputation model assumes. That can bias the hazard ratios. Use "
            'imputation="flexible".',
            profile={"x": x, "y": y, "se": 1 / np.sqrt(size)},
        )


def omitted_predictors(
    evidence: Evidence, used: Floats, omitted: Mapping[str, Floats], cell: Ints
) -> Iterator[Finding]:
    """Test, in the measured non-cases, whether something that the model ignores predicts β₁'Z.

    The model has the predictors ``used`` and a mean for each ``cell``. Arrays are for the measured.
    """
    if not omitted:
        raise NotRunError("the imputation model uses all that is known")
    rows = ~evidence.case
    try:
        marker = evidence.untilted_marker[0]
    except NotRunError:  # in so small a sample the tilt is lost in the noise
        marker = evidence.marker
    cell = np.unique(cell[rows], return_inverse=True)[1]

    def within_cells(columns: Floats) -> Floats:
        frame = pd.DataFrame(columns[rows])
        return np.asarray(frame - frame.groupby(cell).transform("mean"), dtype=float)

    for name, values in omitted.items():
        columns = within_cells(np.column_stack([marker, values]))
        left, rank = _residuals(columns, within_cells(used))
        directions, sizes, _ = np.linalg.svd(left[:, 1:], full_matrices=False)
        directions = directions[:, sizes > 1e-6 * np.linalg.norm(columns[:, 1:])]
        df = len(left) - rank - len(np.unique(cell))
        if not 0 < directions.shape[1] < df or not left[:, 0].any():
            yield Finding(OMITTED, name, note="not run: the model's predictors determine it")
            continue
        f, p, note = _f_test(left[:, 0], directions, df)
        label = name if name in evidence.study.design else repr(name)
        message = (
            f"The expensive covariates are associated with {label}, which the imputation model "
            "ignores. That can bias the hazard ratios. Add it to auxiliary; for the bootstrap, in "
            "a few categories."
        )
        yield Finding(OMITTED, name, f, p, note=note, message=message).at_level(_UNLIKELY)


def _residuals(columns: Floats, predictors: Floats) -> tuple[Floats, int]:
    slopes, _, rank, _ = np.linalg.lstsq(predictors, columns, rcond=1e-9)
    return columns - predictors @ slopes, int(rank)


def _f_test(residual: Floats, directions: Floats, df: int) -> tuple[float, float, str]:
    """Whether orthonormal directions explain more of a residual on df degrees than by chance."""
    added = directions.shape[1]
    explained = float(np.sum((residual @ directions) ** 2))
    left = float(residual @ residual) - explained
    if left > _EXACT * explained:
        f = explained / added / (left / (df - added))
    elif df - added >= _FEWEST_DF:
        f = np.inf
    else:
        return np.nan, np.nan, "not run: so few people can fit exactly by chance"
    return f, float(special.fdtrc(added, df - added, f)), f"F on {added} and {df - added:,} df"


NORMALITY = "normal residuals"
_FEWEST = 100
_MOST_SKEW, _MOST_KURTOSIS = 1.0, 2.0  # a normal sample of 100 passes either about once in 300
_WIDEST, _UNLIKELY_RESIDUALS = 1.1, 1e-3


def normality(evidence: Evidence) -> Iterator[Finding]:
    """Look at the skewness, tails and spread of the residual of β₁'Z."""
    for name, values in zip(evidence.cohort.names, evidence.z.T, strict=False):
        if len(np.unique(values)) == 2:
            message = (
                f"{name!r} has two values, which a normal model fits badly. Use "
                'imputation="flexible".'
            )
            yield Finding(NORMALITY, name, warned=True, note="it has two values", message=message)
            return
    marker, case = evidence.marker, evidence.case
    v = np.column_stack([np.ones(len(marker)), evidence.known[evidence.study.measured]])
    residual = marker - v @ np.linalg.lstsq(v, marker)[0]
    if len(residual) < _FEWEST or residual.std() == 0:
        raise NotRunError(f"it needs {_FEWEST} measured people")
    residual /= residual.std()
    if evidence.cohort.q == 1:
        residual *= np.sign(evidence.beta[0])
    skew, kurtosis = float(np.mean(residual**3)), float(np.mean(residual**4) - 3)
    message = _message(f"a skewness of {skew:.1f} and an excess kurtosis of {kurtosis:.1f}")
    for term, value, warned, note in (
        ("skewness", skew, abs(skew) > _MOST_SKEW, f"warns beyond ±{_MOST_SKEW:g}"),
        ("excess kurtosis", kurtosis, kurtosis > _MOST_KURTOSIS, f"warns above {_MOST_KURTOSIS:g}"),
    ):
        yield Finding(NORMALITY, term, value, warned=warned, note=note, message=message)

    # The model shifts the cases' normal distribution, but never widens it.
    df = case.sum() - 1, (~case).sum() - 1
    if min(df) > 0 and residual[~case].std() > 0:
        wider = float(residual[case].std(ddof=1) / residual[~case].std(ddof=1))
        p = float(special.fdtrc(*df, wider**2))
        yield Finding(
            NORMALITY,
            "spread in cases",
            wider,
            p,
            _UNLIKELY_RESIDUALS,
            warned=wider > _WIDEST and p < _UNLIKELY_RESIDUALS,
            note=f"ratio of sds; warns only above {_WIDEST:g}",
            message=_message(
                f"{wider:.2f} times the spread in the cases that it has in the others"
            ),
        )


def _message(fault: str) -> str:
    return (
        f"The expensive covariates are far from normal: their combined residual has {fault}. That "
        'can bias the hazard ratios. Transform them, or use imputation="flexible".'
    )
