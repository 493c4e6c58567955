"""The rank-normalised diagnostics of Vehtari and colleagues (2021), for every term at once.

They equal ArviZ's, which takes seconds to import and then longer than a short chain to answer.
Draws are term × chain × draw.
"""

import numpy as np
from scipy import fft, special

from riskset.data.arrays import Floats

_FEWEST = 4  # draws in a chain


def bulk_ess(draws: Floats) -> Floats:
    """Each term's effective sample size, from the normal scores of its split chains."""
    if draws.shape[2] < _FEWEST:
        return np.full(len(draws), np.nan)
    scores = _normal_scores(_split(draws))
    chains, length = scores.shape[1:]
    means = scores.mean(axis=2)
    padded = fft.next_fast_len(2 * length, real=True)
    power = np.abs(fft.rfft(scores - means[..., None], padded)) ** 2
    covariance = fft.irfft(power.mean(axis=1), padded)[:, :length] / length
    within = covariance[:, :1] * length / (length - 1)
    total = covariance[:, :1] + means.var(axis=1, ddof=1, keepdims=True)
    correlation = 1 - (within - covariance) / total
    correlation[:, 0] = 1
    times = np.array([_autocorrelation_time(row) for row in correlation])
    return np.asarray(chains * length / np.maximum(times, 1 / np.log10(chains * length)))


def rank_r_hat(draws: Floats) -> Floats:
    """For each term, the larger of the split R-hats of its ranks and of its distances' ranks."""
    if draws.shape[2] < _FEWEST:
        return np.full(len(draws), np.nan)
    halves = _split(draws)
    distances = np.abs(halves - np.median(halves, axis=(1, 2), keepdims=True))
    return np.asarray(np.fmax(_r_hat(_normal_scores(halves)), _r_hat(_normal_scores(distances))))


def _split(draws: Floats) -> Floats:
    half = draws.shape[2] // 2
    return np.concatenate([draws[..., :half], draws[..., -half:]], axis=1)


def _normal_scores(draws: Floats) -> Floats:
    """Blom's scores, with tied draws sharing their mean rank."""
    size = draws[0].size
    by_half_rank = special.ndtri((np.arange(2, 2 * size + 1) / 2 - 3 / 8) / (size + 1 / 4))
    scores = np.empty((len(draws), size))
    for own, values in zip(scores, draws.reshape(len(draws), size), strict=True):
        order = values.argsort()
        ordered = values[order]
        edges = np.flatnonzero(np.concatenate([[True], ordered[1:] != ordered[:-1], [True]]))
        first, end = edges[:-1], edges[1:]
        own[order] = by_half_rank[first + end - 1].repeat(end - first)
    return scores.reshape(draws.shape)


def _r_hat(draws: Floats) -> Floats:
    between = draws.mean(axis=2).var(axis=1, ddof=1)
    within = draws.var(axis=2, ddof=1).mean(axis=1)
    return np.asarray(np.sqrt(between / within + 1 - 1 / draws.shape[2]))


def _autocorrelation_time(correlation: Floats) -> float:
    """Geyer's sum of pairs while they are positive and falling, with half of the next pair."""
    count = max((len(correlation) - 1) // 2, 1)
    even = correlation[: 2 * count : 2]
    pairs = even + correlation[1 : 2 * count : 2]
    ended = np.flatnonzero(~(pairs > 0))
    last = ended[0] if len(ended) else count - 1
    tail = even[last] if pairs[last] >= 0 or even[last] > 0 else 0.0
    return float(2 * np.minimum.accumulate(pairs[:last]).sum() + tail - 1)
