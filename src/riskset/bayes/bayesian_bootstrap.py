"""The Bayesian bootstrap of section 3 of the paper, within the cells of the auxiliary variables.

An unmeasured person has the covariates of a measured person from the same cell. The chances of the
measured people have a Dirichlet(1, ..., 1) restricted posterior.
"""

import numpy as np
from scipy import special

from riskset.bayes.cohort import SortedCohort
from riskset.bayes.imputation_models import Integrable, Mixture
from riskset.data.arrays import Floats


class BayesianBootstrap(Integrable):
    """The model. Its γ sets the log of a gamma variable for each distinct value in each cell.

    Attributes
    ----------
    known_start, unknown_start
        Where each cell begins among the measured and among the unmeasured.
    values, counts, value_cell
        The distinct covariates of each cell, and how many measured people have them.
    value_of
        Which of those each measured person has.
    """

    def __init__(self, cohort: SortedCohort, direction: Floats) -> None:
        """Order each cell's values along a guess at β, so that neighbours have similar risks."""
        self.cohort, m = cohort, cohort.measured
        cells = np.arange(cohort.cell.max() + 2)
        self.known_start = np.searchsorted(cohort.cell[:m], cells)
        self.unknown_start = np.searchsorted(cohort.cell[m:], cells)
        table = np.column_stack([cohort.cell[:m], cohort.z])
        table, value, counts = np.unique(table, axis=0, return_inverse=True, return_counts=True)
        order = np.lexsort((table[:, 1:] @ direction[: cohort.q], table[:, 0]))
        self.value_of = np.argsort(order)[value.ravel()]
        self.value_cell = table[order, 0].astype(np.intp)
        self.values, self.counts = table[order, 1:], counts[order].astype(float)
        self.basis = np.ascontiguousarray(cohort.w[m:].T)
        self.node_start = np.searchsorted(self.value_cell, cells)
        self.parameters = len(counts)
        self.normals = self.parameters + cohort.unmeasured

    def predictor(self, beta: Floats, u: Floats, rng: np.random.Generator, out: Floats) -> None:
        """See `Drawable.predictor`. The normals set the Dirichlet weights, and then each pick."""
        q, cell = self.cohort.q, self.cohort.cell[self.cohort.measured :]
        gammas = -special.log_ndtr(u[: self.parameters])
        shared = self.counts > 1
        gammas[shared] = special.gammainccinv(self.counts[shared], np.exp(-gammas[shared]))
        # Cell c's cumulative chances run from c to c + 1.
        edges = np.cumsum(gammas / np.bincount(self.value_cell, gammas)[self.value_cell])
        picked = np.searchsorted(edges, cell + special.ndtr(u[self.parameters :]))
        picked = picked.clip(self.node_start[cell], self.node_start[cell + 1] - 1)
        out[:] = (self.values @ beta[:q])[picked] + beta[q:] @ self.basis

    def mixture(self, beta: Floats, gamma: Floats) -> Mixture:
        """See `Integrable.mixture`. The nodes are the measured people's values of β₁'Z."""
        q, root, cell = self.cohort.q, np.sqrt(self.counts), self.value_cell
        gammas = self.counts * np.exp(gamma / root)
        weights = gammas / np.bincount(cell, gammas)[cell]

        def pull_back(d_cheap: Floats, d_nodes: Floats, d_log: Floats, d: Floats) -> None:
            d_gamma = d_log - weights * np.bincount(cell, d_log)[cell] + self.counts - gammas
            d[:q] += d_nodes @ self.values
            d[q : len(beta)] += d_cheap
            d[len(beta) : len(beta) + len(gamma)] += d_gamma / root

        return Mixture(
            coefficients=beta[q:],
            nodes=self.values @ beta[:q],
            log_weights=np.log(weights),
            log_prior=float(root @ gamma + (self.counts - gammas).sum()),
            pull_back=pull_back,
        )
