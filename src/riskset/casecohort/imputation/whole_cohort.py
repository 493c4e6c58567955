"""Whether a table is what a method that imputes takes it for: everyone, with blanks."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from riskset.casecohort.imputation.fillers import refuse_fillers
from riskset.data.errors import DataError
from riskset.data.formulas.expressions import Expression, columns_of
from riskset.data.histories import Histories
from riskset.data.missing import refuse_if_trimmed
from riskset.data.sample_alone import People, refuse_sample_alone
from riskset.data.table import Table

_ASSAYED = 0.25  # a column that is blank in more of the rows was measured on a sample


def require_whole_cohort(
    data: Any, table: Table, histories: Histories, expressions: Sequence[Expression]
) -> None:
    """Refuse a sample alone, fillers in these expressions, and exclusions on an assayed value."""
    _refuse_exclusions(data, table, columns_of(expressions))
    last = histories.last_row[histories.person] == np.arange(len(table))
    table, outcome = table.where(last), histories.outcome.where(last)
    people = People(data, table.positions.to_numpy(), outcome.exit, outcome.event)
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
