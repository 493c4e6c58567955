"""The functions and operators of a formula. As in R, a blank stays blank."""

import ast
import operator
from collections.abc import Callable
from functools import lru_cache
from types import CodeType
from typing import Any

import numpy as np
import pandas as pd
from formulaic.transforms import TRANSFORMS
from formulaic.utils.stateful_transforms import stateful_transform

from riskset.data.dtypes import is_blank
from riskset.formula.factors import Categories, joined, values_of
from riskset.formula.limits import RUN, run
from riskset.formula.quantile_groups import quantile_groups
from riskset.formula.splines import ns, rcs


def _log(x: Any, base: float | None = None) -> Any:
    return np.log(x) if base is None else np.log(x) / np.log(base)


def _factor(data: Any, contrasts: Any = None, **options: Any) -> Categories:
    if not isinstance(values := values_of(data), pd.Series):
        raise ValueError("C() takes one column")
    return Categories(values, contrasts, **options)


def _strata(*columns: Any) -> Categories:
    return Categories(joined(*(_factor(column).values for column in columns)))


MODULES = {name: TRANSFORMS[name] for name in ("np", "contr")}
FUNCTIONS: dict[str, Any] = {
    **{name: f for name, f in TRANSFORMS.items() if name not in (*MODULES, "Q")},
    "C": _factor,
    "strata": _strata,
    "ns": stateful_transform(ns),
    "rcs": stateful_transform(rcs),
    "quantile_groups": quantile_groups,
    "log": _log,
    "abs": np.abs,
    "sqrt": np.sqrt,
    RUN: run,
}
LEARNING = frozenset(
    name
    for name, function in FUNCTIONS.items()
    if getattr(function, "__is_stateful_transform__", False) or function is quantile_groups
)
OPERATORS: dict[type[ast.AST], Callable[..., Any]] = {
    ast.Add: operator.add,
    ast.Sub: operator.sub,
    ast.Mult: operator.mul,
    ast.Div: operator.truediv,
    ast.FloorDiv: operator.floordiv,
    ast.Mod: operator.mod,
    ast.Pow: operator.pow,
    ast.USub: operator.neg,
    ast.UAdd: operator.pos,
    ast.BitAnd: operator.and_,
    ast.BitOr: operator.or_,
    ast.Invert: operator.invert,
    ast.Eq: operator.eq,
    ast.NotEq: operator.ne,
    ast.Lt: operator.lt,
    ast.LtE: operator.le,
    ast.Gt: operator.gt,
    ast.GtE: operator.ge,
}


def _words(text: str) -> frozenset[str]:
    return frozenset(text.split())


# Functions and methods, by their last name. These look at blanks, and say what becomes of them.
SEE_BLANKS = _words(
    "isna isnull notna notnull isnan isfinite isnat fillna combine_first nan_to_num fmin fmax "
    "replace where mask select"
)
# These take a table of values after the column. It is the same table for everyone.
LOOK_UP = _words("isin map digitize interp")
COMPARE = _words("eq ne isin")
# With NumPy's ufuncs and the .str and .dt accessors, all that treat each row by itself.
ROW_BY_ROW = SEE_BLANKS.union(
    LOOK_UP,
    FUNCTIONS.keys() - {"lag"},
    _words(
        "abs round around fix clip between astype array asarray to_numpy values copy float64 "
        "int64 sinc eq ne lt le gt ge add sub mul div truediv floordiv mod pow isclose"
    ),
)


def blanks_of(value: Any) -> Any:
    """Which rows are blank in a column, a factor, or the several columns of a spline."""
    if isinstance(column := values_of(value), pd.Series):
        return is_blank(column)
    return as_frame(value).isna().any(axis=1).to_numpy()


def as_frame(value: Any) -> pd.DataFrame:
    """Whatever a term computes, as one or more columns."""
    return pd.DataFrame(getattr(value, "__wrapped__", values_of(value))).reset_index(drop=True)


def shape_of(value: Any) -> tuple[int, int]:
    """The rows and columns that `as_frame` would give."""
    if isinstance(column := values_of(value), pd.Series):
        return len(column), 1
    rows, width = as_frame(value).shape
    return rows, width


def blanked(value: pd.Series, blank: Any) -> pd.Series:
    """The column with some rows made blank. True and false become 1 and 0, to make room."""
    if not np.any(blank):
        return value
    return (value.astype(float) if value.dtype == bool else value).mask(blank)


def logical(combine: Callable[..., Any], *sides: Any) -> pd.Series:
    """And, or, or not. False and a blank is false, and true or a blank is true."""
    if all(isinstance(side, pd.Series) and side.dtype == bool for side in sides):
        return combine(*sides)
    truths = [side.astype("boolean") if isinstance(side, pd.Series) else side for side in sides]
    result = combine(*truths)
    return blanked(result.fillna(False).astype(bool), result.isna().to_numpy())


ACCESSORS = ("str", "dt")

_NODES = 1024  # whose answers are kept, since a simulation fits one formula many times


@lru_cache(maxsize=_NODES)
def source_of(node: ast.AST) -> str:
    """A node as Python code."""
    return ast.unparse(node)


@lru_cache(maxsize=_NODES)
def bytecode_of(node: ast.AST) -> CodeType:
    """A node, ready for ``eval``."""
    return compile(source_of(node), "<string>", "eval")


@lru_cache(maxsize=_NODES)
def columns_in(node: ast.AST) -> tuple[str, ...]:
    """The names that stand for columns: not those that are called, nor the np of np.log."""
    if isinstance(node, ast.Name):
        return (node.id,)
    if isinstance(node, ast.Attribute) and is_module(node.value):
        return ()
    children = list(ast.iter_child_nodes(node))
    if isinstance(node, ast.Call) and isinstance(node.func, ast.Name):
        children.remove(node.func)
    return tuple(name for child in children for name in columns_in(child))


def is_module(node: ast.AST) -> bool:
    """Whether a node, followed by a dot, is ``np`` or ``contr``."""
    return isinstance(node, ast.Name) and node.id in MODULES


def last_name(node: ast.AST) -> str:
    """``log`` for ``np.log(x)``, and ``days`` for ``x.dt.days``."""
    node = node.func if isinstance(node, ast.Call) else node
    return str(getattr(node, "attr", getattr(node, "id", "")))


def is_row_by_row(node: ast.expr) -> bool:
    """Whether a node's own operation gives each row a value that the other rows cannot change."""
    if not isinstance(node, ast.Call | ast.Attribute | ast.Subscript):
        return True
    if isinstance(node, ast.Subscript):
        return isinstance(node.value, ast.Attribute) and node.value.attr == "str"
    name = last_name(node)
    named = node.func if isinstance(node, ast.Call) else node
    if isinstance(node, ast.Call) and any(k.arg in ("method", "limit") for k in node.keywords):
        return False
    if not isinstance(named, ast.Attribute):
        return name in ROW_BY_ROW
    owner = named.value
    if isinstance(owner, ast.Attribute) and owner.attr in ACCESSORS:
        return name not in ("cat", "get_dummies")
    if name in ("cat", "codes"):  # a column's categories are frozen, and those made later are not
        return isinstance(owner, ast.Name) or last_name(owner) == "cat"
    if is_module(owner) and isinstance(function := getattr(np, name, None), np.ufunc):
        return function.signature is None
    return name in ROW_BY_ROW or name in ACCESSORS
