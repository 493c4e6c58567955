"""Tuning the stand-in's fatty acids, so that some people have the means and sds of Table 4."""

from typing import NamedTuple

import numpy as np
from scipy import special

from riskset.data.arrays import Bools, Floats

_ROUNDING = 0.005  # of the table, and of a reading
_ANCHOR = 0.05  # the pull towards the first guess, which settles what the table does not


class Acids(NamedTuple):
    """Each log-ratio as a sum of three settings times their features, unless its reading is zero.

    ``features`` is setting × person × acid, and ``zero`` is person × acid.
    """

    features: Floats
    zero: Bools

    def percentages(self, settings: Floats) -> Floats:
        """Person × acid. The other acids take the rest."""
        ratios = (settings.reshape(len(self.features), 1, -1) * self.features).sum(axis=0)
        with_rest = np.pad(np.where(self.zero, -np.inf, ratios), [(0, 0), (0, 1)])
        return np.asarray(100 * special.softmax(with_rest, axis=1)[:, :-1])


def moments(raw: Floats, ratios: Floats) -> Floats:
    """Acid × statistic: the mean and sd of the percentages, and then those of the log-ratios."""
    return np.column_stack(
        [m for x in (raw, ratios) for m in (x.mean(axis=0), x.std(axis=0, ddof=1))]
    )


def tune(acids: Acids, target: Floats, guess: Floats) -> Floats:
    """The settings whose `moments` are nearest to a target."""
    from scipy.optimize import least_squares

    def errors(raw: Floats) -> Floats:
        return np.asarray((moments(raw, _log_ratios(raw)) - target).ravel() / _ROUNDING)

    def misfit(settings: Floats) -> Floats:
        # The cube spares what is already well within the table's rounding.
        return np.append(errors(acids.percentages(settings)) ** 3, _ANCHOR * (settings - guess))

    def jacobian(settings: Floats) -> Floats:
        raw = acids.percentages(settings)
        slopes = 3 * errors(raw)[:, None] ** 2 / _ROUNDING * _moment_slopes(raw, acids.features)
        return np.vstack([slopes, _ANCHOR * np.eye(len(guess))])

    return np.asarray(least_squares(misfit, guess, jacobian, xtol=1e-13, ftol=1e-13).x)


def _log_ratios(raw: Floats) -> Floats:
    return np.asarray(np.log(np.maximum(raw, _ROUNDING) / (100 - raw.sum(axis=1, keepdims=True))))


def _moment_slopes(raw: Floats, features: Floats) -> Floats:
    """The derivative of each of the `moments` for each setting.

    A rise in one acid's log-ratio changes a person's value for that acid by ``own``. It also
    changes their value for every acid by ``shared`` times the first acid's share.
    """
    (people, count), read = raw.shape, 1.0 * (raw > _ROUNDING)
    through_shares, slopes = features * raw / 100, []
    for values, own, shared in ((raw, raw, -raw), (_log_ratios(raw), read, 1 - read)):
        scores = (values - values.mean(axis=0)) / values.std(axis=0, ddof=1)
        for weight in (1 / people, scores / (people - 1)):  # for the mean, and for the sd
            direct = np.einsum("na,sna->sa", weight * own, features)
            slopes.append(direct[:, None] * np.eye(count) + (weight * shared).T @ through_shares)
    return np.transpose(slopes, (2, 0, 1, 3)).reshape(len(slopes) * count, -1)
