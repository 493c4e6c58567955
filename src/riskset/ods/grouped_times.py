"""The likelihood for times that are known only to the month, or some other whole unit.

Proportional hazards in continuous time give person i the chance 1 − exp(−h_ij) of the event in
month j, where h_ij = exp(γ_j + x_i'β). With S for survival, the function to maximise is

    Σ_all log P(own outcome) − Σ_all log(1 + Σ_k exp(α_k) [S_i(a_k) − S_i(b_k)]) + Σ_k n_k α_k.

No hazard is held fixed, so the supplement informs the γ too. It needs there to be no censoring
before a common last month.
"""

from functools import cached_property

import numpy as np

from riskset.data.arrays import Floats
from riskset.data.errors import DataError
from riskset.data.memory import require_memory
from riskset.ods.estimate import Estimate, FittedHazard, maximum
from riskset.ods.inverse_probability import weighted_cox
from riskset.ods.sample import ODSSample
from riskset.prediction.baseline_hazard import Hazard

_MOST_TIMES = 400
_CERTAIN = 1e140  # a hazard that nobody survives, whose square is still finite
_LAST_HAZARDS = 1e-130, 400.0  # between which the chance of the event has a finite slope


class GroupedModel:
    """A sample laid out as person × month, and as covariate × person in standard units.

    If nobody is censored, the last month's hazard is infinite and has no parameter.

    Attributes
    ----------
    survived, failed
        1 where a person got through a month, or had the event in it.
    interval, sign, upto
        For each end of an interval at which S is not 0: the interval, its sign in the difference,
        and 1 for the months up to it.
    """

    def __init__(self, sample: ODSSample) -> None:
        times = np.unique(sample.time[sample.event])
        _check(sample, times)
        self.sample, self.first = sample, weighted_cox(sample)[0]
        self.x = np.ascontiguousarray(((sample.x - self.first.centre) / self.first.scale).T)
        self.certain = times[-1] if sample.event.all() else np.inf
        self.times = times[times < self.certain]
        failed = (sample.time[:, None] == self.times) & sample.event[:, None]
        survived = (sample.time[:, None] >= self.times) & ~failed
        self.failed, self.survived = failed.astype(float), survived.astype(float)
        self.is_case = failed.any(axis=1)

        edges = sample.edges * (1 + 1e-10)
        self.interval, side = np.nonzero((edges < self.certain) | (not sample.event.all()))
        ends = edges[self.interval, side][:, None]
        self.sign, self.upto = 1 - 2 * side, ((self.times <= ends) & (ends > 0)).astype(float)

    def start(self) -> Floats:
        """The weighted fit's β and hazards, and the α of the random sample's own counts."""
        point, sample = self.first.point, self.sample
        gamma = np.log(point.jumps)[: len(self.times)] - point.shift
        alpha = np.log(sample.cases(extra=True) / sample.cases(extra=False))
        return np.concatenate([point.beta, gamma, alpha])

    def at(self, parameters: Floats) -> "GroupedLikelihood":
        """The likelihood at β, γ and α."""
        return GroupedLikelihood(self, parameters)


