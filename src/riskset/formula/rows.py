"""Which rows a formula can use, and whether its covariates are known before the outcome."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace

import numpy as np

from riskset.data.arrays import Bools, Floats
from riskset.data.complete_cases import (
    BlankCheck,
    refuse_selective_blanks,
    refuse_selective_events,
    refuse_selective_times,
)
from riskset.data.errors import DataError, listing
from riskset.data.histories import join_histories
from riskset.data.outcome import Outcome
from riskset.data.table import Table
from riskset.formula.expressions import Expression
from riskset.formula.operations import as_frame
from riskset.formula.outcome import read_event, read_outcome, read_outcome_as_given, response_groups
from riskset.formula.parsing import Formula, ResponseFormula, SurvivalFormula
from riskset.formula.r_spelling import SPLITTING

_NO_DESIGN = (
    "This method needs the whole cohort. If only a sample was measured, use cox with design=. If "
    "values were lost, use imputed_cox."
)


def read_rows(
    formula: Formula,
    table: Table,
    columns: Iterable[str | None] = (),
    *,
    remedy: str = "",
    weights: str | None = None,
    competing: Iterable[Expression] = (),
    takes_design: bool = True,
) -> tuple[Table, Outcome]:
    """Drop the rows that lack anything which the formula or these columns need, with a warning.

    It ends with the ``remedy`` if any of the blanks are in a covariate. Blanks are refused if they
    depend on the event, or on a ``competing`` one, and the ``weights`` do not allow for that. The
    error then offers ``design=`` if the caller ``takes_design``.
    """
    blanks = find_blanks(table, formula.expressions, [*columns, weights])
    if blanks:
        if not table.any_of(blanks).all():
            _check_blanks(formula, table, blanks, weights, competing, takes_design)
        covariates = (name for e in formula.right.covariates for name in (e.text, *e.columns))
        table = table.where(table.without(blanks, remedy * any(n in blanks for n in covariates)))
    outcome = read_outcome(formula, table)
    check_known_in_advance(formula, table, outcome)
    return table, outcome


def known_outcomes(formula: SurvivalFormula, table: Table) -> Bools:
    """Mark the rows that have their times and event, unless losing the others would bias a fit."""
    no_event = formula.event.blank(table)
    times = find_blanks(table, [e for e in formula.outcome if e is not formula.event])
    no_time = table.any_of(times)
    known = ~(no_event | no_time)
    if known.all() or not known.any():
        return known
    event = np.zeros(len(table), dtype=bool)
    event[~no_event] = read_event(formula.event, table.where(~no_event))
    for name, blank in times.items():
        refuse_selective_times(name, blank[~no_event], event[~no_event])
    if no_event.any():
        exit_ = np.full(len(table), np.nan)
        exit_[~no_time] = table.numbers(
            formula.exit.evaluate(table.where(~no_time)), formula.exit.text
        )
        refuse_selective_events(formula.event.text, no_event, event, exit_)
    return known


def find_blanks(
    table: Table, expressions: Iterable[Expression], columns: Iterable[str | None] = ()
) -> dict[str, Bools]:
    """The rows with no value, for each column or expression that has some.

    An expression such as ``died_on.notna()`` answers for itself, in the rows that the rest leave.
    """
    own: dict[str, Expression] = {}
    plain: list[str] = []
    for expression in expressions:
        if expression.handles_blanks:
            own[expression.text] = expression
        else:
            plain += expression.columns
    blanks = table.blanks([*plain, *columns])
    if not own:
        return blanks
    left = ~table.any_of(blanks)
    for text, expression in own.items():
        if (blank := expression.blank(table) & left).any():
            blanks[text] = blank
    return blanks


def check_known_in_advance(formula: Formula, table: Table, outcome: Outcome) -> None:
    """Refuse a covariate made from the exit time, which predicts the outcome by being it."""
    if isinstance(formula, ResponseFormula):
        return
    starts = formula.entry.columns if formula.entry else ()
    ends = set(formula.exit.columns).difference(starts, formula.exit.subtracted)
    suspects = [e for e in formula.right.expressions if ends and ends <= set(e.columns)]
    for expression in suspects:
        if not _holds_throughout(expression, formula, table, outcome):
            raise DataError(
                f"{expression.text!r} uses the exit time {formula.exit.text!r}, which is not known "
                f"until follow-up ends, and would show an effect where there is none. {SPLITTING}"
            )


def _holds_throughout(
    expression: Expression, formula: SurvivalFormula, table: Table, outcome: Outcome
) -> bool:
    """Whether rows are split so that a function of time is the same at all their event times."""
    if outcome.entry is None or not formula.exit.is_column:
        return False
    times = np.append(np.unique(outcome.exit[outcome.event]), np.inf)
    first = times[np.searchsorted(times, outcome.entry, side="right")]
    exit_ = table.column(formula.exit.text)
    earlier = table.frame.assign(**{formula.exit.text: exit_.mask(first < outcome.exit, first)})
    at_exit, at_first = (as_frame(expression.term(t)) for t in (table, table.holding(earlier)))
    return bool((at_exit.to_numpy() == at_first.to_numpy()).all())


def _check_blanks(
    formula: Formula,
    table: Table,
    blanks: dict[str, Bools],
    weights: str | None,
    competing: Iterable[Expression],
    takes_design: bool,
) -> None:
    """A row with no weight is outside the user's sample, whatever else it lacks."""
    known = ~table.blank([] if weights is None else [weights])
    if isinstance(formula, ResponseFormula):
        known &= ~formula.response.blank(table)
    else:
        known[known] = known_outcomes(formula, table.where(known))
    rows, left = table.where(known), {n: b[known] for n, b in blanks.items() if b[known].any()}
    if not left:
        return
    weight = None if weights is None else rows.numbers(rows.column(weights), weights)
    if isinstance(formula, ResponseFormula):
        _check_blanks_by_response(formula, rows, left, weight)
        return
    outcome = read_outcome_as_given(formula, rows)
    remedy = "" if takes_design else _NO_DESIGN
    for event in (outcome.event, *(e.evaluate(rows).to_numpy(bool) for e in competing)):
        own = replace(outcome, event=event)
        refuse_selective_blanks(
            rows, own, left, formula.right.columns, weight=weight, remedy=remedy
        )


