"""The compiled likelihood of the unmeasured people under the flexible model.

Given their pattern and their residual's component, a person's log cumulative hazard is normal, with
some mean a and sd s. They contribute the sum over patterns and components of the chance times

    G(a, s) = E exp(−e^(a + s u)),    for a standard normal u.

A case is weighted by their cumulative hazard, which shifts the normal by s² and brings a factor of
exp(a + s²/2). G is the same function in every fit. log(−log G) is smooth and nearly straight in a,
so it is worked out once on a lattice, and interpolated by a cubic spline in both directions.

People are taken a tile at a time, so that their rows are still in the cache when the derivatives
need them. Names that start with ``d_`` are derivatives of the log likelihood.
"""

from functools import cache
from typing import NamedTuple, Self

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import ndimage, special

from riskset.bayes.flexible.measured import Combinations, fill_sigma, softmax
from riskset.bayes.flexible.model import FlexibleModel, Parameters
from riskset.bayes.kernels import TILE, as_tiles, combine, compiled_in_place, compiled_step, project
from riskset.core.compiled import compiled_sums
from riskset.core.simd import exp, four_cubics
from riskset.data.arrays import Floats

_TINY = 1e-300
WIDEST = 6.0  # the largest s
LOWEST, HIGHEST = -37.5, 37.5  # the range of a
A_STEP, S_STEP = 0.25, 0.1
_MARGIN = 10  # lattice points beyond each edge, which the spline's boundary condition disturbs
# The four cubic B-splines on an interval, as columns of coefficients of 1, x, x² and x³.
_POWERS = np.array([[1, 4, 1, 0], [-3, 0, 3, 0], [3, -6, 3, 0], [-1, 3, -3, 1]]) / 6


@cache
def survival_table() -> Floats:
    """The spline in each cell of the lattice, as s × a × power of s × power of a."""
    a = np.arange(LOWEST / A_STEP - _MARGIN, HIGHEST / A_STEP + _MARGIN) * A_STEP
    values = [_log_cumulative(a, s) for s in np.arange(WIDEST / S_STEP + _MARGIN) * S_STEP]
    spline = ndimage.spline_filter(np.array(values), order=3, mode="mirror")
    spline = np.vstack([spline[1], spline])[:, _MARGIN - 1 :]  # G is even in s
    return np.ascontiguousarray(_POWERS @ sliding_window_view(spline, (4, 4)) @ _POWERS.T)


def _log_cumulative(a: Floats, s: float) -> Floats:
    """log(−log G) by the trapezium rule, which is very accurate for a smooth, fading integrand."""
    if s == 0:
        return a
    step = min(0.5, 0.4 / s)
    u = np.arange(-9, 9 + s, step)
    log_weight = np.log(step) - (u**2 + np.log(2 * np.pi)) / 2
    lost = -np.expm1(-np.exp(a[:, None] + s * u)) @ np.exp(log_weight)
    cumulative, most = -np.log1p(-np.minimum(lost, 0.5)), lost > 0.5
    # Where few survive, centre the rule on the integrand's peak, and narrow it to match.
    lambert = special.lambertw(s**2 * np.exp(a[most, None])).real
    width = (1 + lambert) ** -0.5
    u = width * np.arange(-30, 9, step) - lambert / s
    log_weight = np.log(step * width) - (u**2 + np.log(2 * np.pi)) / 2
    terms = log_weight - np.exp(a[most, None] + s * u)
    cumulative[most] = -special.logsumexp(terms, axis=1)
    return np.asarray(np.log(cumulative))


@compiled_in_place
def log_survival(table: Floats, a: Floats, s: Floats, out: Floats) -> None:
    """Fill three rows: log G, and its derivatives for a and s.

    Beyond the lattice, log(−log G) runs on with slope 1 in a, and s is taken at its edge. Only the
    middle loop reads the table, so the others can work on several people at once.
    """
    h, h_a, h_s = out[0], out[1], out[2]
    cell, across, down = h, h_a, h_s  # which those hold at first
    columns = table.shape[1]
    for n in range(len(a)):
        x, y = (_nearest_a(a[n]) - LOWEST) * (1 / A_STEP), _nearest_s(s[n]) * (1 / S_STEP)
        cell[n] = 16 * (np.floor(y) * columns + np.floor(x))
        across[n], down[n] = x - np.floor(x), y - np.floor(y)
    for n in range(len(a)):
        c0, c1, c2, c3, d0, d1, d2, d3 = four_cubics(table, np.intp(cell[n]), down[n])
        x = across[n]
        inner = c2 + x * c3
        outer = c1 + x * inner
        h[n], h_a[n] = c0 + x * outer, outer + x * (inner + x * c3)
        h_s[n] = d0 + x * (d1 + x * (d2 + x * d3))
    for n in range(len(a)):
        beyond = a[n] - _nearest_a(a[n])
        h[n] = -exp(h[n] + beyond)
        slope_in_a = h_a[n] * (1 / A_STEP) if beyond == 0 else 1.0
        slope_in_s = h_s[n] * (1 / S_STEP) if _nearest_s(s[n]) == s[n] else 0.0
        h_a[n], h_s[n] = h[n] * slope_in_a, h[n] * slope_in_s


