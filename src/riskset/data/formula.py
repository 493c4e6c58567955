"""Survival formulas: formulaic parses them, and this module reads ``Surv`` and ``strata``."""

import ast
import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from functools import lru_cache
from itertools import pairwise
from typing import Any

import formulaic
import numpy as np
import pandas as pd
from formulaic.errors import FormulaicError
from formulaic.parser.algos import tokenize
from formulaic.transforms import TRANSFORMS

from riskset.data.errors import DataError
from riskset.data.table import Table

_EXAMPLE = '"Surv(time, event) ~ age + C(stage)"'
_MODULES = {"np", "contr"}
FUNCTIONS = {**TRANSFORMS, "abs": np.abs, "sqrt": np.sqrt}
_SMOOTHS = ("rw1", "rw2", "iid")
_HINTS = {
    "cluster": 'Pass cluster="column" as an argument instead.',
    "factor": "Write C(column).",
    "ns": "Write cr(column, df=3, constraints='center') for a natural spline.",
    **dict.fromkeys(_SMOOTHS, "It works in piecewise_cox, as a term by itself with one argument."),
}


@dataclass(frozen=True)
class Names:
    """Python identifiers standing in for the column names that a formula put in backticks.

    Formulaic's own stand-ins fail on keywords, and flchain has a column named ``lambda``.
    """

    columns: Mapping[str, str]

    def restore(self, text: str) -> str:
        """Put the users' names back."""
        return re.sub(r"_quoted\d+_", lambda found: self.columns.get(found[0], found[0]), text)

    def environment(self, table: Table, columns: Iterable[str]) -> dict[str, pd.Series]:
        """These columns, under their own names and under their stand-ins."""
        found = {name: table.column(name) for name in columns}
        return found | {alias: found[c] for alias, c in self.columns.items() if c in found}


@dataclass(frozen=True)
class Expression:
    """A column's name, or Python code on columns such as ``status == 2``."""

    code: str
    columns: tuple[str, ...]
    names: Names

    @property
    def text(self) -> str:
        """The expression as the user would recognise it."""
        return self.names.restore(self.code)

    @property
    def is_column(self) -> bool:
        """Whether the expression is only a column's name."""
        return self.columns == (self.text,)

    def bare(self) -> "Expression":
        """The expression inside a ``C(...)``, or else the expression itself."""
        call = None if self.is_column else ast.parse(self.code, mode="eval").body
        if isinstance(call, ast.Call) and ast.unparse(call.func) == "C" and call.args:
            return _expression(ast.unparse(call.args[0]), self.names)
        return self

    def evaluate(self, table: Table) -> pd.Series:
        """The expression's value in each row."""
        self.check_sums(table)
        return self._compute(table)

    def _compute(self, table: Table) -> pd.Series:
        if self.is_column:
            return table.column(self.text)
        try:
            with np.errstate(all="ignore"):
                values = eval(self.code, FUNCTIONS | self.names.environment(table, self.columns))
            return pd.Series(values, index=table.frame.index)
        except Exception as error:
            for name in self.columns:
                if not pd.api.types.is_numeric_dtype(column := table.column(name)):
                    table.numbers(column, name)
            raise DataError(f"Could not compute {self.text!r}: {error}") from error

    def check_sums(self, table: Table) -> None:
        """Refuse a sum of two true/false values, which NumPy would silently take for "or"."""
        if self.is_column or "+" not in self.code:
            return
        for node in ast.walk(ast.parse(self.code, mode="eval")):
            if isinstance(node, ast.BinOp) and isinstance(node.op, ast.Add):
                sides = [_expression(ast.unparse(n), self.names) for n in (node.left, node.right)]
                if all(side._compute(table).dtype == bool for side in sides):
                    a, b = (side.text for side in sides)
                    raise DataError(
                        f"{self.text!r} adds two true/false values. To count them write "
                        f"1 * ({a}) + ({b}); for either one write ({a}) | ({b})."
                    )


@dataclass(frozen=True)
class Terms:
    """The right side of a formula.

    Attributes
    ----------
    terms
        Formulaic's terms, without the intercept or a ``strata`` that interacts with nothing.
    factors
        Each factor of those terms, by its code.
    strata
        The arguments of every ``strata(...)``.
    smooths
        The kind and the argument of every ``rw1(...)``, ``rw2(...)`` and ``iid(...)``.
    """

    terms: tuple[Any, ...]
    factors: Mapping[str, Expression]
    strata: tuple[Expression, ...]
    names: Names
    smooths: tuple[tuple[str, Expression], ...] = ()

    @property
    def columns(self) -> list[str]:
        """The columns that the terms and strata read."""
        return _columns_of([*self.factors.values(), *self.strata, *(e for _, e in self.smooths)])

    def name_of(self, term: Any) -> str:
        """A term as the user would recognise it."""
        return self.names.restore(":".join(factor.expr for factor in term.factors))

    def only(self, terms: Iterable[Any]) -> "Terms":
        """Some of the terms, with the same strata."""
        kept = tuple(terms)
        used = {factor.expr for term in kept for factor in term.factors}
        factors = {code: factor for code, factor in self.factors.items() if code in used}
        return Terms(kept, factors, self.strata, self.names)


@dataclass(frozen=True)
class SurvivalFormula:
    """A parsed ``Surv(entry, exit, event) ~ terms``."""

    entry: Expression | None
    exit: Expression
    event: Expression
    right: Terms

    @property
    def outcome_columns(self) -> list[str]:
        """The columns that ``Surv(...)`` reads."""
        return _columns_of(e for e in (self.entry, self.exit, self.event) if e is not None)

    @property
    def columns(self) -> list[str]:
        """Every column that the formula reads."""
        return list(dict.fromkeys(self.outcome_columns + self.right.columns))


