"""The distinct rows of a matrix, which ``np.unique`` is slow to find."""

import numpy as np

from riskset.data.arrays import Floats, Ints


def distinct_rows(matrix: Floats | Ints) -> tuple[Ints, Ints]:
    """Where each distinct row is first found, in sorted order, and each row's place among those."""
    order = np.argsort(matrix[:, 0], kind="stable")
    if not np.diff(matrix[order, 0]).all():
        order = np.lexsort(matrix.T[::-1])
    ordered = matrix[order]
    opens = np.append(True, (ordered[1:] != ordered[:-1]).any(axis=1))
    place = np.empty(len(order), dtype=np.intp)
    place[order] = np.cumsum(opens) - 1
    return order[opens], place
