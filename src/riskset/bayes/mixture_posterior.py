"""The marginal posterior under the normal model or the bootstrap.

Under both, an unmeasured x'β is a mean plus a draw from a finite mixture, whose nodes are those of
a quadrature or the measured values.

Someone whose log cumulative hazard is a + t, where t is one of some nodes with chances p,
contributes F(a) to the log likelihood if censored, and a + F⁺(a) if a case:

    F(a) = log Σ p exp(−e^(a + t)),        F⁺(a) = log Σ p e^t exp(−e^(a + t)).

These are functions of one number. So for a large group they are worked out on a lattice, and each
person's value is interpolated by a cubic. Names that start with ``d_`` collect derivatives.
"""

import numpy as np

from riskset.bayes.imputation_models import Integrable, NormalModel
from riskset.bayes.kernels import as_rows, combine, compiled_step, project
from riskset.bayes.marginal_posterior import MarginalPosterior
from riskset.bayes.priors import Prior
from riskset.bayes.starting_values import Start
from riskset.core.compiled import compiled_sums
from riskset.core.simd import add_four, exp, log
from riskset.data.arrays import Floats, Ints
from riskset.data.errors import DataError

_SPACING = 0.1  # of the lattice; the relative error of the cubic is at most 0.024 × _SPACING⁴
_EXACT_BELOW = 100  # people in a group; about the number of lattice points they would need
_EDGE = 3000  # intervals; a range of log hazards beyond any that a posterior could hold


