"""The linear predictor: how a person's covariates become a combination of the coefficients."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from riskset.data.arrays import Floats
from riskset.data.table import Table
from riskset.formula.covariates import Coding
from riskset.formula.new_people import People
from riskset.inference.coefficients import Coefficients


@dataclass(frozen=True)
class LinearPredictor:
    """x'β plus any offset. A model with smooth terms overrides `rows`.

    Attributes
    ----------
    tables
        The rows that were fitted: one table, or one for each imputation or centre.
    intercept
        Whether the first term is an intercept, which the coding does not have.
    """

    coding: Coding
    coefficients: Coefficients
    tables: Sequence[Table]
    intercept: bool = False

    def rows(self, people: People) -> Floats:
        """Each person's combination of the coefficients, without the offset."""
        return np.column_stack([np.ones(len(people)), people.x]) if self.intercept else people.x

    def values(self, people: People) -> Floats:
        """Each person's estimate."""
        return self.coefficients.mean(self.rows(people)) + people.offset

    def tables_with(self, column: str) -> Sequence[Table]:
        """The rows that show a column's distribution in the cohort."""
        return self.tables

    def weights_and_events(self, table: Table) -> tuple[Floats, Any]:
        """How much of the cohort each fitted row stands for, and its events."""
        return table.weight, table.event

    def refuse_unidentified(self, column: str) -> None:
        """Raise if the fit cannot tell this column's effect from others', as few models do."""

    def hypotheses(self) -> dict[str, Floats]:
        """For each term of the formula, the combinations that are zero if it has no effect."""
        terms = self.coefficients.terms[int(self.intercept) :]
        return {name: terms[list(columns)] for name, columns in self.coding.groups.items()}