class GroupedLikelihood:
    """The likelihood at one point. Since h_ij = r_i g_j, no step needs it as person × month.

    Attributes
    ----------
    risk, monthly
        Each person's r, and each month's g.
    survived, last
        Per person: the sum of h over the months survived, and h in the month of the event, if any.
    share
        End × person: each term of the sum in the selection's logarithm, over 1 + that sum.
    """

    def __init__(self, months: GroupedModel, parameters: Floats) -> None:
        self.months, self.beta = months, parameters
        terms, size = len(months.x), len(months.x) + len(months.times)
        beta, gamma, alpha = parameters[:terms], parameters[terms:size], parameters[size:]
        self.risk, self.monthly = _exp(beta @ months.x), _exp(gamma)
        self.survived = self.risk * (months.survived @ self.monthly)
        self.last = np.clip(self.risk * (months.failed @ self.monthly), *_LAST_HAZARDS)
        own = months.is_case @ np.log(-np.expm1(-self.last)) - self.survived.sum()

        self._to_end = months.upto @ self.monthly
        exponents = alpha[months.interval, None] - np.outer(self._to_end, self.risk)
        chances = months.sign[:, None] * np.exp(exponents)
        total = 1 + chances.sum(axis=0)
        self.share = chances / total
        self.log_likelihood = float(
            own - np.log(total).sum() + months.sample.cases(extra=True) @ alpha
        )

    def score(self) -> Floats:
        """The gradient."""
        months, event, (features, slopes) = self.months, self._event, self._selection
        by_beta = months.x @ (event - self.survived)
        by_gamma = event @ months.failed - self.risk @ months.survived * self.monthly
        own = np.concatenate([by_beta, by_gamma, months.sample.cases(extra=True)])
        return np.asarray(own - np.tensordot(self.share @ features.T, slopes))

    def information(self) -> Floats:
        """Minus the Hessian."""
        features, slopes = self._selection
        shared = self.share[:, None] * features
        information = np.zeros((len(self.beta),) * 2)
        for slope, own in zip(slopes, shared, strict=True):
            information += slope.T @ (own @ features.T) @ slope
        slopes, shared = slopes.reshape(-1, len(information)), shared.reshape(-1, len(self.risk))
        information -= slopes.T @ (shared @ shared.T) @ slopes
        self._add_curvature(information)
        return information

    def scores(self) -> Floats:
        """Person × parameter: each person's gradient, up to a constant within each sample."""
        months, event = self.months, self._event
        by_beta = (months.x * (event - self.survived)).T
        expected = np.outer(self.risk, self.monthly) * months.survived
        by_alpha = np.zeros((len(event), len(months.sample.edges)))
        scores = np.hstack([by_beta, event[:, None] * months.failed - expected, by_alpha])
        features, slopes = self._selection
        for share, slope in zip(self.share, slopes, strict=True):
            scores -= (share * features).T @ slope
        return scores

    @cached_property
    def _event(self) -> Floats:
        """Per person: the slope in log h of the log chance of the event in its month."""
        return np.asarray(self.last / np.expm1(self.last) * self.months.is_case)

    @cached_property
    def _selection(self) -> tuple[Floats, Floats]:
        """The rows r x, r and 1, and for each end what turns them into its exponent's gradient."""
        months, terms = self.months, len(self.months.x)
        features = np.vstack([self.risk * months.x, self.risk, np.ones(len(self.risk))])
        slopes = np.zeros((len(months.sign), len(features), len(self.beta)))
        size = terms + len(months.times)
        slopes[:, :terms, :terms] = -self._to_end[:, None, None] * np.eye(terms)
        slopes[:, terms, terms:size] = -months.upto * self.monthly
        slopes[range(len(slopes)), -1, size + months.interval] = 1
        return features, slopes

    def _add_curvature(self, information: Floats) -> None:
        """What comes from minus the second derivative in each log h_ij."""
        months, (features, _) = self.months, self._selection
        x, by_risk = months.x, features[:-1]
        bend = self._event * (self.last + self._event - 1)
        by_person = self.survived + bend - self.risk * (self._to_end @ self.share)
        exposed = by_risk @ months.survived - by_risk @ self.share.T @ months.upto
        by_month = exposed * self.monthly + np.vstack([x * bend, bend]) @ months.failed
        beta, gamma = slice(len(x)), slice(len(x), len(x) + len(months.times))
        information[beta, beta] += x * by_person @ x.T
        information[beta, gamma] += by_month[:-1]
        information[gamma, beta] += by_month[:-1].T
        information[gamma, gamma] += np.diag(by_month[-1])


def _exp(values: Floats) -> Floats:
    return np.exp(np.clip(values, -300, 300))


class GroupedEstimate(Estimate):
    """The maximum of that likelihood."""

    def __init__(self, sample: ODSSample) -> None:
        self.sample, self._months = sample, GroupedModel(sample)
        top = maximum(self._months.at, self._months.start())
        splits = np.cumsum([sample.x.shape[1], len(self._months.times)])
        beta, self._gamma, alpha = np.split(top.point.beta, splits)
        parts = np.split(top.point.scores() @ np.linalg.inv(top.information), splits, axis=1)
        scale = self._months.first.scale
        self.coefficients, self.influence = beta / scale, parts[0] / scale
        self._gamma_influence, self.probability_influence = parts[1], -parts[2]
        self.log_probability = np.log(sample.cases(extra=True) / (~sample.extra).sum()) - alpha
        times, jumps = self._months.times, np.exp(self._gamma)
        if self._months.certain < np.inf:
            times, jumps = np.append(times, self._months.certain), np.append(jumps, _CERTAIN)
        baseline = Hazard(times, jumps, sample.time.max())
        self.hazard = FittedHazard(baseline, self.coefficients, self._months.first.centre, 0.0)

    def hazard_influence(self, g: Floats) -> Floats:
        """Through each month's γ. A certain event has none."""
        return np.asarray(self._gamma_influence * np.exp(self._gamma) @ g[: len(self._gamma)])


def _check(sample: ODSSample, times: Floats) -> None:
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