class MixturePosterior(MarginalPosterior):
    """See `MarginalPosterior`."""

    model: Integrable

    def __init__(self, model: Integrable, prior: Prior, start: Start) -> None:
        super().__init__(model, prior, model.parameters)
        cohort, m = model.cohort, model.cohort.measured
        if isinstance(model, NormalModel):
            # Four standard errors of the weighted fit, in the direction that raises s the most.
            spread = start.weighted[: cohort.q, : cohort.q] @ model.psi / model.df
            reach = 4 * np.sqrt(np.linalg.eigvals(spread).real.max())
            model.allow_spread(model.spread(start.beta) + reach)
        # People in no risk set have groups of their own, or they would stretch the lattice.
        idle = (cohort.windows.first >= cohort.windows.stop)[cohort.window[m:]]
        keys, starts, sizes = np.unique(
            4 * cohort.cell[m:] + 2 * cohort.event[m:] + idle, return_index=True, return_counts=True
        )
        cell, case = np.divmod(keys // 2, 2)
        nodes = model.node_start[cell], model.node_start[cell + 1]
        self._groups = np.column_stack([starts, starts + sizes, *nodes, case])
        self._basis = as_rows(model.basis)

    def typical(self, beta: Floats) -> Floats:
        """See `MarginalPosterior.typical`."""
        mixture = self.model.mixture(beta, np.zeros(self.model.parameters))
        return mixture.coefficients @ self.model.basis

    def imputed(self, beta: Floats, gamma: Floats, a: Floats, slope: Floats, d: Floats) -> float:
        """See `MarginalPosterior.imputed`."""
        coefficients, t, log_p, log_prior, pull_back = self.model.mixture(beta, gamma)
        d_coefficients = np.zeros(len(coefficients))
        d_t, d_log_p = np.zeros(len(t)), np.zeros(len(t))
        combine(coefficients, self._basis, a)
        value = log_likelihood(self._groups, a, t, log_p, slope, d_t, d_log_p)
        project(self._basis, slope, d_coefficients)
        pull_back(d_coefficients, d_t, d_log_p, d)
        return value + log_prior

    def check_quadrature(self, draws: Floats) -> None:
        """See `MarginalPosterior.check_quadrature`. The bootstrap's sum is exact."""
        if isinstance(self.model, NormalModel) and self.model.is_too_wide(draws):
            raise DataError(
                "The expensive covariates may change the hazard by so large a factor that the "
                'quadrature is unreliable. Use a tighter prior, or sampler="correlated".'
            )


@compiled_sums
def log_likelihood(
    groups: Ints, a: Floats, t: Floats, log_p: Floats, slope: Floats, d_t: Floats, d_log_p: Floats
) -> float:
    """The log likelihood. Fills its slope in each a, and adds to the other two derivatives.

    A row of ``groups`` is for people who share a cell and an outcome. It has the first and the end
    of those people, the first and the end of their nodes, and whether they are cases.
    """
    value = 0.0
    for g in range(len(groups)):
        people, nodes = slice(groups[g, 0], groups[g, 1]), slice(groups[g, 2], groups[g, 3])
        own, own_slope, case = a[people], slope[people], groups[g, 4]
        exact, first, count = len(own) < _EXACT_BELOW, 0.0, len(own)
        if not exact:
            low, high = _range(own)
            if high >= _EDGE or high - low >= _EDGE:
                return -np.inf
            first, count = low - 2.0, high - low + 6

        points, size = np.empty((4, count)), np.empty((2, len(t[nodes])))
        hazard, f, total_share, use = points[0], points[1], points[2], points[3]
        share = np.empty((size.shape[1], count))
        for i in range(count):
            hazard[i] = exp(own[i] if exact else _SPACING * (first + i))
        _mix(hazard, t[nodes], log_p[nodes], case, size, share, total_share, f)
        if exact:
            _take_exactly(hazard, size[0], share, total_share, own_slope, use)
        else:
            _interpolate(own, first, f, np.empty((count, 8)), own_slope, use)
        for i in range(count):
            value += use[i] * f[i]
            use[i] /= total_share[i]
        _pull_back(hazard, size[0], share, use, case, d_t[nodes], d_log_p[nodes])
        if case:
            for n in range(len(own)):
                value += own[n]
                own_slope[n] += 1
    return value


@compiled_step
def _range(a: Floats) -> tuple[int, int]:
    """The first and the last interval of the lattice that hold any a. A NaN is at the edge.

    They are found as whole numbers, since several of those can be compared at once.
    """
    low, high = np.int32(_EDGE), np.int32(-_EDGE)
    for n in range(len(a)):
        position = a[n] * (1 / _SPACING)
        interval = np.int32(np.floor(position if abs(position) < _EDGE else _EDGE))
        low, high = min(low, interval), max(high, interval)
    return int(low), int(high)


@compiled_step
def _mix(
    hazard: Floats,
    t: Floats,
    log_p: Floats,
    case: int,
    by_node: Floats,
    share: Floats,
    total: Floats,
    f: Floats,
) -> None:
    """Fill F or F⁺ at each e^a, and node × point with the terms of its sum, to a common factor.

    ``by_node`` is given e^t, and each node's weight.
    """
    size, weight = by_node[0], by_node[1]
    least, top = np.inf, -np.inf  # taken out of the sum, so that it cannot underflow
    for k in range(len(t)):
        least = t[k] if t[k] < least else least
        weight[k] = log_p[k] + case * t[k]
        top = weight[k] if weight[k] > top else top
    for k in range(len(t)):
        size[k], weight[k] = exp(t[k]), exp(weight[k] - top)
    least = np.exp(least)
    for i in range(len(hazard)):
        total[i] = 0.0
    for k in range(len(t)):
        row, own, excess = share[k], weight[k], size[k] - least
        for i in range(len(hazard)):
            row[i] = own * exp(-hazard[i] * excess)
            total[i] += row[i]
    for i in range(len(hazard)):
        f[i] = top - hazard[i] * least + log(total[i])


@compiled_step
def _pull_back(
    hazard: Floats,
    size: Floats,
    share: Floats,
    use: Floats,
    case: int,
    d_t: Floats,
    d_log_p: Floats,
) -> None:
    """The reverse of `_mix`. ``use`` is the derivative for each point's total."""
    for k in range(len(size)):
        row, chance, expected = share[k], 0.0, 0.0
        for i in range(len(hazard)):
            chance += use[i] * row[i]
            expected += use[i] * row[i] * hazard[i]
        d_log_p[k] += chance
        d_t[k] += case * chance - size[k] * expected


@compiled_step
def _take_exactly(
    hazard: Floats, size: Floats, share: Floats, total: Floats, slope: Floats, use: Floats
) -> None:
    """As `_interpolate`, where each point is a person."""
    for i in range(len(hazard)):
        expected = 0.0
        for k in range(len(size)):
            expected += share[k, i] * size[k]
        slope[i], use[i] = -hazard[i] * expected / total[i], 1.0


@compiled_step
def _interpolate(
    a: Floats, first: float, f: Floats, cells: Floats, slope: Floats, use: Floats
) -> None:
    """Fill the slope at each a of the cubic through the four nearest lattice points.

    ``use`` is given each lattice point's total weight in the interpolated values. A row of
    ``cells`` is for one interval: its sums of 1, x, x² and x³, and then its slope as a polynomial
    in the fraction x.
    """
    for i in range(len(f)):
        use[i] = 0.0
    for i in range(1, len(f) - 2):
        cells[i, 0], cells[i, 1], cells[i, 2], cells[i, 3] = 0.0, 0.0, 0.0, 0.0
        cells[i, 4] = (-2 * f[i - 1] - 3 * f[i] + 6 * f[i + 1] - f[i + 2]) / (6 * _SPACING)
        cells[i, 5] = (f[i - 1] - 2 * f[i] + f[i + 1]) / _SPACING
        cells[i, 6] = (-f[i - 1] + 3 * f[i] - 3 * f[i + 1] + f[i + 2]) / (2 * _SPACING)
    for n in range(len(a)):
        position = a[n] * (1 / _SPACING) - first
        k, x = np.intp(position), position - np.floor(position)
        row = cells[np.uintp(k)]
        slope[n] = row[4] + x * (row[5] + x * row[6])
        add_four(cells, 8 * k, (1.0, x, x * x, x * x * x))
    for i in range(1, len(f) - 2):
        count, x, x2, x3 = cells[i, 0], cells[i, 1], cells[i, 2], cells[i, 3]
        use[i - 1] += (-2 * x + 3 * x2 - x3) / 6
        use[i] += count + (-x - 2 * x2 + x3) / 2
        use[i + 1] += (2 * x + x2 - x3) / 2
        use[i + 2] += (x3 - x) / 6
