"""Priors on the log hazard ratios. Their log density is `kernels.log_prior`."""

from collections.abc import Mapping
from dataclasses import dataclass
from numbers import Real
from typing import Self

import numpy as np

from riskset.bayes.cohort import SortedCohort
from riskset.data.arrays import Floats
from riskset.data.errors import DataError, check_choice, listing

PriorScale = float | Mapping[str, float] | None


@dataclass(frozen=True)
class Prior:
    """Student's t on the standardised β. Infinite ``df`` is the normal, and precision 0 is flat."""

    precision: Floats
    df: float = np.inf

    @classmethod
    def of(cls, cohort: SortedCohort, kind: str, scale: PriorScale = None, df: float = 3.0) -> Self:
        """The prior that has these scales in the covariates' own units."""
        check_choice("prior", kind, ("flat", "normal", "student-t"))
        if kind == "flat":
            if scale is not None:
                raise DataError('prior_scale needs prior="normal" or prior="student-t".')
            return cls(np.zeros(len(cohort.names)))
        if not isinstance(scale, Mapping):
            scale = dict.fromkeys(cohort.names, 1.0 if scale is None else scale)
        if set(scale) != set(cohort.names):
            raise DataError(
                f"prior_scale must have exactly these terms: {listing(cohort.names, 50)}."
            )
        if not all(isinstance(v, Real) and 0 < float(v) < np.inf for v in [*scale.values(), df]):
            raise DataError("prior_scale and prior_df must be positive, finite numbers.")
        sd = np.array([scale[name] for name in cohort.names]) * cohort.scale
        return cls(sd**-2.0, np.inf if kind == "normal" else float(df))

    @property
    def flat(self) -> bool:
        """Whether the prior is the improper uniform one."""
        return not self.precision.any()

    def gradient(self, beta: Floats) -> Floats:
        """The gradient of the log density."""
        pull = self.precision * beta
        return -pull * (1 + 1 / self.df) / (1 + pull * beta / self.df)
