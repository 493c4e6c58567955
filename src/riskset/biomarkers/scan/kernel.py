"""The compiled fits. Each starts from the model with no exposure, and never forms its information.

A pass over the rows costs rows × covariates, where the information would cost their square. So the
search is quasi-Newton (BFGS), from the information that all the fits share. The standard error
needs one column of the inverse information, which conjugate gradients find in a few more passes.

The symbols are those of `core.partial_likelihood`. A fit that is not plainly sound is marked as
failed, and left to `riskset.cox`.
"""

import numpy as np

from riskset.biomarkers.scan.null_model import PackedRiskSets
from riskset.core import simd
from riskset.core.compiled import compiled
from riskset.data.arrays import Floats

_MOST_STEPS = 30  # a maximum at infinity takes more
_GAIN = 1e-17
_LONGEST_STEP = 3.0  # in anyone's log relative risk
_COLLINEAR = 1e-6  # the share of the exposure's information that the covariates leave
_WIDEST = 1e7  # ratio of risk sets' totals that survives taking one from another


@compiled
def _term_sums(layout: PackedRiskSets, fraction: Floats, by_row: Floats) -> Floats:
    """Per term: the sum over its risk set, less f_l times that over the tied events."""
    at_risk, tied = np.zeros(layout.times + 1), np.zeros(layout.times)
    for i in range(len(by_row)):
        at_risk[layout.stop[i]] += by_row[i]
    if layout.staggered:
        for i in range(len(by_row)):
            at_risk[layout.first[i]] -= by_row[i]
    for k in range(layout.times - 1, 0, -1):
        at_risk[k] += at_risk[k + 1]
    if layout.efron:
        for term in range(len(fraction)):
            tied[layout.time_of[term]] += by_row[layout.events[term]]
    sums, from_one = np.empty(len(fraction)), at_risk[1:]
    for term in range(len(fraction)):
        k = layout.time_of[term]
        sums[term] = from_one[k] - fraction[term] * tied[k]
    return sums


@compiled
def _experienced(layout: PackedRiskSets, fraction: Floats, per_term: Floats, out: Floats) -> None:
    """Per row: the sum of the terms that it is at risk for, a tied event counting 1 − f_l."""
    before, missed = np.zeros(layout.times + 1), np.zeros(layout.times)
    from_one, total = before[1:], 0.0
    for term in range(len(per_term)):
        total += per_term[term]
        from_one[layout.time_of[term]] = total
    for i in range(len(out)):
        out[i] = before[layout.stop[i]]
    if layout.staggered:
        for i in range(len(out)):
            out[i] -= before[layout.first[i]]
    if layout.efron:
        for term in range(len(per_term)):
            missed[layout.time_of[term]] += fraction[term] * per_term[term]
        for term in range(len(per_term)):
            out[layout.events[term]] -= missed[layout.time_of[term]]


@compiled
def _terms(layout: PackedRiskSets, weight: Floats) -> tuple[Floats, Floats, Floats]:
    """Per term: f_l, w̄_k and 1/d. An event whose exposure is blank has 0 for all three."""
    count, total = np.zeros(layout.times), np.zeros(layout.times)
    terms = len(layout.events)
    fraction, mean_weight, share = np.zeros(terms), np.zeros(terms), np.zeros(terms)
    for term, row in enumerate(layout.events):
        if weight[row] > 0:
            fraction[term] = count[layout.time_of[term]] * layout.efron
            count[layout.time_of[term]] += 1
            total[layout.time_of[term]] += weight[row]
    for term, row in enumerate(layout.events):
        if weight[row] > 0:
            share[term] = 1 / count[layout.time_of[term]]
            fraction[term] *= share[term]
            mean_weight[term] = total[layout.time_of[term]] * share[term]
    return fraction, mean_weight, share


@compiled
def _evaluate(
    layout: PackedRiskSets, fraction: Floats, mean_weight: Floats, risk: Floats, cumulative: Floats
) -> Floats:
    """Fill in each row's cumulative hazard, and give one over each term's denominator."""
    inverse = _term_sums(layout, fraction, risk)
    for term in range(len(inverse)):
        inverse[term] = 1 / inverse[term] if mean_weight[term] > 0 else 0.0
    _experienced(
        layout, fraction, simd.multiply(np.empty(len(inverse)), mean_weight, inverse), cumulative
    )
    return inverse


@compiled
def _spread(
    layout: PackedRiskSets,
    point: tuple[Floats, Floats, Floats, Floats, Floats],
    q: Floats,
    out: Floats,
) -> Floats:
    """Fill in Σ (expected events) × (q − its mean in the risk set), and give each term's mean.

    For q = x'a, the product of x with the result is the information times a.
    """
    fraction, mean_weight, risk, cumulative, inverse = point
    mean = _term_sums(layout, fraction, simd.multiply(out, risk, q))
    jumps = np.empty(len(mean))
    for term in range(len(mean)):
        mean[term] *= inverse[term]
        jumps[term] = mean_weight[term] * inverse[term] * mean[term]
    _experienced(layout, fraction, jumps, out)
    for i in range(len(out)):
        out[i] = risk[i] * (cumulative[i] * q[i] - out[i])
    return mean


@compiled
def _score(layout: PackedRiskSets, x: Floats, weight: Floats, expected: Floats) -> Floats:
    """Σ (observed − expected) x. ``expected`` is overwritten."""
    for row in layout.events:
        expected[row] -= weight[row]
    score = simd.products(x, expected)
    for j in range(len(score)):
        score[j] = -score[j]
    return score


