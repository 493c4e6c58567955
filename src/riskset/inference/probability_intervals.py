"""Intervals for probabilities."""

import numpy as np
from scipy import special

from riskset.data.arrays import Floats
from riskset.data.errors import check_level


def survival_columns(hazard: Floats, se: Floats, level: float) -> dict[str, Floats]:
    """``survival``, ``se``, ``lower`` and ``upper``, from a cumulative hazard and its error.

    The limits are symmetric for the log of the cumulative hazard, and so stay between 0 and 1.
    """
    check_level(level)
    inside = (hazard > 0) & np.isfinite(hazard)
    relative = np.divide(se, hazard, out=np.zeros_like(hazard), where=inside)
    factor = np.exp(np.minimum(special.ndtri((1 + level) / 2) * relative, 300))
    survival = np.exp(-hazard)
    with np.errstate(over="ignore"):
        limits = {"lower": np.exp(-hazard * factor), "upper": np.exp(-hazard / factor)}
    return {"survival": survival, "se": survival * np.where(inside, se, 0), **limits}


def log_log_limits(survival: Floats, se: Floats, level: float) -> tuple[Floats, Floats]:
    """The same limits, from survival and its own standard error."""
    with np.errstate(divide="ignore", invalid="ignore"):
        columns = survival_columns(-np.log(survival), se / survival, level)
    return columns["lower"], columns["upper"]


def risk_columns(risk: Floats, se: Floats, level: float) -> dict[str, Floats]:
    """``risk``, ``se``, ``lower`` and ``upper``, symmetric for log(−log(1 − risk))."""
    risk = np.clip(risk, 0, 1)
    lower, upper = log_log_limits(1 - risk, se, level)
    return {"risk": risk, "se": se, "lower": 1 - upper, "upper": 1 - lower}


def as_risk(survival: dict[str, Floats]) -> dict[str, Floats]:
    """The columns of a survival curve, for one minus it."""
    flipped = {"lower": 1 - survival["upper"], "upper": 1 - survival["lower"]}
    return {"risk": 1 - survival["survival"], "se": survival["se"], **flipped}
