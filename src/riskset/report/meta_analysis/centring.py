"""Moving intercepts and main effects to where the data are, so that they can be pooled.

An intercept is a prediction where every term is 0, and a main effect is an effect where what it
is crossed with is 0. Far from the data, as at the year 0, each is mostly a multiple of a slope.
Pooled there with other weights than that slope, it no longer cancels it, and a prediction can lie
outside those of all the centres. So each is pooled at one point for all centres: the mean, weighted
by information, of the terms that extend it. The result is then moved back, by the pooled slopes.

Slopes and interactions are left as they are. Pooling them as one vector with an intercept would
let the differences between the centres' baselines confound them.
"""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from riskset.data.arrays import Floats
from riskset.data.errors import DataError, listing
from riskset.inference.coefficients import combined_covariance, combined_means
from riskset.report.meta_analysis.centres import Centre, Centres, extensions

_SINGULAR = 1e-14  # in an eigenvalue of a correlation matrix


def centring_matrix(centres: Centres, terms: pd.Index) -> pd.DataFrame | None:
    """What turns the coefficients into centred ones. ``None`` if it moves none, or is unknown."""
    if any(centre.correlation is None for centre in centres.values()):
        return None
    matrix = pd.DataFrame(np.eye(len(terms)), terms, terms)
    for curve, higher in extensions(centres).items():
        having = {n: c for n, c in centres.items() if {*curve} <= {*c.known.intersection(terms)}}
        shared = terms.intersection(higher)
        for centre in having.values():
            shared = shared.intersection(centre.known)
        if len(having) > 1 and len(shared):
            both, size = [*curve, *shared], len(curve)
            total = np.sum([_information(n, c, both) for n, c in having.items()], axis=0)
            point = np.linalg.solve(total[:size, :size], total[:size, size:])
            matrix.loc[list(curve), shared] = point
    return matrix if np.count_nonzero(matrix) > len(terms) else None


def centred(centre: Centre, matrix: pd.DataFrame) -> Centre:
    """The centre with its centred estimates, and their correlation."""
    terms = matrix.index.intersection(centre.known)
    own = matrix.loc[terms, terms]
    covariance = own @ centre.covariance(terms) @ own.T
    se = np.sqrt(np.diag(covariance))
    table = pd.DataFrame({"estimate": own @ centre.table.loc[terms, "estimate"], "se": se})
    return replace(centre, table=table, correlation=covariance / np.outer(se, se))


def uncentred(
    pooled: pd.DataFrame, covariance: Floats, matrix: pd.DataFrame
) -> tuple[pd.DataFrame, Floats]:
    """The pooled table and covariance for the terms as they were written."""
    used = matrix.to_numpy() != 0
    back = np.linalg.inv(matrix) * used  # its zeros must be exact
    estimate = combined_means(pooled["estimate"].to_numpy(), covariance, back)
    covariance = combined_covariance(covariance, back)
    df = np.where(used, pooled["df"], np.inf).min(axis=1)
    return pooled.assign(estimate=estimate, se=np.sqrt(covariance.diagonal()), df=df), covariance


def _information(name: Any, centre: Centre, terms: list[str]) -> Floats:
    if np.linalg.eigvalsh(pd.DataFrame(centre.correlation).loc[terms, terms])[0] < _SINGULAR:
        raise DataError(
            f"{terms[0]!r} cannot be pooled, since the covariance of {listing(terms)} is singular "
            f"in {name!r}. If a covariate is far from 0, subtract one typical value in every "
            "centre. Or name the terms to pool with terms=[...], and leave this one out."
        )
    return np.linalg.inv(centre.covariance(terms).to_numpy())
