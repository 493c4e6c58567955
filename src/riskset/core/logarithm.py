"""A logarithm for compiled loops. It makes no call, so a loop can work on several at once.

x = 2^k m, where m is within a factor of √2 of 1, and both are read from x's bits. Then
log m = 2 atanh((m − 1) / (m + 1)), whose series is exact to rounding.
"""

import math

import numpy as np

from riskset.core.compiled import compiled_products

TINIEST = 2.0**-1022  # below which a number is taken for 0

_LOG_2 = math.log(2)
_ROOT_HALF = np.float64(math.sqrt(0.5)).view(np.uint64)
_CARRY = np.float64(1.0).view(np.uint64) - _ROOT_HALF  # raises the exponent if m is above √2
_FRACTION = np.uint64(2**52 - 1)
_WHOLE = np.float64(2.0**52).view(np.uint64)  # a number whose lowest bits count ones
_SERIES = tuple(2 / power for power in range(21, 0, -2))


@compiled_products  # reordering would lose k
def log(x: float) -> float:
    """The natural logarithm, to rounding."""
    bits = np.float64(x).view(np.uint64) + _CARRY
    k = np.uint64((bits >> np.uint64(52)) | _WHOLE).view(np.float64) - (2.0**52 + 1023)
    m = np.uint64((bits & _FRACTION) + _ROOT_HALF).view(np.float64)
    ratio, total = (m - 1) / (m + 1), 0.0
    for coefficient in _SERIES:
        total = total * (ratio * ratio) + coefficient
    value: float = k * _LOG_2 + ratio * total
    value = value if x < np.inf else x
    value = -np.inf if x < TINIEST else value
    return np.nan if x < 0 else value
