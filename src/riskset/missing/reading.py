"""What every method that imputes asks of its table: the whole cohort, with true blanks."""

from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

from riskset.data.arrays import Floats
from riskset.data.errors import DataError, column_names, counted, listing
from riskset.data.histories import Histories
from riskset.data.table import Table
from riskset.data.whole_cohort import LastRows, refuse_if_trimmed, refuse_sample_alone
from riskset.formula.covariates import read_predictors
from riskset.formula.expressions import Expression, columns_of
from riskset.formula.parsing import SurvivalFormula, Terms, parse_terms
from riskset.formula.rows import find_blanks
from riskset.missing.fillers import refuse_fillers

FEWEST_MEASURED = 10


def parse_auxiliary(auxiliary: str | Sequence[str] | None, formula: SurvivalFormula) -> Terms:
    """Auxiliary variables given as terms, such as ``"x1 + log(x2)"``, or as a list of columns."""
    if not isinstance(auxiliary, str):
        auxiliary = " + ".join(f"`{name}`" for name in column_names("auxiliary", auxiliary))
    terms = parse_terms(auxiliary or "1")
    terms.refuse_offsets("auxiliary")
    if leaked := [name for name in terms.columns if name in formula.event.columns]:
        raise DataError(f"{listing(leaked)} is the outcome, and cannot be an auxiliary variable.")
    return terms


def read_auxiliary(terms: Terms, table: Table) -> Floats:
    """Their matrix, which may have no columns. They must be known for everyone."""
    for name, blank in find_blanks(table, terms.expressions).items():
        table.refuse(
            blank,
            f"The auxiliary variable {name!r} is missing",
            "It must be known for everyone. Leave it out or, unless it is itself being imputed, "
            f"give its blanks a value and mark them: I({name}.fillna(0)) + I({name}.isna()).",
        )
    return read_predictors(terms, table, optional=True).x


def require_measured(table: Table, columns: Iterable[str]) -> None:
    """Refuse a column that has blanks, and too few values from which to impute them."""
    for name, blank in table.blanks(columns).items():
        known = int(np.count_nonzero(~blank))
        if not known:
            raise DataError(
                f"{name!r} is blank for everyone, so it cannot be imputed. Check that it was read "
                "properly, or remove it from the formula."
            )
        if known < FEWEST_MEASURED:
            raise DataError(
                f"{name!r} is measured in only {counted(known, 'row')}, and imputing it needs at "
                f"least {FEWEST_MEASURED}. Remove it from the formula, or measure more people."
            )


_ASSAYED = 0.25  # a column that is blank in more of the rows was measured on a sample


def require_whole_cohort(
    data: Any, table: Table, histories: Histories, expressions: Sequence[Expression]
) -> None:
    """Refuse a sample alone, fillers in these expressions, and exclusions on an assayed value."""
    _refuse_exclusions(data, table, columns_of(expressions))
    last = histories.last_row[histories.person] == np.arange(len(table))
    table, outcome = table.where(last), histories.outcome.where(last)
    people = LastRows(data, table.positions.to_numpy(), outcome.exit, outcome.event)
    refuse_sample_alone(people, table.blank(columns_of(expressions)))
    refuse_fillers(expressions, table, people)


def _refuse_exclusions(data: Any, table: Table, columns: list[str]) -> None:
    assays = {n: blank for n, blank in table.blanks(columns).items() if blank.mean() > _ASSAYED}
    if not assays:
        return
    try:
        refuse_if_trimmed(data, ~Table.of(data, assays).blank(assays), assays)
    except DataError as error:
        raise DataError(f"{error} A design's subset needs a weighted fit, such as cox.") from None
