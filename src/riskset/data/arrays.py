"""Names for the array types that the library passes around, and a sum that NumPy lacks."""

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Singles = NDArray[np.float32]
Ints = NDArray[np.intp]
Bools = NDArray[np.bool_]


def from_the_end(values: Floats) -> Floats:
    """The sum of each row and all after it."""
    return np.cumsum(values[::-1], axis=0)[::-1]