@compiled
def _bordered(shared: Floats, border: Floats) -> Floats:
    """The inverse information with the exposure added, or an empty matrix if it adds nothing."""
    direction, inverse = np.full(len(border), -1.0), np.zeros((len(border), len(border)))
    for j in range(len(shared)):
        direction[j] = simd.dot(shared[j], border)
        simd.add(inverse[j, :-1], 1.0, shared[j])
    left = -simd.dot(direction, border)
    if not (left > _COLLINEAR * border[-1] and border[-1] > _COLLINEAR):
        return np.zeros((0, 0))
    for j in range(len(border)):
        simd.add(inverse[j], direction[j] / left, direction)
    return inverse


@compiled
def _update(inverse: Floats, step: Floats, fall: Floats) -> None:
    """BFGS: make the inverse information agree with the fall of the score along a step."""
    along, moved = simd.dot(step, fall), simd.products(inverse, fall)
    if along > 0:
        factor = 1 + simd.dot(fall, moved) / along
        for j in range(len(step)):
            for k in range(len(step)):
                crossed = step[j] * moved[k] + moved[j] * step[k]
                inverse[j, k] += (factor * step[j] * step[k] - crossed) / along


@compiled
def _last_column(
    layout: PackedRiskSets,
    point: tuple[Floats, Floats, Floats, Floats, Floats],
    x: Floats,
    approximate: Floats,
    work: Floats,
) -> Floats:
    """The exposure's column of the inverse information, by preconditioned conjugate gradients."""
    column, residual = np.zeros(len(x)), np.zeros(len(x))
    residual[-1] = 1.0
    direction = simd.products(approximate, residual)
    size = first = direction[-1]
    for _ in range(_MOST_STEPS):
        simd.combine(direction, x, work[0])
        _spread(layout, point, work[0], work[1])
        product = simd.products(x, work[1])
        length = size / simd.dot(direction, product)
        simd.add(column, length, direction)
        simd.add(residual, -length, product)
        turned = simd.products(approximate, residual)
        size, before = simd.dot(residual, turned), size
        if size < _GAIN * first:
            return column
        simd.add(turned, size / before, direction)
        direction = turned
    return np.full(len(x), np.nan)


@compiled
def _fit(
    layout: PackedRiskSets,
    x: Floats,
    start: Floats,
    shared: Floats,
    weight: Floats,
    influence: Floats,
) -> tuple[float, float]:
    """The coefficient of the last row of x and its model-based variance, or NaN for both."""
    fraction, mean_weight, share = _terms(layout, weight)
    work, cumulative = np.zeros((2, len(weight))), np.empty(len(weight))
    risk = simd.multiply(np.empty(len(weight)), weight, start)
    inverse = _evaluate(layout, fraction, mean_weight, risk, cumulative)
    _spread(layout, (fraction, mean_weight, risk, cumulative, inverse), x[-1], work[1])
    covariance = _bordered(shared, simd.products(x, work[1]))
    if not len(covariance):
        return np.nan, np.nan

    estimate, converged = 0.0, False
    score = _score(layout, x, weight, simd.multiply(work[0], risk, cumulative))
    for _ in range(_MOST_STEPS):
        step = simd.products(covariance, score)
        if simd.dot(step, score) < _GAIN and simd.largest(step) < 1e-6:
            converged = True
            break
        simd.combine(step, x, work[0])
        size = simd.largest(work[0])
        if size > _LONGEST_STEP:
            simd.add(step, _LONGEST_STEP / size - 1, step)
            simd.combine(step, x, work[0])
        simd.multiply_by_exp(risk, work[0])
        inverse = _evaluate(layout, fraction, mean_weight, risk, cumulative)
        after = _score(layout, x, weight, simd.multiply(work[0], risk, cumulative))
        simd.add(score, -1.0, after)
        _update(covariance, step, score)
        score = after
        estimate += step[-1]
    if not converged or (layout.staggered and simd.largest(inverse) * simd.largest(risk) > _WIDEST):
        return np.nan, np.nan

    point = fraction, mean_weight, risk, cumulative, inverse
    column, q = _last_column(layout, point, x, covariance, work), work[0]
    simd.combine(column, x, q)
    mean, by_time = _spread(layout, point, q, work[1]), np.zeros(layout.times)
    simd.add(influence, -1.0, work[1])
    for term in range(len(mean)):
        by_time[layout.time_of[term]] += share[term] * mean[term]
    for term, row in enumerate(layout.events):
        influence[row] += weight[row] * (q[row] - by_time[layout.time_of[term]])
    return estimate, column[-1]


@compiled
def fit_each(
    layout: PackedRiskSets,
    x: Floats,
    start: Floats,
    inverse: Floats,
    z: Floats,
    at_risk: Floats,
    weights: Floats,
) -> tuple[Floats, Floats, Floats]:
    """Each exposure's coefficient, its model-based variance, and every row's influence on it.

    ``z`` has a row for each exposure, standardised, which in turn fills the last row of ``x``. One
    row of ``weights`` may serve them all. ``start`` and ``inverse`` are the null model's.
    """
    estimate, variance, influence = np.empty(len(z)), np.empty(len(z)), np.zeros(z.shape)
    for j in range(len(z)):
        simd.multiply(x[-1], z[j], at_risk)
        weight = weights[min(j, len(weights) - 1)]
        estimate[j], variance[j] = _fit(layout, x, start, inverse, weight, influence[j])
    return estimate, variance, influence
