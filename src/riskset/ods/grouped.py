"""The likelihood for times that are known only to the month, or some other whole unit.

Proportional hazards in continuous time give person i the chance 1 − exp(−h_ij) of the event in
month j, where h_ij = exp(γ_j + x_i'β). With S for survival, the function to maximise is

    Σ_all log P(own outcome) − Σ_all log(1 + Σ_k exp(α_k) [S_i(a_k) − S_i(b_k)]) + Σ_k n_k α_k.

Nothing is frozen, so the supplement informs the γ too. It needs there to be no censoring before a
common last month.
"""

import numpy as np

from riskset.data.arrays import Floats
from riskset.data.errors import DataError
from riskset.data.memory import require_memory
from riskset.ods.estimate import Estimate, climb
from riskset.ods.sample import Sample
from riskset.ods.weighted import weighted_cox

_MOST_TIMES = 400


class Months:
    """A sample laid out as person × month, with covariates standardised.

    If nobody is censored, the last month's hazard is infinite and has no parameter.

    Attributes
    ----------
    survived, failed
        Whether each person got through each month, or had the event in it.
    ends
        For each end of an interval at which S is not 0: the interval, its sign in the difference,
        and the months up to it.
    """

    def __init__(self, sample: Sample) -> None:
        times = np.unique(sample.time[sample.event])
        _check(sample, times)
        self.sample, self.first = sample, weighted_cox(sample)[0]
        self.x = (sample.x - self.first.centre) / self.first.scale
        self.certain = times[-1] if sample.event.all() else np.inf
        self.times = times[times < self.certain]
        self.failed = (sample.time[:, None] == self.times) & sample.event[:, None]
        self.survived = (sample.time[:, None] >= self.times) & ~self.failed
        self.ends = [
            (k, sign, (self.times <= edge) & (edge > 0))
            for k, edges in enumerate(sample.edges * (1 + 1e-10))
            for sign, edge in zip((1, -1), edges, strict=True)
            if edge < self.certain or not sample.event.all()
        ]

    def start(self) -> Floats:
        """The weighted fit's β and hazards, and the α of the random sample's own counts."""
        point, sample = self.first.point, self.sample
        gamma = np.log(point.model.by_time(point.hazard))[: len(self.times)] - point.shift
        alpha = np.log(sample.cases(extra=True) / sample.cases(extra=False))
        return np.concatenate([point.beta, gamma, alpha])

    def at(self, parameters: Floats) -> "GroupedLikelihood":
        """The likelihood at β, γ and α."""
        return GroupedLikelihood(self, parameters)


class GroupedLikelihood:
    """The likelihood at one point."""

    def __init__(self, months: Months, parameters: Floats) -> None:
        self.months, self.parameters, p = months, parameters, months.x.shape[1]
        beta, gamma, self.alpha = np.split(parameters, [p, p + len(months.times)])
        self.h = np.exp(np.clip((months.x @ beta)[:, None] + gamma, -300, 6))
        self.terms = [sign * np.exp(self.alpha[k] - self.h @ upto) for k, sign, upto in months.ends]
        self.total = 1 + sum(self.terms, np.zeros(len(self.h)))
        own = np.log(-np.expm1(-self.h[months.failed])).sum() - self.h[months.survived].sum()
        drawn = months.sample.cases(extra=True) @ self.alpha
        self.value = float(own - np.log(self.total).sum() + drawn)

    def derivatives(self) -> tuple[Floats, Floats]:
        """The gradient, and minus the Hessian. Each person's gradient is left in ``scores``."""
        months, h, x = self.months, self.h, self.months.x
        event = h / np.expm1(h) * months.failed
        curvature = h * months.survived - event * (1 - h - event)  # in log h
        selection = np.zeros((len(h), len(self.parameters)))
        information = np.zeros((len(self.parameters),) * 2)
        for (k, _, upto), term in zip(months.ends, self.terms, strict=True):
            share, slope = (term / self.total)[:, None], self._by_parameter(-h * upto)
            slope[:, k - len(self.alpha)] = 1
            selection += share * slope
            information += slope.T @ (share * slope)
            curvature -= share * h * upto
        information -= selection.T @ selection
        size, cross = len(self.parameters) - len(self.alpha), x.T @ curvature
        information[:size, :size] += np.block(
            [[x.T * curvature.sum(axis=1) @ x, cross], [cross.T, np.diag(curvature.sum(axis=0))]]
        )
        self.scores = self._by_parameter(event - h * months.survived) - selection
        gradient = self.scores.sum(axis=0)
        gradient[size:] += months.sample.cases(extra=True)
        return gradient, information

    def _by_parameter(self, by_log_hazard: Floats) -> Floats:
        by_beta = by_log_hazard.sum(axis=1, keepdims=True) * self.months.x
        return np.hstack([by_beta, by_log_hazard, np.zeros((len(by_beta), len(self.alpha)))])


class Grouped(Estimate):
    """The maximum of that likelihood."""

    def __init__(self, sample: Sample) -> None:
        self.sample, self._months = sample, Months(sample)
        top, information = climb(self._months.at, self._months.start())
        splits = np.cumsum([sample.x.shape[1], len(self._months.times)])
        beta, self._gamma, alpha = np.split(top.parameters, splits)
        parts = np.split(top.scores @ np.linalg.inv(information), splits, axis=1)
        scale = self._months.first.scale
        self.coefficients, self.influence = beta / scale, parts[0] / scale
        self._gamma_influence, self.probability_influence = parts[1], -parts[2]
        self.log_probability = np.log(sample.cases(extra=True) / (~sample.extra).sum()) - alpha

    def cumulative_hazard(self, x: Floats, times: Floats) -> tuple[Floats, Floats]:
        """The sum of the months' hazards."""
        relative = x - self._months.first.centre
        hazards = np.exp(self._gamma + relative @ self.coefficients)
        counted = hazards[:, None] * (self._months.times[:, None] <= times)
        value = counted.sum(axis=0)
        influence = self._gamma_influence @ counted + np.outer(self.influence @ relative, value)
        return np.where(times < self._months.certain, value, np.inf), influence


def _check(sample: Sample, times: Floats) -> None:
    if len(times) > _MOST_TIMES or len(times) == sample.event.sum():
        raise DataError(
            f'method="grouped" is for tied times in whole units, at most {_MOST_TIMES} of them, '
            f'and here there are {len(times):,} different event times. Use method="emsele".'
        )
    if early := int((sample.time[~sample.event] < times[-1]).sum()):
        raise DataError(
            f'method="grouped" allows censoring only at a common last time, and {early:,} people '
            'are censored before the last event. Use method="weighted".'
        )
    require_memory(
        10 * len(sample.time) * (len(times) + sample.x.shape[1]),
        "The grouped likelihood",
        'Use method="weighted".',
    )
