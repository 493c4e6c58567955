"""Cholesky factors straight from LAPACK, since a chain solves thousands of small systems.

A ``root`` is the lower triangular L of some matrix L L'.
"""

import numpy as np
from scipy.linalg import lapack

from riskset.data.arrays import Floats


def cholesky(matrix: Floats) -> Floats:
    """The root of a positive definite matrix."""
    root, failed = lapack.dpotrf(matrix, lower=1)
    if failed or not np.isfinite(root[-1, -1]):
        raise np.linalg.LinAlgError("Matrix is not positive definite")
    return np.asarray(root)


def solve(root: Floats, vector: Floats) -> Floats:
    """The inverse of the matrix, times a vector."""
    return np.asarray(lapack.dpotrs(root, vector, lower=1)[0])


def colour(root: Floats, noise: Floats) -> Floats:
    """Turn standard normals into a vector whose precision is the matrix."""
    return np.asarray(lapack.dtrtrs(root, noise, lower=1, trans=1)[0])


def variances(root: Floats) -> Floats:
    """The diagonal of the matrix's inverse."""
    inverse = lapack.dtrtri(root, lower=1)[0]
    return np.asarray(np.einsum("ij,ij->j", inverse, inverse))
