"""Cox regression with its blanks imputed several times."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from riskset.core.efron_breslow_ties import TIES
from riskset.core.fitting import warn_if_diverged
from riskset.data.arrays import Ints
from riskset.data.errors import check_choice, check_count, held_warnings
from riskset.data.memory import require_memory
from riskset.design.base import Design
from riskset.design.cohort_index import CohortIndex
from riskset.design.horvitz_thompson import Weighting
from riskset.design.measure import Measured
from riskset.formula.covariates import Predictors, read_predictors
from riskset.formula.operations import as_frame
from riskset.formula.parsing import SurvivalFormula, parse_survival
from riskset.formula.rows import check_known_in_advance
from riskset.missing.cohort import parse_auxiliary, read_cohort, read_sample
from riskset.missing.multiple_imputation.diagnostics import check_censoring, run_until_mixed
from riskset.missing.multiple_imputation.model_matrix import mixed_factors, undefined
from riskset.missing.multiple_imputation.result import ImputedCoxResult
from riskset.missing.multiple_imputation.smc_fcs import Chain, first_codes
from riskset.missing.multiple_imputation.variables import Variables
from riskset.survival.cox import CoxResult, fit_cox

_KEPT_BY_A_FIT = 16  # numbers for each row, beside the matrix


def imputed_cox(
    formula: str,
    cohort: Any,
    *,
    design: Design | None = None,
    auxiliary: str | Sequence[str] | None = None,
    imputations: int = 20,
    seed: int | None = None,
    ties: str = "efron",
    id: str | None = None,
) -> ImputedCoxResult:
    """Fit a Cox model to a cohort or a design's sample, imputing the blanks in its covariates.

    Each blank is drawn from a model for its column, given the other covariates, times the Cox
    model's likelihood for that person's outcome (Bartlett and colleagues, 2015; Keogh and White,
    2013). The imputations therefore agree with the formula's transformations and interactions.
    The fits to the completed cohorts are pooled by Rubin's rules.

    Who is blank may depend on the outcome and on the columns that the call names, but not on the
    blank values themselves. Unlike `augmented_cox`, the estimate is biased if the imputation model
    or the Cox model is wrong. Censoring, competing events included, is taken to say nothing more
    about a blank.

    With no design, a marker that only a sample has is imputed for the rest of the cohort. With one,
    only the sample's own scattered blanks are imputed, and its weights stand for everyone else
    (Seaman and colleagues, 2012). Far fewer values are then invented, so the imputation model
    matters less.

    Parameters
    ----------
    formula
        As for `cox`. Any covariate may have blanks, but a stratum may not.
    cohort
        A pandas or Polars frame with everyone in it, measured or not, or only the sample if the
        design has ``cohort_size``. It is not changed. Rows with no outcome are dropped with a
        `DataWarning`.
    design
        How the people were sampled, from `riskset.design`. The imputation models are fitted with
        its weights, and each completed sample as `cox` fits it. With no blanks in the sample, the
        result is that of `cox`.

        A sampled person whose marker is blank has it imputed like any other blank, where `cox`
        would drop them. Those who lack a stratum, or what a subset's condition needs, are dropped
        as in `cox`, and the rest stand for them. Nothing is learnt from the covariates of the
        unsampled, except by calibrating the design.
    auxiliary
        Terms, or a list of columns, that are known for everyone and help to predict the blanks.
        Include any column that decided who is blank. They may predict the outcome too. Under a
        design they need be known only in the sample, and need not explain the sampling.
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
        the imputations do not mix. With no design, also if the table shows that it is only the
        sample, or that a code such as 0 or 999 stands for no measurement. A sample with no column
        that marks a subcohort, matched sets or weights cannot be told from a cohort.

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

    Under a design, the intervals share the weighted fit's weakness: they are somewhat too narrow
    if the subcohort is small, or if a few of its members carry much of the risk.

    Examples
    --------
    >>> import riskset as rs
    >>> wilms = rs.datasets.load("nwtco")
    >>> measured = (wilms["in.subcohort"] == 1) | (wilms["rel"] == 1)
    >>> wilms["histol"] = wilms["histol"].where(measured)
    >>> formula = "Surv(edrel, rel) ~ C(histol) + C(stage)"
    >>> rs.imputed_cox(formula, wilms, auxiliary="C(instit)", seed=1).blanks
    {'histol': 2874}

    Weight for the histology, and impute only the stages that the sample lacks:

    >>> wilms["stage"] = wilms["stage"].mask(wilms["seqno"] % 10 == 0)
    >>> design = rs.design.case_cohort("in.subcohort")
    >>> rs.imputed_cox(formula, wilms, design=design, seed=1).blanks
    {'stage': 117}
    """
    check_choice("ties", ties, TIES)
    check_count("imputations", imputations, 2)
    seed = int(np.random.default_rng().integers(2**32)) if seed is None else seed
    check_count("seed", seed, 0)
    parsed, rng = parse_survival(formula), np.random.default_rng(seed)
    helpers = parse_auxiliary(auxiliary, parsed)
    if design is None:
        read = Variables.of(read_cohort(parsed, cohort, helpers, id))
    else:
        read = Variables.of(read_sample(parsed, cohort, helpers, id, design))
    sample, person = read.sample or _unsampled(read, id), read.histories.person
    codes = first_codes(read, rng)
    coded = _code(parsed, read, codes)
    names = coded.coding.names

    def fit(codes: Ints) -> CoxResult:
        table = read.filled(codes[:, person])
        x, offset = coded.coding.rows_of(table) if read.columns else (coded.x, coded.offset)
        with held_warnings():  # one is given below for them all
            completed = replace(sample, table=table)
            return fit_cox(formula, completed, ties, replace(coded, x=x, offset=offset))

    fits, spacing = [fit(codes)], 0  # which refuses a collinear formula before the chain runs
    if read.columns:
        require_memory(
            imputations * len(read.table) * (2 * len(names) + _KEPT_BY_A_FIT),
            f"{imputations:,} imputations of {len(read.table):,} rows",
            "Ask for fewer imputations, or use augmented_cox.",
        )
        chain = Chain(read, coded, codes, ties, rng)
        kept, spacing = run_until_mixed(chain, imputations, names)
        check_censoring(read, chain.complete, chain.as_predictors, kept)
        fits = [fit(codes) for codes in kept]
    diverged = np.any([one._fit.diverged for one in fits], axis=0)
    warn_if_diverged(replace(fits[0]._fit, diverged=diverged), names)
    return ImputedCoxResult(
        formula=formula,
        ties=ties,
        people=read.histories.people,
        events=fits[0].events,
        imputations=len(fits),
        spacing=spacing,
        seed=int(seed),
        _blanks=tuple((column.name, int(column.blank.sum())) for column in read.columns),
        _fits=tuple(fits),
    )


def _unsampled(cohort: Variables, id: str | None) -> Measured:
    """A completed cohort has everyone in it, so that all its variance is the model's."""
    table, histories = cohort.table, cohort.histories
    people = CohortIndex.of_rows(table.positions.to_numpy()[histories.first_row], len(table.labels))
    rows = table, cohort.outcome, histories.person, Weighting(people)
    return Measured(*rows, variance="model", knows_people=id is not None)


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
