"""Names for the array types that the library passes around, and two helpers that NumPy lacks."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Singles = NDArray[np.float32]
Ints = NDArray[np.intp]
Bools = NDArray[np.bool_]


def from_the_end(values: Floats) -> Floats:
    """The sum of each row and all after it."""
    return np.cumsum(values[::-1], axis=0)[::-1]


def for_loops(values: NDArray[Any], dtype: type = np.float64) -> NDArray[Any]:
    """A contiguous, writable array. Any other kind would have a loop compiled afresh for it."""
    values = np.ascontiguousarray(values, dtype)
    return values if values.flags.writeable else values.copy()
