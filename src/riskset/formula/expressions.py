"""One part of a formula: a column's name, or Python code on columns."""

import ast
import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import Any, Self

import numpy as np
import pandas as pd

from riskset.data.arrays import Bools
from riskset.data.dtypes import plain_column
from riskset.data.errors import DataError
from riskset.data.table import Table
from riskset.formula.evaluation import Evaluator
from riskset.formula.factors import values_of
from riskset.formula.limits import as_written
from riskset.formula.operations import (
    FUNCTIONS,
    LEARNING,
    SEE_BLANKS,
    blanks_of,
    columns_in,
    is_module,
    is_row_by_row,
    last_name,
    shape_of,
)
from riskset.formula.r_spelling import unknown_function
from riskset.formula.summaries import SCALINGS, STATISTICS


@dataclass(frozen=True)
class Names:
    """Python identifiers standing in for the column names that a formula put in backticks.

    Formulaic's own stand-ins fail on keywords, and flchain has a column named ``lambda``.
    """

    columns: Mapping[str, str]

    def restore(self, text: str) -> str:
        """Put the users' names back."""
        text = as_written(text)
        if not self.columns:
            return text
        return re.sub(r"_quoted\d+_", lambda found: self.columns.get(found[0], found[0]), text)


@dataclass(frozen=True)
class Expression:
    """A column's name, or Python code on columns such as ``status == 2``."""

    code: str
    columns: tuple[str, ...]
    names: Names

    @classmethod
    def of(cls, code: str, names: Names) -> Self:
        """Check the code, and find the columns that it reads."""
        tree = _parsed(code)
        text = names.restore(code)
        for node in ast.walk(tree):
            _check_node(node, text)
        return cls(code, tuple(dict.fromkeys(map(names.restore, columns_in(tree)))), names)

    @cached_property
    def text(self) -> str:
        """The expression as the user would recognise it."""
        return self.names.restore(self.code)

    @cached_property
    def is_column(self) -> bool:
        """Whether the expression is only a column's name."""
        return self.columns == (self.text,)

    @cached_property
    def subtracted(self) -> tuple[str, ...]:
        """The columns on the right of a minus sign, such as ``start`` in ``end - start``."""
        nodes = [] if self.is_column else ast.walk(_parsed(self.code))
        rights = [n.right for n in nodes if isinstance(n, ast.BinOp) and isinstance(n.op, ast.Sub)]
        return tuple(self.names.restore(name) for right in rights for name in columns_in(right))

    @property
    def handles_blanks(self) -> bool:
        """Whether it may have a value where a column is blank, or none where no column is."""
        return not self.is_column and _handles_blanks(self.code)

    @cached_property
    def learns(self) -> bool:
        """Whether it learns anything from a whole column, such as knots or a median."""
        return bool(self._whole_column_calls)

    @cached_property
    def counts_people(self) -> bool:
        """Whether its values depend on how many people each row stands for, as a mean does."""
        return not self._whole_column_calls.isdisjoint({*STATISTICS, *SCALINGS, "quantile_groups"})

    @property
    def _whole_column_calls(self) -> set[str]:
        nodes = [] if self.is_column else ast.walk(_parsed(self.code))
        calls = [node for node in nodes if isinstance(node, ast.Call) and columns_in(node)]
        whole = [call for call in calls if last_name(call) in LEARNING or not is_row_by_row(call)]
        return {last_name(call).removeprefix("nan") for call in whole}

    def term(self, table: Table) -> Any:
        """What it computes: a column, a factor, or the several columns of a spline."""
        if self.is_column:
            return table.column(self.text)
        try:
            with np.errstate(all="ignore"):
                value = Evaluator(table, self.names.restore).value(_parsed(self.code))
                if np.isscalar(value):
                    value = pd.Series(value, index=table.positions)
                rows, _ = shape_of(value)
        except DataError:
            raise
        except Exception as error:
            self._blame_text(table)
            reason = self.names.restore(str(error).split("\n")[0])
            raise DataError(f"Could not compute {self.text!r}: {reason}") from error
        if rows != len(table):
            raise DataError(f"{self.text!r} does not give one value for each row.")
        return plain_column(value) if isinstance(value, pd.Series) else value

    def evaluate(self, table: Table) -> pd.Series:
        """The expression's one value in each row."""
        value = values_of(self.term(table))
        if not isinstance(value, pd.Series):
            raise DataError(f"{self.text!r} gives several columns, where one is needed.")
        return value

    def blank(self, table: Table) -> Bools:
        """The rows in which it has no value."""
        if self.handles_blanks and len(table):
            return np.asarray(blanks_of(self.term(table)), dtype=bool)
        return table.blank(self.columns)

    def _blame_text(self, table: Table) -> None:
        """Name the cell, if a column of numbers was read as text."""
        for name in self.columns:
            column = table.column(name)
            if column.dtype != object:
                continue
            dotted = column.dropna().astype(str).str.replace(",", ".")
            if pd.to_numeric(dotted, errors="coerce").notna().any():
                raise table.text_error(column, name)


def columns_of(expressions: Iterable[Expression]) -> list[str]:
    """The columns that any of the expressions reads, each once."""
    return list(dict.fromkeys(name for e in expressions for name in e.columns))


@lru_cache(maxsize=256)
def _parsed(code: str) -> ast.expr:
    return ast.parse(code, mode="eval").body


@lru_cache(maxsize=256)
def _handles_blanks(code: str) -> bool:
    return any(
        isinstance(node, ast.BitAnd | ast.BitOr)
        or (isinstance(node, ast.Call) and last_name(node) in {*SEE_BLANKS, "map"})
        for node in ast.walk(_parsed(code))
    )


def _check_node(node: ast.AST, text: str) -> None:
    match node:
        case ast.Call(ast.Name("offset")):
            raise DataError("offset() must be a term by itself, with one argument.")
        case ast.Call(ast.Name(name)) if name not in FUNCTIONS:
            raise unknown_function(name)
        case ast.BitXor():
            raise DataError(f"{text!r} has ^, which is no power in Python. Write **.")
        case ast.IfExp():
            raise unknown_function("ifelse")
        case ast.Attribute(ast.Name() as owner, name) if not is_module(owner):
            if name not in dir(pd.Series):
                raise DataError(f"Put backticks around a name with a dot: `{ast.unparse(node)}`.")
