"""The result of a Bayesian case-cohort regression."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import pandas as pd

from riskset.bayes.checks.evidence import estimate_weights
from riskset.bayes.checks.findings import Report
from riskset.bayes.flexible.model import FlexibleModel
from riskset.bayes.imputation_models import Imputer, NormalModel
from riskset.bayes.priors import Prior
from riskset.bayes.reading import CaseCohortData
from riskset.bayes.starting_values import Start
from riskset.bayes.survival_curves import CaseCohortCurves
from riskset.data.arrays import Floats
from riskset.data.errors import DataError
from riskset.data.table import Table
from riskset.inference.linear_predictor import LinearPredictor
from riskset.inference.posterior import PosteriorCoefficients
from riskset.inference.regression import Regression
from riskset.mcmc.sampling import Draws
from riskset.prediction.survival_curves import HazardModel

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True, repr=False, eq=False, kw_only=True)
class BayesCaseCohortResult(Regression, HazardModel):
    """The posterior of a Cox model with unmeasured covariates, as `bayes_case_cohort` returns it.

    The first call of `survival` or `standardised_survival` runs the chains again from the seed, to
    draw the baseline hazard, and so takes about as long as the fit. Standardisation is over the
    whole cohort, with the unmeasured people's covariates drawn from their posterior.

    Attributes
    ----------
    formula : str
        The model.
    imputation : str
        ``"normal"``, ``"flexible"``, ``"bootstrap"``, or the name of your model's class.
    sampler : str
        The sampler that was used.
    seed : int
        The seed, which repeats the run.
    cohort_size : int
        The number of people.
    measured : int
        The number with the expensive covariates.
    events : int
        The number of cases.
    """

    formula: str
    imputation: str
    sampler: str
    seed: int
    cohort_size: int
    measured: int
    events: int
    _names: tuple[str, ...]
    _draws: Draws
    _model: Imputer
    _prior: Prior
    _start: Start
    _checks: Report
    _design_weight: Floats | None
    _curves: CaseCohortCurves

    @property
    def iterations(self) -> int:
        """How long each chain ran after warm-up."""
        return self._draws.iterations

    @property
    def acceptance(self) -> float:
        """The share of proposals accepted, or their mean probability of acceptance."""
        return self._draws.acceptance

    @property
    def rho(self) -> float | None:
        """The correlation between successive imputations' normals; ``None`` if there are none."""
        return self._draws.rho

    def checks(self) -> pd.DataFrame:
        """What the fit found when it tested its own assumptions.

        curved mean
            Whether the expensive covariates' mean bends in a continuous predictor. It concerns
            ``imputation="normal"``, and the remedy is ``"flexible"``.
        normal residuals
            Their skewness, tails and spread in the cases, with the same remedy.
        omitted predictor
            Whether they depend on something that the imputation model ignores: the entry time, the
            strata or, for the bootstrap, a cheap term. Add it to ``auxiliary``.
        prognostic auxiliary
            Whether an auxiliary variable predicts the event, given the formula's terms. Add it to
            the formula, or use `augmented_cox`.
        hazard's shape
            Whether the log hazard bends in a continuous expensive term. Transform the term, or use
            `augmented_cox`.
        distance
            How far each posterior mean is from a design-based estimate, in sds of their difference
            under a right model. Mend what the other checks show, or use `augmented_cox`.

        The last three need 30 measured cases and 30 measured non-cases, and more for a large model.
        The levels are set so that fewer than 10% of fits warn when the model is right. A fit that
        passes may still be biased, above all in a small study.

        Returns
        -------
        pandas.DataFrame
            A row for each test: the ``check``, its ``term``, ``statistic`` and ``p``, the ``level``
            that p is held to, whether it ``warned``, and a ``note``. A check that could not be run
            has one row, whose note says why.
        """
        return self._checks.table()

    def plot_checks(self) -> "Figure":
        """Draw what the checks saw, with bars of two standard errors.

        There is a panel for the curved mean, the prognostic auxiliary and the hazard's shape, each
        for the term with the strongest evidence, and one for every term's distance. Under a right
        model the points scatter about the grey line. An auxiliary variable is drawn less its
        prediction from the formula's terms. A check that was not run has no panel.

        Returns
        -------
        matplotlib.figure.Figure
        """
        from riskset.bayes.checks.panels import panels_of
        from riskset.plots.diagnostics import plot_panels

        return plot_panels(panels_of(self._checks))

    def to_arviz(self) -> Any:
        """The draws for ArviZ, as the variable ``beta`` with the dimension ``term``.

        Returns
        -------
        arviz.InferenceData or xarray.DataTree
            Whichever the installed ArviZ uses.
        """
        return self._draws.to_arviz("beta", self._names)

    def to_pymc(self) -> Any:
        """Build the same posterior as a PyMC model, to inspect, extend or sample yourself.

        It needs ``imputation="normal"`` or ``"flexible"``, but any sampler may have made this
        result. The log hazard ratios are the variable ``beta``. Its prior is on ``beta_standard``,
        which is ``beta`` times each covariate's sd. ``log_jump`` holds the baseline hazard at the
        cases' mean covariates. The flexible model's own variables start with ``imputation_``.

        Returns
        -------
        pymc.Model
        """
        if not isinstance(self._model, NormalModel | FlexibleModel):
            raise DataError('The PyMC model needs imputation="normal" or imputation="flexible".')
        from riskset.bayes.marginal_sampler import posterior_of
        from riskset.bayes.pymc_model import build_model

        posterior = posterior_of(self._model, self._prior, self._start)
        return build_model(posterior, self._start, self._curves.study.order)

    @property
    def _distribution(self) -> PosteriorCoefficients:
        return PosteriorCoefficients(self._names, self._draws)

    @property
    def _predictor(self) -> LinearPredictor:
        study, weight = self._curves.study, self._design_weight
        tables = [study.coding.fitted]
        return _Predictor(study.coding, self._distribution, tables, study=study, weight=weight)

    @property
    def _survival_curves(self) -> CaseCohortCurves:
        return self._curves

    def _heading(self) -> list[str]:
        lines = [
            "Bayesian case-cohort Cox regression",
            self.formula,
            f"{self.events:,} cases and {self.measured:,} measured "
            f"in a cohort of {self.cohort_size:,}",
            f"{self.imputation} imputation, {self.sampler} sampler, "
            f"{len(self._draws.values)} × {self.iterations:,} iterations",
        ]
        if failed := [finding.check for finding in self._checks.worst() if finding.warned]:
            lines.append(f"Checks that warned: {', '.join(failed)}; see checks()")
        return lines if self.converged else [*lines, "NOT CONVERGED: do not rely on these numbers"]


@dataclass(frozen=True, kw_only=True)
class _Predictor(LinearPredictor):
    """``weight`` is that of the measured people, if the fit was told its design."""

    study: CaseCohortData
    weight: Floats | None

    def tables_with(self, column: str) -> list[Table]:
        """Everyone, or for an expensive column the measured people, weighted up to the cohort."""
        study, weight = self.study, self.weight
        if not study.table.blank([column]).any():
            return list(self.tables)
        weight = estimate_weights(study)[study.measured] if weight is None else weight
        sample = study.table.where(study.measured)
        return [sample.standing_for(weight, study.outcome.event[study.measured])]
