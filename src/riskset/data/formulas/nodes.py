"""What the syntax of an expression says, before any table is seen."""

import ast
from functools import lru_cache
from types import CodeType

import numpy as np

from riskset.data.formulas.operations import MODULES, ROW_BY_ROW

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
