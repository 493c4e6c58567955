"""Reading a table as one row a person, for methods whose covariates are fixed at entry."""

from collections.abc import Mapping, Sequence

from riskset.data.arrays import Bools
from riskset.data.formulas.parsing import SurvivalFormula
from riskset.data.formulas.rows import known_outcomes
from riskset.data.histories import join_histories
from riskset.data.outcome import Outcome
from riskset.data.surv import read_outcome
from riskset.data.table import Table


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