@compiled_step
def _nearest_a(a: float) -> float:
    """Written so that a NaN lands on the lattice too, as is the next."""
    above = a if a > LOWEST else LOWEST
    return above if above < HIGHEST else HIGHEST


@compiled_step
def _nearest_s(s: float) -> float:
    return s if (s >= 0) & (s < WIDEST) else WIDEST


class Tiles(NamedTuple):
    """The model's `Predictor` and `Rows`, with the tile first and its people last.

    All but the multipliers are kept to seven digits, since reading them limits a large cohort. Each
    row of ``components`` has log π, x and τ.
    """

    fixed: Floats
    multipliers: Floats
    odds: Floats
    mean: Floats
    spread: Floats
    first_case: int
    components: Floats
    table: Floats

    @classmethod
    def of(cls, model: FlexibleModel) -> Self:
        """Cut up a model's arrays."""
        cohort, predictor, rows = model.cohort, model.predictor, model.unmeasured
        parts = model.components
        return cls(
            as_tiles(predictor.fixed.swapaxes(0, 1)),
            as_tiles(predictor.multipliers.swapaxes(0, 1), np.float64),
            as_tiles(rows.odds),
            as_tiles(rows.mean),
            as_tiles(rows.spread),
            int(np.count_nonzero(~cohort.event[cohort.measured :])),
            np.hstack([parts.log_share, parts.place, parts.width]),
            survival_table(),
        )


@compiled_sums
def log_likelihood(
    tiles: Tiles,
    log_hazard: Floats,
    beta: Floats,
    at: Parameters,
    combinations: Combinations,
    slope: Floats,
    d_beta: Floats,
    d_at: Parameters,
    by: Combinations,
) -> float:
    """The log likelihood. Fills its ``slope`` in each log H, and adds to the last three arguments.

    Under each pattern, the log cumulative hazard has three moments: its mean, its share of δ, and
    its sd where τ is 1. Each pattern and component then gives one normal.
    """
    patterns, parts, count = tiles.fixed.shape[1], len(tiles.components), len(combinations.mean)
    by_person, amounts = np.zeros((5, TILE)), np.zeros((count, TILE))
    spread, sigma, log_slope, room = by_person[0], by_person[1], by_person[2], by_person[3:]
    by_pattern, normals = np.zeros((8, patterns, TILE)), np.zeros((patterns * parts, 3, TILE))
    log_odds, moments = by_pattern[0], by_pattern[1:4]
    d_log_odds, d_moments = by_pattern[4], by_pattern[5:]
    share, value = np.zeros((patterns * parts, TILE)), 0.0
    for t in range(len(tiles.fixed)):
        own, own_slope = log_hazard[t * TILE : (t + 1) * TILE], slope[t * TILE :]
        people, first_case = len(own), max(tiles.first_case - t * TILE, 0)
        spread.fill(0.0)
        amounts.fill(0.0)
        by_pattern.fill(0.0)

        for f in range(len(at.spread)):
            combine(at.spread[f], tiles.spread[t], spread)
        fill_sigma(spread, sigma, log_slope)
        for g in range(count):
            combine(combinations.mean[g], tiles.mean[t], amounts[g])
        for c in range(patterns):
            mean = moments[0, c]
            for n in range(people):
                mean[n] = own[n]
            combine(beta, tiles.fixed[t, c], mean)
            if c:
                combine(at.odds[c - 1], tiles.odds[t], log_odds[c])
        _add_amounts(tiles.multipliers[t], amounts, combinations, sigma, moments)

        for i in range(patterns * parts):
            c, part, normal = i // parts, tiles.components[i % parts], normals[i]
            _place_normal(moments, c, part, first_case, log_odds[c], room, share[i])
            if count:
                log_survival(tiles.table, room[0], room[1], normal)
            else:
                _log_survival_without_spread(room[0], normal)
            _add_survival(room[1], first_case, normal, share[i])
        value += softmax(share, people, room)
        for i in range(patterns * parts):
            c, part = i // parts, tiles.components[i % parts]
            _pull_back_normal(share[i], normals[i], c, part, d_log_odds[c], d_moments)
        if patterns > 1:  # the odds become chances
            value -= softmax(log_odds, people, room)

        _pull_back_sigma(moments, sigma, log_slope, d_moments, spread)
        _pull_back_amounts(tiles.multipliers[t], d_moments, by, amounts)
        for f in range(len(at.spread)):
            project(tiles.spread[t], spread, d_at.spread[f])
        for g in range(count):
            project(tiles.mean[t], amounts[g], by.mean[g])
        own_slope[:people].fill(0.0)
        for c in range(patterns):
            d_mean, surprise, chance = d_moments[0, c], d_log_odds[c], log_odds[c]
            for n in range(people):
                own_slope[n] += d_mean[n]
                surprise[n] -= chance[n]
            project(tiles.fixed[t, c], d_mean, d_beta)
            if c:
                project(tiles.odds[t], surprise, d_at.odds[c - 1])
    return value


