"""What the results of Cox regression share, in a cohort or a sample."""

from dataclasses import dataclass, field

import pandas as pd

from riskset.core.fitting import Fit
from riskset.core.hypotheses import proportional_hazards_tests
from riskset.core.results import NOT_CONVERGED, WaldResult
from riskset.core.variance import Score, ScoreVariance
from riskset.data.arrays import Floats
from riskset.survival.incidence import HazardModel


@dataclass(frozen=True, repr=False, eq=False, kw_only=True)
class PartialLikelihoodResult(WaldResult, HazardModel):
    """A result from a weighted or plain partial likelihood."""

    formula: str
    ties: str
    variance: str
    events: int
    _fit: Fit
    _variance_fit: Fit
    _score_variance: ScoreVariance
    _coefficients: Floats = field(init=False)
    _covariance: Floats = field(init=False)

    def __post_init__(self) -> None:
        at = self._variance_fit
        object.__setattr__(self, "_coefficients", self._fit.coefficients)
        object.__setattr__(self, "_covariance", at.covariance(self._score_variance(Score(at))))

    @property
    def converged(self) -> bool:
        """Whether every coefficient has a finite estimate and standard error."""
        return not (self._fit.diverged.any() or self._variance_fit.diverged.any())

    def ph_test(self) -> pd.DataFrame:
        """Test proportional hazards by the interaction of each term with log time.

        This is the score test of that interaction, so nothing is refitted. It uses the fit's
        weights and its kind of variance. With model-based variance it equals R's
        ``cox.zph(fit, transform="log")``.

        Returns
        -------
        pandas.DataFrame
            ``chi2``, ``df`` and ``p`` for each term, and for all terms together. A small p-value
            says that the term's hazard ratio changes with time.
        """
        return proportional_hazards_tests(
            self._variance_fit, self._score_variance, self._coding.groups
        )

    def _method_lines(self) -> list[str]:
        lines = [f"{self.ties.capitalize()} ties, {self.variance} variance"]
        return lines if self.converged else [*lines, NOT_CONVERGED]
