"""A cohort's expensive and cheap terms, as the Bayesian models take them, and their weights."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from formulaic.parser.types import Term

from riskset.bayes.flexible.patterns import Patterns
from riskset.core.risk_sets import RiskSets
from riskset.data.arrays import Bools, Floats, Ints
from riskset.data.errors import DataError, counted, held_warnings, listing, suggestion, warn
from riskset.data.outcome import Outcome
from riskset.data.table import Table
from riskset.design.base import Design
from riskset.design.measure import measure
from riskset.formula.covariates import Coding, read_covariates, read_predictors
from riskset.formula.expressions import columns_of
from riskset.formula.parsing import SurvivalFormula, Terms
from riskset.formula.rows import check_known_in_advance
from riskset.formula.strata import read_strata
from riskset.missing.cohort import parse_auxiliary, read_cohort, require_measured
from riskset.missing.missing_value_codes import refuse_unlike_the_sample
from riskset.missing.normal_scores import NormalScores
from riskset.missing.working_model import SplineBasis, differs_between


@dataclass(frozen=True)
class CaseCohortData:
    """One row a person, in the table's order.

    Attributes
    ----------
    z, w, auxiliary
        The expensive terms for the measured people, and the other two for everyone.
    names, order
        The names of the columns of z and then w, and their positions in the formula's order.
    coding
        The formula's, for new people. In its fitted rows, the unmeasured are lent someone's values.
    design
        Entry times and stratum indicators, where the model has them.
    patterns, partners
        For the flexible model: what everyone's terms might be, and the columns of the cheap factors
        that appear only in interactions with expensive ones.
    """

    table: Table
    outcome: Outcome
    stratum: Ints
    risk_sets: RiskSets
    measured: Bools
    z: Floats
    w: Floats
    auxiliary: Floats
    auxiliary_names: tuple[str, ...]
    names: tuple[str, ...]
    order: Ints
    expensive: Terms
    coding: Coding
    design: dict[str, Floats]
    patterns: Patterns | None
    partners: Floats


def read_study(
    formula: SurvivalFormula,
    data: Any,
    expensive: str | Sequence[str],
    auxiliary: str | Sequence[str] | None,
    id: str | None,
    *,
    flexible: bool = False,
) -> CaseCohortData:
    """Read and check the whole cohort. Only the ``flexible`` model takes mixed terms."""
    expensive = [expensive] if isinstance(expensive, str) else list(expensive)
    formula.right.refuse_offsets("bayes_case_cohort")
    helpers = parse_auxiliary(auxiliary, formula)
    costly, cheap = _split_terms(formula, expensive, helpers, flexible)
    # The other models drop the people who lack an auxiliary variable, which this one refuses.
    cohort = read_cohort(
        formula, data, helpers, id, expensive, () if flexible else helpers.expressions
    )
    table, outcome, auxiliaries = cohort.table, cohort.outcome, cohort.auxiliary.x
    if flexible:
        require_measured(table, expensive)
    measured = _who_is_measured(table, expensive)
    check_known_in_advance(formula, table, outcome)

    x, coding = _code(formula.right, table, measured, expensive)
    first = np.array([j for term in costly.terms for j in coding.groups[costly.name_of(term)]])
    rest = np.setdiff1d(np.arange(x.shape[1]), first)
    both, patterns = np.append(first, rest), None
    if flexible:
        patterns = Patterns.of(formula.right, coding._layout, table, measured, expensive)
    # The cheap terms are the same whatever the expensive values, so anyone's will do.
    anyone = np.where(measured, np.arange(len(table)), measured.argmax())
    lent = {name: table.stored(name).array.take(anyone) for name in expensive}
    filled = table.holding(table.frame.assign(**lent))
    w = coding._layout.rows(formula.right, filled)[:, rest]
    stratum, strata = read_strata(cheap, table)
    design = {} if outcome.entry is None else {"the entry time": outcome.entry[:, None]}
    if strata is not None and 1 < len(strata) <= 50:
        design["the strata"] = (stratum[:, None] == np.arange(1, len(strata))).astype(float)
    _drop_partly_measured(table, expensive, outcome, [w, auxiliaries, *design.values()])
    return CaseCohortData(
        table=table,
        outcome=outcome,
        stratum=stratum,
        risk_sets=RiskSets.of(outcome, stratum),
        measured=measured,
        z=x[:, first],
        w=w,
        auxiliary=auxiliaries,
        auxiliary_names=cohort.auxiliary.coding.names,
        names=tuple(coding.names[j] for j in both),
        order=np.argsort(both),
        expensive=costly,
        coding=_for_cohort(coding, filled, strata),
        design=design,
        patterns=patterns and patterns.columns(first),
        partners=_read_partners(costly, cheap, table, expensive),
    )


def _split_terms(
    formula: SurvivalFormula, expensive: list[str], helpers: Terms, flexible: bool
) -> tuple[Terms, Terms]:
    """The terms made of expensive columns, and the rest."""
    right = formula.right
    if not expensive:
        raise DataError("expensive must name the columns that are blank for the unmeasured.")
    others = [*formula.outcome_columns, *helpers.columns, *columns_of(right.strata)]
    for name in expensive:
        if name in others:
            raise DataError(
                f"{name!r} is expensive, so it cannot be in the outcome, the strata or the "
                "auxiliary variables. Those must be known for everyone."
            )
        if name not in right.columns:
            raise DataError(
                f"The expensive column {name!r} is not in the formula."
                + suggestion(name, right.columns)
            )
    reads = {term: set(columns_of(right.only([term]).factors.values())) for term in right.terms}
    costly = [term for term in right.terms if reads[term].intersection(expensive)]
    for term in costly:
        if not flexible and reads[term].difference(expensive):
            raise DataError(
                f"{right.name_of(term)!r} joins an expensive column with one that is known for "
                'everyone, which this imputation model cannot handle. Use imputation="flexible".'
            )
    cheap = right.only([term for term in right.terms if term not in costly])
    return replace(right.only(costly), strata=()), cheap


def _who_is_measured(table: Table, expensive: list[str]) -> Bools:
    measured = ~table.blank(expensive)
    if not measured.any():
        empty = [name for name in expensive if table.frame[name].isna().all()]
        raise DataError(
            f"Nobody has all of {listing(expensive)} measured."
            + "".join(f" {name!r} is blank for everyone." for name in empty)
            + " Check that the columns were read properly, or remove one from the formula."
        )
    return measured


def _drop_partly_measured(
    table: Table, expensive: list[str], outcome: Outcome, known: list[Floats]
) -> None:
    """Their values go unused, which is sound unless those decided who had the other assays."""
    present = table.frame[expensive].notna().to_numpy()
    if not (partly := present.any(axis=1) & ~present.all(axis=1)).any():
        return
    x = np.column_stack([*known, outcome.event, outcome.exit])
    for name, has in zip(expensive, present.T, strict=True):
        values = table.where(has).column(name)
        scale, basis = NormalScores.of(values), SplineBasis.of(x[has]).expand(x[has])
        if differs_between(partly[has].astype(np.intp), scale.scores[scale.codes(values)], basis):
            raise DataError(
                f"{name!r} differs between the people who have the other expensive covariates and "
                "those who lack one. Counting the second as unmeasured would bias the fit. Use "
                "imputed_cox, which keeps every measured value."
            )
    warn(
        f"{counted(int(partly.sum()), 'row')} had some expensive covariates but not all, and "
        f"counted as unmeasured: {table.name_rows(partly)}."
    )


def _code(
    right: Terms, table: Table, measured: Bools, expensive: list[str]
) -> tuple[Floats, Coding]:
    """Code the whole formula on the measured, since an interaction's columns depend on the rest."""
    known = {c: e for c, e in right.factors.items() if set(e.columns).isdisjoint(expensive)}
    for factor in known.values():
        factor.term(table)  # so that knots and medians are the whole cohort's
    x, coding = read_covariates(right, table.where(measured))
    for code in known.keys() & coding.levels.keys():
        table.refuse(
            ~known[code].evaluate(table).isin(coding.levels[code]).to_numpy(),
            f"Nobody measured has the level of {known[code].text!r} that is found",
            "Merge levels.",
        )
    return x, coding


