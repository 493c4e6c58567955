"""Running the chain until the imputations taken from it are nearly independent."""

from collections.abc import Sequence
from itertools import compress

import numpy as np

from riskset.casecohort.imputed.chain import Chain
from riskset.data.arrays import Floats, Ints
from riskset.data.errors import DataError, listing

_WARMUP = 20
_FIRST_SPACING = 5
_WIDEST_SPACING = 160
_FEWEST_KEPT = 20  # so that the run is long enough to judge, however few imputations are wanted


def run(chain: Chain, imputations: int, names: Sequence[str]) -> tuple[list[Ints], int]:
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