@compiled_step
def _add_amounts(
    multipliers: Floats, amounts: Floats, at: Combinations, sigma: Floats, moments: Floats
) -> None:
    """Add the amounts' part to the mean, and fill the shift that goes with δ and the sd."""
    for c in range(len(multipliers)):
        mean, shift, sd = moments[0, c], moments[1, c], moments[2, c]
        for g in range(len(amounts)):
            multiplier, amount = multipliers[c, g], amounts[g]
            level, skew = at.level[g, c], at.skew[g]
            for n in range(TILE):
                mean[n] += multiplier[n] * (amount[n] + level)
                shift[n] += multiplier[n] * skew * sigma[n]
            for h in range(len(amounts)):
                other, covariance = multipliers[c, h], at.covariance[g, h]
                for n in range(TILE):
                    sd[n] += multiplier[n] * other[n] * covariance
        for n in range(TILE):
            sd[n] = sigma[n] * np.sqrt(abs(sd[n]) + _TINY)


@compiled_step
def _pull_back_sigma(
    moments: Floats, sigma: Floats, log_slope: Floats, d_moments: Floats, d_spread: Floats
) -> None:
    """Fill the smooth's derivative. Those for shift and sd become those for skew and variance."""
    d_spread.fill(0.0)
    for c in range(moments.shape[1]):
        shift, sd, d_shift, d_sd = moments[1, c], moments[2, c], d_moments[1, c], d_moments[2, c]
        for n in range(TILE):
            d_spread[n] += (d_shift[n] * shift[n] + d_sd[n] * sd[n]) * log_slope[n]
        for n in range(TILE):
            d_shift[n] *= sigma[n]
            d_sd[n] *= sigma[n] * sigma[n] / (2 * sd[n])


@compiled_step
def _pull_back_amounts(
    multipliers: Floats, d_moments: Floats, by: Combinations, d_amounts: Floats
) -> None:
    """The rest of the reverse of `_add_amounts`. Fills ``d_amounts``."""
    d_amounts.fill(0.0)
    for c in range(len(multipliers)):
        d_mean, d_skew, d_variance = d_moments[0, c], d_moments[1, c], d_moments[2, c]
        for g in range(len(d_amounts)):
            multiplier, d_amount, level, skew = multipliers[c, g], d_amounts[g], 0.0, 0.0
            for n in range(TILE):
                d_amount[n] += multiplier[n] * d_mean[n]
                level += multiplier[n] * d_mean[n]
                skew += multiplier[n] * d_skew[n]
            by.level[g, c] += level
            by.skew[g] += skew
            for h in range(len(d_amounts)):
                other, total = multipliers[c, h], 0.0
                for n in range(TILE):
                    total += multiplier[n] * other[n] * d_variance[n]
                by.covariance[g, h] += total


@compiled_step
def _place_normal(
    moments: Floats,
    c: int,
    part: Floats,
    first_case: int,
    log_odds: Floats,
    at: Floats,
    term: Floats,
) -> None:
    """Fill ``at`` with G's two arguments, and ``term`` with the log of all that multiplies G."""
    mean, shift, sd, a, s = moments[0, c], moments[1, c], moments[2, c], at[0], at[1]
    log_share, place, width = part[0], part[1], part[2]
    for n in range(TILE):
        a[n], s[n] = mean[n] + place * shift[n], width * sd[n]
    for n in range(TILE):
        term[n] = log_share + log_odds[n]
    for n in range(first_case, TILE):
        term[n] += a[n] + s[n] * s[n] / 2
        a[n] += s[n] * s[n]


@compiled_step
def _log_survival_without_spread(a: Floats, out: Floats) -> None:
    """As `log_survival` where s is 0, as it is when every expensive covariate is a factor."""
    value, d_a, d_s = out[0], out[1], out[2]
    for n in range(TILE):
        value[n] = d_a[n] = -exp(a[n])
        d_s[n] = 0.0


@compiled_step
def _add_survival(s: Floats, first_case: int, normal: Floats, term: Floats) -> None:
    """Add log G to ``term``. Its two derivatives become the term's, for the mean and the sd."""
    value, d_a, d_s = normal[0], normal[1], normal[2]
    for n in range(TILE):
        term[n] += value[n]
    for n in range(first_case, TILE):
        d_s[n] += s[n] * (1 + 2 * d_a[n])
        d_a[n] += 1


@compiled_step
def _pull_back_normal(
    share: Floats, normal: Floats, c: int, part: Floats, d_log_odds: Floats, d_moments: Floats
) -> None:
    """The reverse of `_place_normal`, for a normal with this share of each person's likelihood."""
    d_mean, d_shift, d_sd = d_moments[0, c], d_moments[1, c], d_moments[2, c]
    d_a, d_s, place, width = normal[1], normal[2], part[1], part[2]
    for n in range(TILE):
        d_log_odds[n] += share[n]
        d_sd[n] += share[n] * d_s[n] * width
    for n in range(TILE):
        d_mean[n] += share[n] * d_a[n]
        d_shift[n] += share[n] * d_a[n] * place
