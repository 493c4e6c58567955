"""Augmented inverse-probability-weighted Cox regression, and its result.

Whenever the cohort cannot be used, the weighted fit is returned with a warning. That includes a
design's subset whose condition needs an assayed value, or is a column that was made from one.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from riskset.data.errors import DataError, counted, listing, warn
from riskset.data.memory import require_memory
from riskset.data.table import Table
from riskset.design.base import Design
from riskset.design.measure import person_column
from riskset.design.phase_one import PhaseOne
from riskset.design.subsets import subset_is_known
from riskset.formula.expressions import columns_of
from riskset.formula.parsing import SurvivalFormula, Terms, parse_survival
from riskset.formula.strata import parse_groups
from riskset.inference.regression import WaldResult
from riskset.missing.augmented.baseline_hazard import AugmentedHazards
from riskset.missing.augmented.estimator import AugmentedEstimate, ScoreTerm, proxy_terms
from riskset.missing.augmented.proxies import find_proxies
from riskset.missing.cohort import (
    SampledCohort,
    blank_outside,
    parse_auxiliary,
    possible_members,
    require_measured,
)
from riskset.prediction.baseline_hazard import CoxHazards
from riskset.prediction.cox_predictions import CoxPredictions
from riskset.survival.cox import CoxResult, cox

_COPIES = 12  # of the cohort's model matrix
_MOST_UNUSABLE = 0.02  # of the people, who may be missing from the cohort's risk sets


@dataclass(frozen=True, repr=False, eq=False, kw_only=True)
class AugmentedCoxResult(WaldResult, CoxPredictions):
    """A Cox model fitted to a sample with the cohort's help, as `augmented_cox` returns it.

    Attributes
    ----------
    formula : str
        The model.
    expensive : tuple of str
        The columns that were found to be blank outside the sample.
    weighted : CoxResult
        The fit to the sample alone, from which this one started.
    augmented : bool
        False if the cohort could not be used, as a warning will have said. The numbers are then
        those of ``weighted``.
    """

    formula: str
    expensive: tuple[str, ...]
    weighted: CoxResult
    augmented: bool
    _predictions: CoxHazards

    @property
    def converged(self) -> bool:
        """Whether every coefficient has a finite estimate and standard error."""
        return self.weighted.converged

    def ph_test(self) -> pd.DataFrame:
        """Test proportional hazards by the interaction of each term with log time.

        This is the score test of `CoxResult.ph_test`, augmented as the estimates are.

        Returns
        -------
        pandas.DataFrame
            ``chi2``, ``df`` and ``p`` for each term, and for all terms together.
        """
        if isinstance(self._predictions, AugmentedHazards):
            return self._predictions.ph_test(self._coding.groups)
        return self.weighted.ph_test()

    @property
    def _hazards(self) -> CoxHazards:
        return self._predictions

    def _heading(self) -> list[str]:
        if not self.augmented:
            return [*self.weighted._heading(), "NOT AUGMENTED: this is the weighted fit"]
        imputed = listing(self.expensive) or "nothing"
        method = f"{self.weighted.ties.capitalize()} ties, design variance; {imputed} imputed"
        design, size = self.weighted._sample.description
        size += f"; {counted(self.weighted.events, 'event')} among the measured"
        return ["Augmented Cox regression", self.formula, design, size, method]


class _CannotAugmentError(Exception):
    """Why the weighted fit must stand."""


def augmented_cox(
    formula: str,
    data: Any,
    *,
    design: Design,
    auxiliary: str | Sequence[str] | None = None,
    ties: str = "efron",
    cluster: str | None = None,
    id: str | None = None,
) -> AugmentedCoxResult:
    """Fit a Cox model under a sampling design, using the cheap covariates of the whole cohort.

    It starts from the weighted fit, imputes the expensive covariates for everyone, and corrects the
    fit by as much as the imputed sample misrepresents the imputed cohort. The imputation model
    affects only precision: like the weighted fit, this one aims at the Cox fit to the whole cohort,
    even if either model is wrong. The cheap covariates' estimates gain most. The expensive ones'
    gain only as far as they can be predicted. Nothing is drawn at random.

    Parameters
    ----------
    formula
        As for `cox`. A column is expensive if it is blank for over a quarter of the people outside
        the sample. It may be continuous, binary or a factor, transformed, or in interactions.
        Any values that it has outside the design's sample are not used.
    data
        The whole cohort, as a pandas or Polars frame. People with a blank in a cheap column are
        dropped with a `DataWarning`, and the other cases and non-cases stand for them.
    design
        How the people were sampled, from `riskset.design`. The cohort helps with a subset only if
        its condition is known for everyone, as a column made from an assay is not.
    auxiliary
        Terms known for everyone that help to predict the expensive columns, such as
        ``"x1 + log(x2)"``. They may affect the hazard too.
    ties
        ``"efron"`` or ``"breslow"``.
    id, cluster
        A column that identifies people, needed if anyone has more than one row. Give either.

    Returns
    -------
    AugmentedCoxResult
        The estimates and their variance are corrected for the leverage of heavily weighted people,
        which matters in a sample of a few hundred.

    Raises
    ------
    DataError
        If the weighted fit cannot be made, a column is blank for nearly everyone, an auxiliary
        variable has blanks, or a code such as 0 or 999 stands for no measurement.

    Warns
    -----
    DataWarning
        If the cohort cannot be used, as when the table has only the sample and the design has the
        cohort's size. The weighted fit is then returned.

    Examples
    --------
    >>> import riskset as rs
    >>> wilms = rs.datasets.load("nwtco")
    >>> wilms["histol"] = wilms["histol"].where(wilms["in.subcohort"] | (wilms["rel"] == 1))
    >>> design = rs.design.case_cohort("in.subcohort")
    >>> formula = "Surv(edrel, rel) ~ C(histol) + C(stage)"
    >>> fit = rs.augmented_cox(formula, wilms, design=design, auxiliary="C(instit)")
    >>> bool((fit.summary()["se"] < fit.weighted.summary()["se"]).all())
    True
    """
    if design is None:
        raise DataError("design must say who was measured, as in rs.design.case_cohort(...).")
    parsed = parse_survival(formula)
    helpers = parse_auxiliary(auxiliary, parsed)
    table = Table.of(data, [*parsed.columns, *helpers.columns])
    require_measured(table, columns_of(e for e in parsed.right.expressions if not e.handles_blanks))
    weighted = cox(formula, data, ties=ties, cluster=cluster, id=id, design=design)
    id, subset = person_column(id, cluster), parse_groups(design._subset, data)
    table = Table.of(data, [*parsed.columns, *columns_of(subset), id])
    known = not subset or subset_is_known(
        design, PhaseOne.of(parsed, data, design._columns(data), id)
    )
    table = possible_members(table, subset) if known else table
    expensive = blank_outside([*parsed.expressions, *subset], table, weighted._sample, id)
    hazards, coefficients = weighted._hazards, weighted._coefficients
    covariance = weighted._covariance
    try:
        hazards = augmented = _augment(
            parsed, data, table, weighted, expensive, helpers, design, id, known
        )
        scale = weighted._fit.scale
        coefficients = augmented.estimate.beta / scale
        covariance = augmented.estimate.influence.covariance() / np.outer(scale, scale)
    except _CannotAugmentError as reason:
        warn(f"{reason} The result is the weighted fit, which uses the sample alone.")
    return AugmentedCoxResult(
        formula=formula,
        expensive=expensive,
        weighted=weighted,
        augmented=isinstance(hazards, AugmentedHazards),
        _coding=weighted._coding,
        _coefficients=coefficients,
        _covariance=covariance,
        _predictions=hazards,
    )


def _augment(
    formula: SurvivalFormula,
    data: Any,
    members: Table,
    weighted: CoxResult,
    expensive: tuple[str, ...],
    helpers: Terms,
    design: Design,
    id: str | None,
    subset_known: bool,
) -> AugmentedHazards:
    sample, fit, coding = weighted._sample, weighted._fit, weighted._coding
    if not sample.weighting.cohort_index.is_whole:
        raise _CannotAugmentError("The table lacks the people who were not sampled: add them.")
    if unknown := [name for name in formula.outcome_columns if name in expensive]:
        raise _CannotAugmentError(f"The outcome {listing(unknown)} is blank outside the sample.")
    subset = parse_groups(design._subset, data)
    if unknown := [name for name in columns_of(subset) if name in expensive]:
        raise _CannotAugmentError(
            f"The subset needs {listing(unknown)}, which the unmeasured lack."
        )
    if not subset_known:
        raise _CannotAugmentError(
            f"The subset {listing(design._subset)} divides the unmeasured unlike the sample that "
            "stands for them, so it seems to need a value that they lack."
        )
    if not weighted.converged:
        raise _CannotAugmentError("Only a fit that has converged can be augmented.")
    size = len(data) * (len(coding.names) + len(helpers.columns) + 4)
    require_memory(_COPIES * size, f"Imputing for {len(data):,} rows", "Use fewer terms.")
    cohort = SampledCohort.of(formula, data, helpers, id, expensive, sample, design._subset)
    if not expensive and not cohort.certain.all():
        warn(
            "No covariate is blank outside the sample, and the values there are like the sample's. "
            "So this is the Cox fit to the whole cohort."
        )
    table = cohort.table
    _warn_of_blanks(members, table, expensive)
    proxies = find_proxies(cohort, sample, coding, fit)
    if not proxies.usable[cohort.sampled].all():
        raise _CannotAugmentError("The model is undefined at the values that would be imputed.")
    if not proxies.usable.all():
        problem = (
            f"The sample gives no estimate for the covariates in {table.name_rows(~proxies.usable)}"
            ", such as a level that nobody sampled had, or the log of 0. Merge levels or correct "
            "the values."
        )
        if (cohort.histories.total(~proxies.usable) > 0).mean() > _MOST_UNUSABLE:
            raise _CannotAugmentError(problem)
        warn(f"{problem} Those few people were counted in the weights alone.")
    own = ScoreTerm(1, fit.point, sample, fit.order)
    others = proxy_terms(cohort, sample, proxies, fit.point.beta, weighted.ties)
    if (estimate := AugmentedEstimate.of(own, *others)) is None:
        raise _CannotAugmentError(
            "The augmented equation has no solution, as when a level has very few cases."
        )
    return AugmentedHazards.of(weighted._hazards, estimate, cohort.sampled)


def _warn_of_blanks(whole: Table, used: Table, expensive: tuple[str, ...]) -> None:
    """The weighted fit has named the sample's dropped rows, but knows nothing of the others."""
    left_out = whole.where(~whole.positions.isin(used.positions))
    blanks = left_out.blanks(name for name in whole.frame if name not in expensive)
    if counts := [f"{blank.sum():,} in {name!r}" for name, blank in blanks.items()]:
        warn(
            f"In the whole cohort, {counted(len(left_out), 'row')} could not be imputed for lack "
            f"of a cheap value: {', '.join(counts)}. The others stand for them. To keep those "
            "who were sampled, use imputed_cox with this design."
        )
