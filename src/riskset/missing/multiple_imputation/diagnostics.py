"""Whether the imputations can be trusted: the chain's mixing, and informative censoring.

One chain gives all the imputations, spaced by its autocorrelation time. Shuffling or splitting the
rows changes its draws, as another seed would.

If those with high values are followed for less time, the imputations do not know it. They fill the
late risk sets with high values, and the estimate can even change sign. Given their covariates and
their follow-up, measured and blank non-cases should be alike, however they were chosen. So a
column's imputed and measured values should lie on the same line against the length of follow-up.
Nothing else about the models is checked.
"""

from collections.abc import Sequence
from itertools import compress

import numpy as np
import pandas as pd
from scipy import special

from riskset.data.arrays import Floats, Ints
from riskset.data.errors import DataError, listing, warn
from riskset.missing.multiple_imputation.smc_fcs import Chain
from riskset.missing.multiple_imputation.variables import Variables
from riskset.missing.working_model import SplineBasis

_WARMUP = 20
_FIRST_SPACING = 5
_WIDEST_SPACING = 160
_FEWEST_KEPT = 20  # so that the run is long enough to judge, however few imputations are wanted


def run_until_mixed(chain: Chain, imputations: int, names: Sequence[str]) -> tuple[list[Ints], int]:
    """The imputations' codes, and the cycles between them.

    The spacing doubles, and the run with it, until it exceeds every coefficient's autocorrelation
    time. Neighbouring imputations are then correlated by about exp(−2) at most.
    """
    for _ in range(_WARMUP):
        chain.cycle()
    spacing = _FIRST_SPACING
    kept: list[Ints] = []
    trace: list[Floats] = []
    while True:
        while len(kept) < max(imputations, _FEWEST_KEPT):
            trace += [chain.cycle() for _ in range(spacing)]
            kept.append(chain.codes.copy())
        slow = autocorrelation_time(np.array(trace)) > spacing
        if not slow.any() or spacing >= _WIDEST_SPACING:
            break
        spacing, kept = 2 * spacing, kept[::-2][::-1]
    if slow.any():
        raise DataError(
            f"The imputations have not mixed: {spacing} cycles apart, they still give correlated "
            f"estimates of {listing(compress(names, slow))}, whose standard "
            "errors would be too small. The measured people say little about them. "
            "Simplify those terms, or use a weighted fit: cox with design=."
        )
    return kept[-imputations:], spacing


def autocorrelation_time(trace: Floats) -> Floats:
    """For each column, how many successive draws are worth one independent draw.

    Autocorrelations are added in pairs for as long as a pair's sum is positive (Geyer, 1992).
    """
    centred = trace - trace.mean(axis=0)
    power = np.abs(np.fft.rfft(centred, 2 * len(trace), axis=0)) ** 2
    covariance = np.fft.irfft(power, axis=0)[: len(trace) // 2 * 2]
    pairs = (covariance[::2] + covariance[1::2]) / np.where(covariance[0] > 0, covariance[0], 1)
    counted = np.logical_and.accumulate(pairs > 0, axis=0)
    return np.asarray(2 * (pairs * counted).sum(axis=0) - 1)


_LEVEL = 1e-3  # for each column
_FEWEST = 20  # measured non-cases, and blank ones


def check_censoring(
    cohort: Variables, complete: Floats, scores: Sequence[Floats], kept: Sequence[Ints]
) -> None:
    """Warn of each column whose lines differ. ``scores`` has each column's value × number."""
    censored = ~cohort.case
    if censored.sum() < 2 * _FEWEST:
        return
    remedy = (
        "use augmented_cox, or cox with design="
        if cohort.sample is None
        else "set this fit beside that of cox, which drops the people with blanks"
    )
    last_seen = pd.Series(cohort.histories.span().exit)
    follow_up = last_seen[censored].rank(pct=True).to_numpy()
    x = SplineBasis.of(complete[censored]).expand(complete[censored])
    for j, (column, score) in enumerate(zip(cohort.columns, scores, strict=True)):
        blank = column.blank[censored]
        if min(blank.sum(), (~blank).sum()) < _FEWEST:
            continue
        mean = sum(score[codes[j, censored]] for codes in kept) / np.float64(len(kept))
        both = np.column_stack([follow_up, mean])
        residuals = both - x @ np.linalg.lstsq(x, both, rcond=None)[0]
        if _p_value(residuals[~blank], residuals[blank]) < _LEVEL:
            warn(
                f"The imputed values of {column.name!r} are unlike those measured in non-cases "
                "with the same covariates and length of follow-up. Censoring or a competing "
                "event may depend on it, which can bias this fit badly. If something known for "
                "everyone explains the censoring, such as the date of entry, pass it as "
                f"auxiliary. Otherwise {remedy}."
            )


def _p_value(measured: Floats, imputed: Floats) -> float:
    """Whether the later columns have the same lines on the first in both groups, by Bonferroni."""
    (line, variance), (other, other_variance) = _lines(measured), _lines(imputed)
    t = np.abs(line - other) / np.sqrt(variance + other_variance + 1e-12)
    df = min(len(measured), len(imputed)) - 2
    return float(2 * t.size * special.stdtr(df, -t.max()))


def _lines(group: Floats) -> tuple[Floats, Floats]:
    """The intercepts and slopes of the later columns on the first, and their variances."""
    x, y = np.column_stack([np.ones(len(group)), group[:, 0]]), group[:, 1:]
    influence = np.linalg.pinv(x)
    lines = influence @ y
    squares = (y - x @ lines) ** 2
    # The robust variance is too small if only a few people left before the study closed.
    robust, usual = influence**2 @ squares, np.outer((influence**2).sum(1), squares.mean(0))
    return lines, np.maximum(robust, usual)
