"""Cox's model at its plainest: one baseline, no weights or late entry, and Breslow's rule for ties.

EMSELE evaluates it a dozen times in a fit, on a sample so small that the general
`core.partial_likelihood` would spend most of that time between its loops. Here a point is one
compiled call. Rows are in order of time, and a matrix has a row for each variable.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from riskset.core.fitting import check_identified, standardise
from riskset.core.newton_raphson import maximise
from riskset.data.arrays import Bools, Floats, Ints


class Breslow:
    """The data of the partial likelihood.

    Attributes
    ----------
    times, tied
        The distinct event times, and the number of events at each.
    stop
        For each row, the number of event times at which it is at risk.
    """

    def __init__(self, time: Floats, event: Bools, x: Floats) -> None:
        self.time, self.event, self.x = time, event, x
        own = time[event]
        is_new = np.ones(len(own), dtype=bool)
        is_new[1:] = own[1:] > own[:-1]
        self.times = own[is_new]
        self.stop = self.times.searchsorted(time, side="right")
        self.tied = np.bincount(self.stop[event])[1:].astype(float)

    def at(self, beta: Floats) -> "Point":
        """The likelihood at one value of β."""
        return Point(self, beta)


class Point:
    """The partial likelihood and what follows from it, at one value of β.

    Attributes
    ----------
    risk, residual
        Per row: exp(x'β − shift), and its events less those expected.
    total, jump, mean
        Per time: the risk set's total risk, the jump in the cumulative hazard, and the mean of x.
    """

    def __init__(self, model: Breslow, beta: Floats) -> None:
        from riskset.ods import kernels

        self.model, self.beta = model, beta
        rows, times = np.empty((2, len(model.time))), np.empty((2 + len(beta), len(model.times)))
        self.shift, self.log_likelihood, self._score, self._information = kernels.breslow(
            model.x, model.stop, model.event, model.tied, beta, rows, times
        )
        self.risk, self.residual = rows[0], rows[1]
        self.total, self.jump, self.mean = times[0], times[1], times[2:]

    def score(self) -> Floats:
        """The gradient."""
        return self._score

    def information(self) -> Floats:
        """Minus the Hessian."""
        return self._information

    def integral(self, g: Floats) -> Floats:
        """From function × time to function × row: the integrals over each row's martingale."""
        from riskset.ods import kernels

        model, out = self.model, np.empty((len(g), len(self.risk)))
        g = np.ascontiguousarray(g)
        kernels.integrate(g, model.stop, model.event, self.risk, self.jump, out)
        return out

    def scores(self) -> Floats:
        """Covariate × row: each row's whole contribution to the score."""
        return np.asarray(self.residual * self.model.x - self.integral(self.mean))


@dataclass(frozen=True)
class BreslowFit:
    """The maximum, with the attributes of a `riskset.core.fitting.Fit`."""

    point: Point
    order: Ints
    centre: Floats
    scale: Floats
    diverged: Bools

    @classmethod
    def of(cls, time: Floats, event: Bools, x: Floats, names: Sequence[str]) -> Self:
        """Fit person × covariate, in any order. Raises `DataError` if β is not identified."""
        order = time.argsort()
        time, event = time[order], event[order]
        at_risk = time >= time[event.argmax()]
        standard, centre, scale = standardise(x.take(order, axis=0), at_risk, names)
        model = Breslow(time, event, np.ascontiguousarray(standard.T))
        start = model.at(np.zeros(len(names)))
        check_identified(start.information() / np.count_nonzero(event), names)
        top = maximise(model.at, start, start.information())
        return cls(top.point, order, centre, scale, top.diverged)

    @property
    def coefficients(self) -> Floats:
        """The estimate, in the covariates' own units."""
        return self.point.beta / self.scale
