"""Intervals for probabilities."""

import numpy as np
from scipy import special

from riskset.data.arrays import Floats
from riskset.data.errors import check_level


def log_log_limits(survival: Floats, se: Floats, level: float) -> tuple[Floats, Floats]:
    """Limits that are symmetric for log(−log S), and so stay between 0 and 1."""
    check_level(level)
    inside = (survival > 0) & (survival < 1)
    safe = np.where(inside, survival, 0.5)
    spread = np.where(inside, special.ndtri((1 + level) / 2) * se / (-safe * np.log(safe)), 0)
    power = np.exp(np.minimum(spread, 300))
    return survival**power, survival ** (1 / power)
