"""An exponential for compiled loops. It makes no call, so a loop can work on several at once.

exp(x) = 2^k exp(r), where k is the whole number nearest to x / log 2. The series for exp(r) is
exact to rounding, and 2^k is made by writing k into the exponent's bits.
"""

import math

import numpy as np

from riskset.core.compiled import compiled_products

LEAST, MOST = -708.0, 709.0  # beyond which the answer is 0, or infinite

_PER_LOG_2 = 1 / math.log(2)
_LOG_2_HEAD, _LOG_2_TAIL = 0.693147180369123816490, 1.90821492927058770002e-10
_ROUNDER = 1.5 * 2.0**52 + 1023  # adding it leaves k, with the exponent's bias, in the lowest bits
_SERIES = tuple(1 / math.factorial(power) for power in range(13, -1, -1))

SINGLE_MOST = np.float32(87)
_SINGLE_HEAD, _SINGLE_TAIL = np.float32(355 / 512), np.float32(math.log(2) - 355 / 512)
_SINGLE_ROUNDER = np.float32(1.5 * 2.0**23 + 127)
_SINGLE_SERIES = tuple(np.float32(coefficient) for coefficient in _SERIES[-8:])


@compiled_products  # reordering would undo the rounding
def exp(x: float) -> float:
    """The exponential, to rounding."""
    rounded = x * _PER_LOG_2 + _ROUNDER
    k = rounded - _ROUNDER
    r, total = x - k * _LOG_2_HEAD - k * _LOG_2_TAIL, 0.0
    for coefficient in _SERIES:
        total = total * r + coefficient
    power_of_2 = np.uint64(np.float64(rounded).view(np.uint64) << np.uint64(52)).view(np.float64)
    value: float = total * power_of_2
    value = 0.0 if x < LEAST else value
    return np.inf if x > MOST else value


@compiled_products
def single_exp(x: np.float32) -> np.float32:
    """The same in single precision, for twice as many at once. Beyond ±87 it is 0 or infinite."""
    rounded = x * np.float32(_PER_LOG_2) + _SINGLE_ROUNDER
    k = rounded - _SINGLE_ROUNDER
    r, total = x - k * _SINGLE_HEAD - k * _SINGLE_TAIL, np.float32(0)
    for coefficient in _SINGLE_SERIES:
        total = total * r + coefficient
    value = total * np.uint32(np.float32(rounded).view(np.uint32) << 23).view(np.float32)
    value = np.float32(0) if x < -SINGLE_MOST else value
    return np.float32(np.inf) if x > SINGLE_MOST else value
