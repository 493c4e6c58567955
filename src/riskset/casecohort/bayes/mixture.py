"""The compiled likelihood of a cohort whose unmeasured covariates are integrated out.

Someone with cumulative baseline hazard H and x'β = m + t, where t is one of some nodes with chances
p, contributes F(m + log H) to the log likelihood if censored, and m + F⁺(m + log H) if a case:

    F(a) = log Σ p exp(−e^(a + t)),        F⁺(a) = log Σ p e^t exp(−e^(a + t)).

These are functions of one number. So for a large group they are worked out on a lattice, and each
person's value is interpolated by a cubic. Names that start with ``d_`` collect derivatives.
"""

from typing import NamedTuple, Self

import numpy as np

from riskset.casecohort.bayes.cohort import Layout
from riskset.casecohort.bayes.imputation import Integrable
from riskset.core.compiled import compiled, compiled_sums
from riskset.core.sweeps import sum_at_risk, sum_while_at_risk
from riskset.data.arrays import Floats, Ints

SPACING = 0.1  # of the lattice; the relative error of the cubic is at most 0.024 × SPACING⁴
_EXACT_BELOW = 100  # people in a group; about the number of lattice points they would need
_WIDEST = 300.0  # a range of log hazards beyond any that a posterior could hold


class People(NamedTuple):
    """A cohort's arrays, with a column for each person.

    The unmeasured come in groups that share a cell and an outcome. Each row of ``groups`` has the
    first and the end of its people, the first and the end of its nodes, and whether they are cases.
    """

    x: Floats
    event: Floats
    window: Ints
    basis: Floats
    unmeasured_window: Ints
    groups: Ints
    deaths: Floats

    @classmethod
    def of(cls, model: Integrable) -> Self:
        """Gather the arrays of a fitted imputation model."""
        cohort, m = model.cohort, model.cohort.measured
        keys, starts, sizes = np.unique(
            2 * cohort.cell[m:] + cohort.event[m:], return_index=True, return_counts=True
        )
        cell, case = np.divmod(keys, 2)
        nodes = model.node_start[cell], model.node_start[cell + 1]
        return cls(
            np.ascontiguousarray(cohort.x.T),
            cohort.event[:m].astype(float),
            cohort.window[:m],
            np.ascontiguousarray(model.basis),
            cohort.window[m:],
            np.column_stack([starts, starts + sizes, *nodes, case]),
            cohort.deaths,
        )


@compiled
def log_likelihood(
    beta: Floats,
    coefficients: Floats,
    nodes: Floats,
    log_weights: Floats,
    log_jumps: Floats,
    people: People,
    at: Layout,
) -> tuple[float, Floats, Floats, Floats, Floats, Floats]:
    """The log likelihood, and its derivatives for each of the first five arguments.

    The unmeasured people's m is ``coefficients @ people.basis``.
    """
    jumps = np.exp(log_jumps)
    hazard = sum_while_at_risk(at.first, at.stop, at.by_first, at.by_stop, jumps.reshape(-1, 1))[
        :, 0
    ]
    hazard = np.maximum(hazard, 1e-300)
    log_hazard, d_log_hazard = np.log(hazard), np.zeros(len(hazard))

    predictor = _combine(beta, people.x)
    expected = np.exp(predictor) * hazard[people.window]
    value = (people.deaths * log_jumps).sum() + (people.event * predictor - expected).sum()
    _add_by_window(-expected, people.window, d_log_hazard)

    m = _combine(coefficients, people.basis)
    d_m, d_nodes, d_log_weights = np.zeros(len(m)), np.zeros(len(nodes)), np.zeros(len(nodes))
    for start, end, first_node, end_node, case in people.groups:
        own, window = slice(first_node, end_node), people.unmeasured_window[start:end]
        a, slope = m[start:end], d_m[start:end]
        if case:
            value += a.sum()
        for j in range(len(a)):
            a[j] += log_hazard[np.uintp(window[j])]
        value += sum_over_group(
            a, nodes[own], log_weights[own], case, slope, d_nodes[own], d_log_weights[own]
        )
        _add_by_window(slope, window, d_log_hazard)
        if case:
            slope += 1

    ones = np.ones((len(hazard), 1))
    d_hazard = d_log_hazard / hazard
    pull = sum_at_risk(at.first, at.stop, at.by_first, at.by_stop, d_hazard, ones, at.times)[:, 0]
    d_beta, d_coefficients = (
        _project(people.x, people.event - expected),
        _project(people.basis, d_m),
    )
    return value, d_beta, d_coefficients, d_nodes, d_log_weights, people.deaths + jumps * pull