def _for_cohort(coding: Coding, table: Table, strata: list[Any] | None) -> Coding:
    """The measured people's coding, with the whole cohort's rows and strata."""
    layout, place = coding._layout, {label: j for j, label in enumerate(strata or ())}
    if coding.strata is not None:
        renumbered = np.array([place[label] for label in coding.strata])[layout.absorbed.stratum]
        layout = replace(layout, absorbed=replace(layout.absorbed, stratum=renumbered))
    return replace(coding, strata=strata, _layout=layout, fitted=table)


def _read_partners(costly: Terms, cheap: Terms, table: Table, expensive: list[str]) -> Floats:
    """They bear on the hazard, so the imputation model must see them as it sees the cheap terms."""
    alone = dict.fromkeys(
        Term([factor])
        for term in costly.terms
        for factor in term.factors
        if set(costly.factors[factor.expr].columns).isdisjoint(expensive)
    )
    new = [term for term in alone if term not in cheap.terms]
    return read_predictors(costly.only(new), table, optional=True).x


def design_weights(
    study: CaseCohortData,
    formula: SurvivalFormula,
    data: Any,
    design: Design | None,
    id: str | None,
) -> Floats | None:
    """The measured people's weights, if there is a design. The table must be its whole cohort."""
    weight = None if design is None else _weights(study, formula, data, design, id)
    if study.measured.all() and (weight is None or not weight.all()):
        raise DataError(
            f"Nobody is blank in {listing(study.expensive.columns)}, so there is nothing to "
            "impute. If the table is only the sample, add the other people, with blanks. If a code "
            "such as 0 stands for no measurement, make it blank. If the whole cohort was measured, "
            'use cox, or say so with design=rs.design.two_phase("measured") and a column of 1s.'
        )
    return None if weight is None else weight[study.measured]


def _weights(
    study: CaseCohortData, formula: SurvivalFormula, data: Any, design: Design, id: str | None
) -> Floats:
    if getattr(design, "_subset", ()):
        raise DataError(
            "bayes_case_cohort cannot fit a design's subset. If the condition is known for "
            "everyone, select those rows of the table and leave out design. If it needs a measured "
            "value, use cox with this design."
        )
    with held_warnings():  # the study was read from the same table, and has warned
        sample = measure(formula, data, design, id=id)
    if not sample.weighting.cohort_index.is_whole:
        raise DataError(
            "The design's cohort has people who are not in the table, and this method needs "
            "everyone. Add them, with blanks, or fit the sample by cox with this design."
        )
    if sample.sampled_for_another:
        raise DataError(
            "The design sampled the cases of another outcome, which this model leaves out, so the "
            "measured would misrepresent the rest. Use cox or augmented_cox with this design."
        )
    by_row = np.zeros(len(study.table.labels))
    by_row[sample.table.positions] = sample.weight
    weight: Floats = by_row[study.table.positions]
    refuse_unlike_the_sample(formula.right.covariates, study.table, weight, ())
    return weight