def parse_terms(terms: str) -> Terms:
    """Parse a right side alone, such as ``"x1 + log(x2)"``."""
    return _terms(*_parse(terms))


def parse_expression(code: str, columns: Iterable[Any]) -> Expression:
    """Parse an argument that is a column's name, or a comparison such as ``"status == 2"``."""
    if not isinstance(code, str) or code in list(columns) or not re.search("[=<>(]", code):
        return Expression(code, (code,), Names({}))
    (factor,) = parse_terms(f"I({code})").factors.values()
    return _expression(factor.code[2:-1], factor.names)


def parse_survival(formula: str, *, smooths: bool = False) -> SurvivalFormula:
    """Parse a formula whose left side is ``Surv(time, event)`` or ``Surv(entry, exit, event)``."""
    parsed, names = _parse(formula)
    left = [factor for term in getattr(parsed, "lhs", ()) for factor in term.factors]
    arguments = _arguments(left[0].expr, "Surv") if len(left) == 1 else None
    if arguments is None or len(arguments) not in (2, 3):
        raise DataError(
            "The formula must start with Surv(time, event) or Surv(entry, exit, event), "
            f"as in {_EXAMPLE}; got {formula!r}."
        )
    *entry, exit_, event = (_expression(code, names) for code in arguments)
    right = _terms(parsed.rhs, names, _SMOOTHS if smooths else ())
    return SurvivalFormula(entry[0] if entry else None, exit_, event, right)


def is_strata(term: Any) -> bool:
    """Whether a term is a ``strata(...)`` standing alone."""
    return len(term.factors) == 1 and term.factors[0].expr.startswith("strata(")


def _parse(formula: str) -> tuple[Any, Names]:
    if not isinstance(formula, str):
        raise DataError(f"The formula comes first, as a string such as {_EXAMPLE}.")
    return _parse_text(formula)


@lru_cache(maxsize=64)  # a simulation fits one formula many times
def _parse_text(formula: str) -> tuple[Any, Names]:
    quoted = dict.fromkeys(re.findall(r"`([^`]+)`", formula))
    aliases = {name: f"_quoted{i}_" for i, name in enumerate(quoted)}
    names = Names({alias: name for name, alias in aliases.items()})
    safe = re.sub(r"`([^`]+)`", lambda m: aliases[m[1]], formula)
    try:
        for term, operator in pairwise(tokenize(safe)):
            if operator.token in ("^", "**") and term.token != ")":  # it would be ignored
                raise DataError(
                    f"Write a power inside I(), as in I({names.restore(term.token)}**2)."
                )
        return formulaic.Formula(safe), names
    except (FormulaicError, SyntaxError) as error:
        reason = names.restore(str(error).split("\n")[0])
        raise DataError(
            f"Could not read the formula {formula!r}: {reason} Put backticks around a column "
            "name that has a space, a dot or a symbol, or is a Python keyword."
        ) from error


def _terms(right: Any, names: Names, kinds: Iterable[str] = ()) -> Terms:
    if not isinstance(right, formulaic.SimpleFormula):
        raise DataError("Join the terms with +, : or *; a formula here has no | part.")
    smooths = {
        term: (kind, _expression(arguments[0], names))
        for term in right
        for kind in kinds
        if term.degree == 1 and len(arguments := _arguments(str(term), kind) or []) == 1
    }
    terms = [term for term in right if term.degree > 0 and term not in smooths]
    interacting = {f.expr for term in terms if not is_strata(term) for f in term.factors}
    strata = [
        _expression(code, names)
        for expr in dict.fromkeys(f.expr for term in terms for f in term.factors)
        for code in _arguments(expr, "strata") or ()
    ]
    terms = [t for t in terms if not is_strata(t) or t.factors[0].expr in interacting]
    factors = {
        f.expr: Expression(f.expr, (names.restore(f.expr),), names)
        if f.eval_method.value == "lookup"
        else _expression(f.expr, names)
        for term in terms
        for f in term.factors
        if f.eval_method.value != "literal"
    }
    return Terms(tuple(terms), factors, tuple(strata), names, tuple(smooths.values()))


def _arguments(code: str, function: str) -> list[str] | None:
    """The positional arguments, if the code is a call of this function and has no others."""
    call = ast.parse(code, mode="eval").body if code.startswith(f"{function}(") else None
    if isinstance(call, ast.Call) and not call.keywords:
        return [ast.unparse(argument) for argument in call.args]
    return None


def _expression(code: str, names: Names) -> Expression:
    nodes = list(ast.walk(ast.parse(code, mode="eval")))
    called = [node.func for node in nodes if isinstance(node, ast.Call)]
    for node in nodes:
        if isinstance(node, ast.Name) and node in called and node.id not in (*FUNCTIONS, "strata"):
            hint = _HINTS.get(node.id, "Compute the column before the fit.")
            raise DataError(f"The formula has no function {node.id}(). {hint}")
        if isinstance(node, ast.BitXor):
            raise DataError(
                f"{names.restore(code)!r} has ^, which is no power in Python. Write **."
            )
        if (
            isinstance(node, ast.Attribute)
            and isinstance(node.value, ast.Name)
            and node.value.id not in _MODULES
            and node.attr not in dir(pd.Series)
        ):
            raise DataError(f"Put backticks around a name with a dot: `{ast.unparse(node)}`.")
    used = [n.id for n in nodes if isinstance(n, ast.Name) and n not in called]
    columns = dict.fromkeys(names.restore(name) for name in used if name not in _MODULES)
    return Expression(code, tuple(columns), names)


def _columns_of(expressions: Iterable[Expression]) -> list[str]:
    return list(dict.fromkeys(name for e in expressions for name in e.columns))