@compiled
def sum_over_group(
    a: Floats, t: Floats, log_p: Floats, case: int, slope: Floats, d_t: Floats, d_log_p: Floats
) -> float:
    """Σ F(a), or Σ F⁺(a) for cases. Fills each slope, and adds to the other two derivatives."""
    exact, first = len(a) < _EXACT_BELOW, 0.0
    if exact:
        points = a
    else:
        low, high = _range(a)
        if not high - low < _WIDEST or not abs(low) < _WIDEST:
            return -np.inf
        first = np.floor(low / SPACING) - 2
        points = SPACING * np.arange(first, high / SPACING + 3)

    size, log_weight = np.exp(t), log_p + case * t
    f, share = np.empty(len(points)), np.empty((len(points), len(t)))
    for i in range(len(points)):
        hazard, top, total = np.exp(points[i]), -np.inf, 0.0
        for k in range(len(t)):
            share[i, k] = log_weight[k] - hazard * size[k]
            top = max(top, share[i, k])
        for k in range(len(t)):
            share[i, k] = np.exp(share[i, k] - top) if share[i, k] > top - 30 else 0.0
            total += share[i, k]
        for k in range(len(t)):
            share[i, k] *= 1 / total
        f[i] = top + np.log(total)

    use = np.ones(len(a)) if exact else _interpolate(a, first, f, slope)
    for i in range(len(points)):
        hazard = np.exp(points[i])
        for k in range(len(t)):
            d_log_p[k] += use[i] * share[i, k]
            d_t[k] += use[i] * share[i, k] * (case - hazard * size[k])
        if exact:
            slope[i] = -hazard * (share[i] * size).sum()
    return float((use * f).sum())


@compiled
def _interpolate(a: Floats, first: float, f: Floats, slope: Floats) -> Floats:
    """Fill the slope at each a of the cubic through the four nearest lattice points.

    Returns the total weight of each lattice point in the interpolated values.
    """
    cubic = np.zeros((len(f), 4))  # each interval's derivative, as a polynomial in the fraction x
    for i in range(1, len(f) - 2):
        cubic[i, 0] = (-2 * f[i - 1] - 3 * f[i] + 6 * f[i + 1] - f[i + 2]) / (6 * SPACING)
        cubic[i, 1] = (f[i - 1] - 2 * f[i] + f[i + 1]) / SPACING
        cubic[i, 2] = (-f[i - 1] + 3 * f[i] - 3 * f[i + 1] + f[i + 2]) / (2 * SPACING)
    powers = np.zeros((len(f), 4))  # each interval's sums of 1, x, x² and x³
    for j in range(len(a)):
        position = a[j] * (1 / SPACING) - first
        k = np.uintp(np.intp(position))
        x = position - np.floor(position)
        slope[j] = cubic[k, 0] + x * (cubic[k, 1] + x * cubic[k, 2])
        powers[k, 0] += 1.0
        powers[k, 1] += x
        powers[k, 2] += x * x
        powers[k, 3] += x * x * x
    use = np.zeros(len(f))
    for i in range(1, len(f) - 2):
        n, x, x2, x3 = powers[i, 0], powers[i, 1], powers[i, 2], powers[i, 3]
        use[i - 1] += (-2 * x + 3 * x2 - x3) / 6
        use[i] += n + (-x - 2 * x2 + x3) / 2
        use[i + 1] += (2 * x + x2 - x3) / 2
        use[i + 2] += (x3 - x) / 6
    return use


@compiled
def _range(values: Floats) -> tuple[float, float]:
    """The least and the greatest; the second is NaN if any value is not finite."""
    low, high, total = np.inf, -np.inf, 0.0
    for j in range(len(values)):
        low = values[j] if values[j] < low else low
        high = values[j] if values[j] > high else high
        total += values[j]
    return low, high + 0 * total


@compiled
def _add_by_window(values: Floats, window: Ints, totals: Floats) -> None:
    running = 0.0  # people come sorted by window
    for j in range(len(values)):
        running += values[j]
        if j + 1 == len(values) or window[j + 1] != window[j]:
            totals[window[j]] += running
            running = 0.0


@compiled_sums
def _combine(coefficients: Floats, rows: Floats) -> Floats:
    combined = np.zeros(rows.shape[1])
    for i in range(len(rows)):
        coefficient, row = coefficients[i], rows[i]
        for j in range(len(combined)):
            combined[j] += coefficient * row[j]
    return combined


@compiled_sums
def _project(rows: Floats, values: Floats) -> Floats:
    projected = np.empty(len(rows))
    for i in range(len(rows)):
        total, row = 0.0, rows[i]
        for j in range(len(values)):
            total += row[j] * values[j]
        projected[i] = total
    return projected