def _check_blanks_by_response(
    formula: ResponseFormula, rows: Table, blanks: dict[str, Bools], weight: Floats | None
) -> None:
    blank = rows.any_of(blanks)
    for name, having in response_groups(formula.response, rows).items():
        outcome = Outcome(None, np.ones(len(rows)), having)
        if BlankCheck(rows, outcome, formula.right.columns, weight).bias(blank, tests=2) != 1:
            raise DataError(
                f"The blanks in {listing(blanks)} depend on the outcome: they are in "
                f"{blank[having].mean():.0%} of the rows with {name} and "
                f"{blank[~having].mean():.0%} of the others, so dropping them would bias the fit. "
                "If only a sample was measured, describe it with design=, as in "
                'rs.design.case_cohort("subcohort", outcome="Surv(time, event)"). To fit the '
                f"complete rows as they are, pass data.dropna(subset={list(blanks)[:5]})."
            )


def read_people(
    formula: SurvivalFormula,
    table: Table,
    blanks: Mapping[str, Bools],
    id: str | None,
    fixed: Sequence[str],
) -> tuple[Table, Outcome, dict[str, Bools]]:
    """Everyone whose outcome is known, and the ``blanks`` that remain among them.

    The caller judges the blanks, and drops those people. Rows are joined first, so that a blank in
    one cannot cut follow-up short. They must agree in the formula's columns and the ``fixed`` ones.
    """
    if table.any_of(blanks).all():
        table.without(blanks)  # which refuses
    people = table.where(known_outcomes(formula, table) & ~table.blank([id] if id else []))
    outcome = read_outcome(formula, people)
    if id is not None:
        people, outcome = join_histories(people, outcome, id, [*formula.right.columns, *fixed])
    rows = table.positions.get_indexer(people.positions)
    return people, outcome, {name: own[rows] for name, own in blanks.items() if own[rows].any()}
