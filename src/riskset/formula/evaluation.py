"""Computing an expression on a table, so that it can be computed alike for a new person.

Most operations treat each row by itself. The rest look at a whole column: ``age.median()``, or the
knots of ``bs(age)``. What they find when a model is fitted goes into the table's `Memory`, and a
table of new people recalls it. They look at the cohort's people, as `summaries` gives them.
"""

import ast
import inspect
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from pandas.api.typing import SeriesGroupBy

from riskset.data.arrays import Floats
from riskset.data.dtypes import is_blank, is_text
from riskset.data.errors import DataError, listing
from riskset.data.memory import require_memory
from riskset.data.table import Memory, Table
from riskset.formula.labels import check_comparable
from riskset.formula.operations import (
    ACCESSORS,
    COMPARE,
    FUNCTIONS,
    LOOK_UP,
    MODULES,
    OPERATORS,
    SEE_BLANKS,
    blanked,
    bytecode_of,
    columns_in,
    is_row_by_row,
    last_name,
    logical,
    source_of,
)
from riskset.formula.summaries import (
    RELATIVE,
    SCALINGS,
    STATISTICS,
    UNWEIGHTED,
    cohort_rows,
    is_weighted,
    scaling,
    weighted_statistic,
)


class Evaluator:
    """Computes the nodes of an expression. ``restore`` gives the user's spelling of its code."""

    def __init__(self, table: Table, restore: Callable[[str], str]) -> None:
        self.table, self.restore = table, restore
        self._is_relative = False  # whether something like a rank has been computed

    def value(self, node: ast.expr) -> Any:
        """A Series with a value for each row, or anything else that a part of a term may be."""
        if isinstance(node, ast.Name):
            return self.table.column(self.restore(node.id))
        if not columns_in(node):
            return eval(bytecode_of(node), FUNCTIONS | MODULES)
        if is_row_by_row(node):
            return self._as_column(self._compute(node))
        return self._from_whole_columns(node)

    def _text(self, node: ast.AST) -> str:
        return self.restore(source_of(node))

    def _is_column(self, value: Any) -> bool:
        return isinstance(value, pd.Series) and len(value) == len(self.table)

    def _as_column(self, value: Any) -> Any:
        plain = type(value) is np.ndarray or isinstance(value, pd.api.extensions.ExtensionArray)
        if plain and value.shape == (len(self.table),):
            return pd.Series(value, index=self.table.positions)
        return value

    def _from_whole_columns(self, node: ast.expr, *, keep: bool = False) -> Any:
        """A summary is remembered. Something like a rank is not: a new person has none."""
        memory, text = self.table.memory, self._text(node)
        if text in memory.found:
            return memory.found[text]
        if memory.frozen:
            raise DataError(
                f"{text!r} depends on the other rows of the table, so it has no value for a new "
                "person. Compute it as a column before the fit."
            )
        value = self._afresh(node, self.table)
        if not keep and not self._is_summary(value):
            self._is_relative = True
            return value
        names = self._columns(node)
        if (cohort := cohort_rows(self.table, names)) is not self.table:
            value = self._afresh(node, cohort)
        if isinstance(value, float | np.ndarray) and np.any(pd.isna(value)):  # as from np.median
            value = self._afresh(node, cohort.where(~cohort.blank(names)))
        memory.found[text] = value
        return value

    def _columns(self, node: ast.expr) -> list[str]:
        return list(dict.fromkeys(map(self.restore, columns_in(node))))

    def _in_cohort(self, node: ast.expr, numbers: Floats) -> tuple[Floats, Floats]:
        """The cohort's known values of a node, and their weights. ``numbers`` are the table's."""
        rows = self.table if self._is_relative else cohort_rows(self.table, self._columns(node))
        if rows is not self.table:
            numbers = rows.numbers(Evaluator(rows, self.restore).value(node), self._text(node))
        known = np.isfinite(numbers)
        return numbers[known], rows.weight[known]

    def _is_summary(self, value: Any) -> bool:
        if isinstance(value, np.ndarray | pd.Series | pd.Index | list | tuple | dict):
            return np.asarray(value, dtype=object).shape[:1] != (len(self.table),)
        return bool(pd.api.types.is_scalar(value))

    def _afresh(self, node: ast.expr, table: Table) -> Any:
        inner = Evaluator(replace(table, memory=Memory(cohort=table.memory.cohort)), self.restore)
        if isinstance(node, ast.Name):
            return inner.value(node)
        return inner._as_column(inner._compute(node))

    def _compute(self, node: ast.expr) -> Any:
        match node:
            case ast.List(items) | ast.Tuple(items):
                return [self.value(item) for item in items]
            case ast.UnaryOp(op, operand):
                return self._operate(node, op, [operand])
            case ast.BinOp(left, op, right):
                return self._operate(node, op, [left, right])
            case ast.Compare(left, [op], [right]):
                sides = [self.value(left), self.value(right)]
                self._check_comparable(node, left, sides[0], [sides[1]], op)
                self._check_comparable(node, right, sides[1], [sides[0]], op)
                return self._keeping_blanks(OPERATORS[type(op)](*sides), sides)
            case ast.Attribute(owner, name):
                return getattr(self.value(owner), name)
            case ast.Subscript(owner, key):
                whole = self.value(owner)
                return whole[self.value(key)] if columns_in(key) else _subscript(whole, key)
            case ast.Call():
                return self._call(node)
        raise DataError(f"A formula cannot hold {self._text(node)!r}. Compute the column first.")

    def _operate(self, node: ast.expr, op: ast.AST, operands: list[ast.expr]) -> Any:
        sides, combine = [self.value(operand) for operand in operands], OPERATORS[type(op)]
        named = [(self._text(o), s) for o, s in zip(operands, sides, strict=True)]
        columns = [(text, side) for text, side in named if self._is_column(side)]
        if isinstance(op, ast.BitAnd | ast.BitOr | ast.Invert):
            masks_bits = any(type(side) is int for side in sides)
            if masks_bits or not columns:
                return combine(*sides)
            for text, side in columns:
                self._check_true_or_false(node, text, side)
            return logical(combine, *sides)
        if isinstance(op, ast.Add) and all(map(_is_text, sides)):
            return combine(*sides)
        for text, side in columns:
            if is_text(side):
                raise self.table.text_error(side, text)
        counted = [side.astype(int) if _is_truth(side) else side for side in sides]
        if isinstance(op, ast.Add) and all(map(_is_truth, sides)):
            (a, _), (b, _) = named
            raise DataError(
                f"{self._text(node)!r} adds two true/false values. To count them write "
                f"1 * ({a}) + ({b}); for either one write ({a}) | ({b})."
            )
        if isinstance(op, ast.Pow) and self._is_column(counted[0]):  # an integer's would overflow
            counted[0] = counted[0].astype(float)
        return self._keeping_blanks(combine(*counted), sides)

    def _call(self, node: ast.Call) -> Any:
        name, function, arguments = last_name(node), node.func, node.args
        call, sides = self._function(function)
        stateful = getattr(call, "__is_stateful_transform__", False)

        def read(argument: ast.expr) -> Any:
            is_the_column = not sides and argument in node.args[:1]
            if (name in LOOK_UP or stateful) and not is_the_column and columns_in(argument):
                return self._from_whole_columns(argument, keep=True)
            return self.value(argument)

        values = [read(argument) for argument in arguments]
        options = {str(keyword.arg): read(keyword.value) for keyword in node.keywords}
        if stateful:
            return self._transform(node, call, values, options)
        if name == "quantile_groups":
            numbers = self._finite(values[0], self._text(arguments[0]))
            cohort = partial(self._in_cohort, arguments[0], numbers)
            return call(self.table, self._text(node), numbers, cohort, *values[1:], **options)
        if not is_row_by_row(node) and self.table.standing is not None:
            return self._among_people(node, partial(call, *values), [*sides, *values], options)
        if name in COMPARE and sides and values and isinstance(function, ast.Attribute):
            others = list(values[0]) if name == "isin" else values[:1]
            self._check_comparable(node, function.value, sides[0], others, ast.Eq())
        if name in ("where", "mask") and values and self._is_column(values[0]):
            self._check_true_or_false(node, self._text(arguments[0]), values[0])
            chosen = self._as_column(call(values[0] == 1, *values[1:], **options))
            return self._keeping_blanks(chosen, values[:1])
        if name == "select" and values:
            return self._select(call, values, options)
        result = self._as_column(call(*values, **options))
        if name in SEE_BLANKS or not is_row_by_row(node):
            return result
        inputs = [*sides, *values, *options.values()]
        return self._keeping_blanks(result, inputs[:1] if name in LOOK_UP else inputs)

    def _among_people(self, node: ast.Call, call: Any, inputs: list[Any], options: Any) -> Any:
        """A call on whole columns, weighted if rows stand for different numbers of people."""
        name, table = last_name(node).removeprefix("nan"), self.table
        subject, *rest = inputs or [None]
        weighted = is_weighted(table)
        is_rows = isinstance(subject, pd.Series) and subject.index.dtype.kind == "i"
        if weighted and is_rows and name in STATISTICS:
            in_pandas = len(inputs) > len(node.args)
            with suppress(TypeError):  # an option that has no weighted form
                return weighted_statistic(name, subject, table, in_pandas, *rest, **options)
        result = self._as_column(call(**options))
        if name in RELATIVE:
            wrong = weighted or (name == "rank" and len(np.unique(table.person)) < len(table))
        else:
            of_rows = is_rows or isinstance(subject, SeriesGroupBy) or name in STATISTICS
            wrong = weighted and of_rows and name not in UNWEIGHTED and self._is_summary(result)
        if wrong:
            raise DataError(
                f"{self._text(node)!r} would describe these rows and not the cohort's people, for "
                "whom they stand unequally. Use a column's mean(), std(), median() or quantile(), "
                "or quantile_groups(column, 4), which allow for that. Otherwise compute it as a "
                "column before the fit."
            )
        return result

    def _function(self, function: ast.expr) -> tuple[Any, list[Any]]:
        """What is called, and in a list the column that it is a method of, if there is one."""
        if isinstance(function, ast.Name):
            return FUNCTIONS[function.id], []
        if not isinstance(function, ast.Attribute) or not columns_in(function):
            return self.value(function), []
        owner = self.value(function.value)
        method = getattr(owner, function.attr)
        if isinstance(function.value, ast.Attribute) and function.value.attr in ACCESSORS:
            owner = self.value(function.value.value)
        return method, [owner]

    def _select(self, call: Any, values: list[Any], options: dict[str, Any]) -> Any:
        """``np.select``, which is blank where a blank condition comes before the first true one."""
        conditions = values[0]
        chosen = call([condition == 1 for condition in conditions], *values[1:], **options)
        reached = [condition != 0 for condition in conditions]
        blank = np.select(reached, [condition.isna() for condition in conditions], False)
        return blanked(self._as_column(chosen), blank)

    def _transform(self, node: ast.Call, call: Any, values: list[Any], options: Any) -> Any:
        """A centring, polynomial or spline, which learns its state from the cohort's values."""
        column, *rest = values
        name, memory, text = self._text(node.args[0]), self.table.memory, self._text(node)
        numbers = self._finite(column, name)
        if text not in memory.found:
            if last_name(node) in ("bs", "cr", "cs", "cc", "ns", "rcs", "poly"):
                width = max([1, *(v for v in [*rest, *options.values()] if type(v) is int)])
                require_memory(5 * width * (len(numbers) + width), repr(text), "Use fewer columns.")
            state: dict[str, Any] = {}
            known, weight = self._in_cohort(node.args[0], numbers)
            learnt = call(known, *rest, **options, _state=state)
            memory.found[text] = state
            if last_name(node) in SCALINGS and (weight != 1).any():
                given = inspect.signature(call).bind(known, *rest, **options).arguments
                scaling(known, weight, state, given)
            elif np.array_equal(known, numbers):
                return learnt
        return call(numbers, *rest, **options, _state=memory.found[text])

    def _finite(self, column: pd.Series, name: str) -> Floats:
        numbers = self.table.numbers(column, name)
        self.table.refuse(np.isinf(numbers), f"{name!r} is infinite", "Correct those rows.")
        return numbers

    def _keeping_blanks(self, result: Any, inputs: list[Any]) -> Any:
        blanks = [is_blank(side) for side in inputs if self._is_column(side)]
        return blanked(result, np.any(blanks, axis=0)) if self._is_column(result) else result

    def _check_comparable(
        self, node: ast.expr, side: ast.expr, column: Any, others: list[Any], op: ast.cmpop
    ) -> None:
        if self._is_column(column) and not self.table.memory.frozen:
            unequal = isinstance(op, ast.NotEq)
            check_comparable(
                self.table, self._text(node), self._text(side), column, others, unequal
            )

    def _check_true_or_false(self, node: ast.expr, text: str, column: pd.Series) -> None:
        if column.dtype != bool and not column.dropna().isin([0, 1]).all():
            raise DataError(
                f"In {self._text(node)!r}, {text!r} must be true or false, and has the values "
                f"{listing(column.dropna().unique().tolist())}. Say which of them count, as in "
                f"({text} == ...)."
            )


def _subscript(whole: Any, key: ast.expr) -> Any:
    return eval(f"whole[{ast.unparse(key)}]", MODULES | {"whole": whole})


def _is_truth(value: Any) -> bool:
    return isinstance(value, pd.Series) and value.dtype == bool


def _is_text(value: Any) -> bool:
    return isinstance(value, str) or (isinstance(value, pd.Series) and is_text(value))
