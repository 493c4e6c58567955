"""What the samplers ask of a model for the expensive covariates, and a user's own such model."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import NamedTuple, Protocol, runtime_checkable

import numpy as np

from riskset.casecohort.bayes.cohort import Cohort
from riskset.data.arrays import Floats, Ints
from riskset.data.errors import DataError


@runtime_checkable
class ImputationModel(Protocol):
    """Your own model for the expensive covariates, as ``imputation=`` of `bayes_case_cohort`.

    Any object with these two methods will do; it need not inherit from this class. Arrays are in
    the covariates' own units.
    """

    def fit(self, z: Floats, v: Floats, v_missing: Floats) -> int:
        """Learn from the measured people, and say how many standard normals `impute` needs.

        This is called once. Fit the model to these rows as if they were a random sample, and do
        not use the outcome: the sampler itself corrects for how they were chosen.

        Parameters
        ----------
        z
            The expensive terms of the formula, a row for each measured person.
        v
            Their predictors: a column of ones, the other terms, and then the auxiliary variables.
        v_missing
            The same predictors for the people to be imputed.
        """

    def impute(self, u: Floats, rng: np.random.Generator) -> Floats:
        """Draw the model's parameters from their posterior, then a row of z for each person.

        This is called at every iteration, perhaps from several threads, so it must not change the
        object.

        Parameters
        ----------
        u
            Independent standard normals, as many as `fit` asked for. The correlated sampler moves
            them slowly, so it mixes best when the result is a smooth function of these alone.
        rng
            For any other randomness, which is then new at every iteration.
        """


class Imputer:
    """An imputation model, fitted to a cohort."""

    cohort: Cohort


class Drawable(Imputer, ABC):
    """An imputation model whose restricted posterior can be drawn from, as the paper needs.

    Attributes
    ----------
    normals
        How many standard normals drive one imputation.
    """

    normals: int

    @abstractmethod
    def predictor(self, beta: Floats, u: Floats, rng: np.random.Generator, out: Floats) -> None:
        """Write x'β for each unmeasured person, under one draw from equation (6) of the paper."""


class Mixture(NamedTuple):
    """Each unmeasured person's x'β as ``coefficients @ basis`` plus one of their cell's nodes.

    Attributes
    ----------
    log_prior
        The log density of the imputation model's parameters γ in the restricted posterior.
    pull_back
        Turns gradients for the first three attributes into gradients for β and γ, including
        that of ``log_prior``, and adds them to the start of its last argument.
    """

    coefficients: Floats
    nodes: Floats
    log_weights: Floats
    log_prior: float
    pull_back: Callable[[Floats, Floats, Floats, Floats], None]


class Integrable(Drawable):
    """An imputation model whose unmeasured values can be integrated out.

    Attributes
    ----------
    parameters
        The length of γ, which is scaled to be about standard normal in the restricted posterior.
    basis
        What is known of the unmeasured, with a column for each person.
    node_start
        Where each cell's nodes begin, and where the last cell's end.
    """

    parameters: int
    basis: Floats
    node_start: Ints

    @abstractmethod
    def mixture(self, beta: Floats, gamma: Floats) -> Mixture:
        """The distribution of x'β for the unmeasured."""


class UsersModel(Drawable):
    """A user's `ImputationModel`, with its answers checked."""

    def __init__(self, cohort: Cohort, model: ImputationModel, v: Floats) -> None:
        self.cohort, self._model = cohort, model
        z = cohort.z * cohort.scale[: cohort.q] + cohort.centre[: cohort.q]
        self.normals = model.fit(z, v[: cohort.measured], v[cohort.measured :])
        if not isinstance(self.normals, int | np.integer) or self.normals < 0:
            raise DataError(
                "The imputation model's fit() must return the number of standard normals that its "
                f"impute() needs, not {self.normals!r}."
            )

    def predictor(self, beta: Floats, u: Floats, rng: np.random.Generator, out: Floats) -> None:
        """See `Drawable.predictor`."""
        cohort, q = self.cohort, self.cohort.q
        z = np.asarray(self._model.impute(u.copy(), rng), dtype=float)
        z = z[:, None] if z.ndim == 1 else z
        if z.shape != (cohort.unmeasured, q):
            raise DataError(
                f"The imputation model's impute() returned the shape {z.shape}. It must have a row "
                f"for each row of v_missing and a column for each of z: {(cohort.unmeasured, q)}."
            )
        if not np.isfinite(z).all():
            raise DataError("The imputation model's impute() returned a missing or infinite value.")
        out[:] = (z - cohort.centre[:q]) @ (beta[:q] / cohort.scale[:q])
        out += cohort.w[cohort.measured :] @ beta[q:]
