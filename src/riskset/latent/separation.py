"""Terms that can go to infinity without lowering the likelihood, as for a level with no cases.

The data give such a term a limit on one side only, so any estimate of it would be its prior's.
"""

import numpy as np
from scipy import linalg

from riskset.data.arrays import Bools, Floats
from riskset.latent.model import LatentModel

_NOTHING = 1e-10  # of a scaled cross-product's eigenvalue
_ROUNDING = 1e-6


def separating_directions(model: LatentModel, free: Bools) -> Floats:
    """Coefficient × direction: the changes in the ``free`` coefficients that the data cannot fix.

    A linear programme finds the cells with no cases whose rates can all fall to 0, while no other
    rate changes. What the remaining cells leave open has no estimate. A censored count with no
    upper bound lets its rate rise in the same way.
    """
    (least, most), counts, exposed = model.counts.bounds, model.counts, model.exposure > 0
    capped = counts.shown > 0
    capped[counts.censored.cell[np.isfinite(counts.censored.upper)]] = True
    side = exposed * (1.0 * (least == 0) - (np.isinf(most) & ~capped))  # +1 if the rate may fall
    scale = np.sqrt(model.design.gram(exposed.astype(float)).diagonal()[free])

    def left_open(cells: Bools) -> Floats:
        gram = model.design.gram(cells.astype(float))[np.ix_(free, free)] / np.outer(scale, scale)
        sizes, vectors = np.linalg.eigh(gram)
        directions = np.zeros((model.width, (sizes < _NOTHING).sum()))
        directions[free] = linalg.qr(
            vectors[:, sizes < _NOTHING] / scale[:, None], mode="economic"
        )[0]
        return directions

    candidates = left_open(exposed & (side == 0))
    if not candidates.size:
        return candidates
    vanishing = _can_fall(side[:, None] * model.design.times(candidates))
    directions, idle = left_open(exposed & ~vanishing), left_open(exposed)
    vectors, sizes, _ = np.linalg.svd(
        directions - idle @ (idle.T @ directions), full_matrices=False
    )
    return np.asarray(vectors[:, sizes > 0.5])


def _can_fall(changes: Floats) -> Bools:
    """The rows that some combination of the columns makes negative, with none positive."""
    from scipy import optimize, sparse

    size = np.linalg.norm(changes, axis=1, keepdims=True)
    units = np.where(size > _ROUNDING, changes / np.maximum(size, _ROUNDING), 0.0)
    distinct, row = np.unique(units.round(9) + 0.0, axis=0, return_inverse=True)
    count, width = distinct.shape
    best = optimize.linprog(
        np.append(np.zeros(width), -np.ones(count)),
        A_ub=sparse.hstack([sparse.csr_array(distinct), sparse.identity(count)]),
        b_ub=np.zeros(count),
        bounds=[(-1e4, 1e4)] * width + [(0, 1)] * count,
    )
    return np.asarray((best.x[width:] > 1e-2)[row.ravel()])


def depends_on(loadings: Floats, size: Floats | float = 1.0) -> Bools:
    """Whether quantities of this size move with the directions, given quantity × direction."""
    return np.asarray(np.linalg.norm(loadings, axis=-1) > _ROUNDING * size)
