"""Cox regression with its blanks imputed several times."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from riskset.core.efron_breslow_ties import TIES
from riskset.core.fitting import Fit, fit_partial_likelihood, warn_if_diverged
from riskset.core.risk_sets import RiskSets
from riskset.data.arrays import Floats, Ints
from riskset.data.errors import check_choice, check_count
from riskset.data.memory import require_memory
from riskset.design.influence import Influence
from riskset.formula.covariates import Predictors, read_predictors
from riskset.formula.operations import as_frame
from riskset.formula.parsing import SurvivalFormula, parse_survival
from riskset.formula.rows import check_known_in_advance
from riskset.missing.cohort import parse_auxiliary, read_cohort
from riskset.missing.multiple_imputation.diagnostics import check_censoring, run_until_mixed
from riskset.missing.multiple_imputation.model_matrix import mixed_factors, undefined
from riskset.missing.multiple_imputation.result import ImputedCoxResult
from riskset.missing.multiple_imputation.smc_fcs import Chain, first_codes
from riskset.missing.multiple_imputation.variables import Variables
from riskset.prediction.baseline_hazard import CoxHazards, longest
from riskset.prediction.standardisation import FollowUp

_KEPT_BY_A_FIT = 16  # numbers for each row, beside the matrix


def imputed_cox(
    formula: str,
    cohort: Any,
    *,
    auxiliary: str | Sequence[str] | None = None,
    imputations: int = 20,
    seed: int | None = None,
    ties: str = "efron",
    id: str | None = None,
) -> ImputedCoxResult:
    """Fit a Cox model to the whole cohort, imputing every blank in its covariates several times.

    Each blank is drawn from a model for its column, given the other covariates, times the Cox
    model's likelihood for that person's outcome (Bartlett and colleagues, 2015; Keogh and White,
    2013). The imputations therefore agree with the formula's transformations and interactions.
    The fits to the completed cohorts are pooled by Rubin's rules.

    No design is needed. Who is blank may depend on the outcome and on the columns that the call
    names, as in a case-cohort or nested case-control study, but not on the blank values themselves.
    Unlike `augmented_cox`, the estimate is biased if the imputation model or the Cox model is
    wrong. Censoring, competing events included, is taken to say nothing more about a blank.

    Parameters
    ----------
    formula
        As for `cox`. Any covariate may have blanks, but a stratum may not.
    cohort
        A pandas or Polars frame with everyone in it, measured or not. It is not changed. Rows with
        no outcome are dropped with a `DataWarning`.
    auxiliary
        Terms, or a list of columns, that are known for everyone and help to predict the blanks.
        Include any column that decided who was measured. They may predict the outcome too.
    imputations
        The number of completed cohorts. Raise it if the summary's ``mc_se`` matters.
    seed
        Fixes the result.
    ties
        ``"efron"`` or ``"breslow"``.
    id
        The column that identifies people, if some have several rows. A column with blanks must
        then be the same in all of a person's rows, and is predicted from their first.

    Returns
    -------
    ImputedCoxResult

    Raises
    ------
    DataError
        If the data cannot be analysed as given, as when a column is blank for nearly everyone, or
        the imputations do not mix. Also if the table shows that it is only the sample, or that a
        code such as 0 or 999 stands for no measurement. A sample with no column that marks a
        subcohort, matched sets or weights cannot be told from a cohort.

    Warns
    -----
    ConvergenceWarning
        If a coefficient has no finite estimate.
    DataWarning
        If censoring seems to depend on a column with blanks.

    Notes
    -----
    Text, categories, a column inside ``C()`` and one with at most five values get a multinomial
    model. Any other column is taken to be normal about a smooth additive mean, after an increasing
    transformation that is estimated too. An imputed value is always one that someone was measured
    to have. Knots, centres and medians in the formula come from the measured values.

    Examples
    --------
    >>> import riskset as rs
    >>> wilms = rs.datasets.load("nwtco")
    >>> measured = (wilms["in.subcohort"] == 1) | (wilms["rel"] == 1)
    >>> wilms["histol"] = wilms["histol"].where(measured)
    >>> formula = "Surv(edrel, rel) ~ C(histol) + C(stage)"
    >>> rs.imputed_cox(formula, wilms, auxiliary="C(instit)", seed=1).blanks
    {'histol': 2874}
    """
    check_choice("ties", ties, TIES)
    check_count("imputations", imputations, 2)
    seed = int(np.random.default_rng().integers(2**32)) if seed is None else seed
    check_count("seed", seed, 0)
    parsed, rng = parse_survival(formula), np.random.default_rng(seed)
    read = Variables.of(read_cohort(parsed, cohort, parse_auxiliary(auxiliary, parsed), id))

    codes = first_codes(read, rng)
    coded = _code(parsed, read, codes)
    risk_sets, names = RiskSets.of(read.outcome, coded.stratum), coded.coding.names
    fits = [_fit(risk_sets, coded, ties)]  # which refuses a collinear formula before the chain runs
    tables, spacing = [read.table], 0
    if read.columns:
        require_memory(
            imputations * len(read.table) * (2 * len(names) + _KEPT_BY_A_FIT),
            f"{imputations:,} imputations of {len(read.table):,} rows",
            "Ask for fewer imputations, or use augmented_cox.",
        )
        chain = Chain(read, coded, codes, ties, rng)
        kept, spacing = run_until_mixed(chain, imputations, names)
        check_censoring(read, chain.complete, chain.as_predictors, kept)
        tables = [read.filled(codes[:, read.histories.person]) for codes in kept]
        matrices = map(coded.coding.rows_of, tables)
        fits = [_fit(risk_sets, replace(coded, x=x, offset=offset), ties) for x, offset in matrices]
    diverged = np.any([fit.diverged for fit in fits], axis=0)
    warn_if_diverged(replace(fits[0], diverged=diverged), names)

    last, rows = longest(read.outcome.exit, coded.stratum), _Unsampled()
    hazards = [
        CoxHazards(
            coded.coding, FollowUp(table, read.outcome), False, (fit, rows), (fit, rows), last
        )
        for table, fit in zip(tables, fits, strict=True)
    ]
    return ImputedCoxResult(
        formula=formula,
        ties=ties,
        people=read.histories.people,
        events=int(read.outcome.event.sum()),
        imputations=len(fits),
        spacing=spacing,
        seed=int(seed),
        _blanks=tuple((column.name, int(column.blank.sum())) for column in read.columns),
        _estimates=np.array([fit.coefficients for fit in fits]),
        _covariances=np.array([fit.covariance(fit.information) for fit in fits]),
        _hazards=tuple(hazards),
    )


class _Unsampled:
    """A completed cohort has everyone in it, so that all its variance is the model's."""

    def influence(self, fit: Fit, whole: Floats, at_risk: Floats, robust: bool) -> Influence:
        return Influence()


def _code(formula: SurvivalFormula, cohort: Variables, codes: Ints) -> Predictors:
    """Read the formula once, with the blanks given their first values."""
    table = cohort.filled(codes[:, cohort.histories.person])
    for factor in mixed_factors(cohort):
        values = as_frame(factor.term(table))
        invalid = (values.isna() | values.isin([np.inf, -np.inf])).any(axis=1).to_numpy()
        if invalid.any() and cohort.table.blank(factor.columns)[invalid].all():
            raise undefined(cohort)
    check_known_in_advance(formula, table, cohort.outcome)
    return read_predictors(formula.right, table, cohort.outcome)


def _fit(risk_sets: RiskSets, coded: Predictors, ties: str) -> Fit:
    ones = np.ones(len(coded.x))
    return fit_partial_likelihood(
        risk_sets,
        coded.x,
        coded.coding.names,
        event_weight=ones,
        risk_weight=ones,
        ties=ties,
        offset=coded.offset,
    )
