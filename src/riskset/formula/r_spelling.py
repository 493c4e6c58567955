"""R's spellings inside a formula: those that are read as R reads them, and advice for the rest."""

import ast
import re
from functools import reduce

from riskset.data.errors import DataError
from riskset.formula.limits import joined_in_runs, with_runs

SPLITTING = (
    "For an effect that changes with time, split each person's follow-up into a row for each "
    'period with split_follow_up, and fit "Surv(start, stop, event) ~ x + x:C(period)".'
)
_FACTOR = "Write C(column)."
_SPLINE = "Write ns(column, df=3) for a natural spline."
_GROUPS = "For quartiles, write quantile_groups(column, 4)."
_FRAILTY = (
    "For a random effect, write iid(column) in piecewise_cox. To allow for it in the standard "
    'errors only, pass cluster="column" to cox.'
)
ADVICE = {
    "cluster": 'Pass cluster="column" as an argument instead.',
    "f": "For R-INLA's f(), write rw1(column), rw2(column) or iid(column), and give priors.",
    "tt": SPLITTING,
    "pspline": f"{_SPLINE} For a penalised one, write rw2(column) in piecewise_cox.",
    "relevel": "Write C(column, contr.treatment(level)).",
    "ifelse": "Write np.where(condition, yes, no).",
    "pmin": "Write np.minimum(a, b).",
    "pmax": "Write np.maximum(a, b).",
    "cut": "Write C(np.digitize(column, [50, 60], right=True)), or make a column with pd.cut. "
    + _GROUPS,
    "interaction": "Write C(a):C(b).",
    "c": "Write a list as [1, 2].",
    "sd": "Write column.std().",
    "quantile": "Write column.quantile(0.25).",
    "Q": "Put backticks around the column's name.",
    "is.na": "Write column.isna().",
    "as.numeric": "Write column.astype(float).",
    "as.integer": "Write column.astype(int).",
    "as.logical": "Write column != 0.",
    **{name: f"Write column.{name}()." for name in ("mean", "median", "min", "max")},
    **{name: f"Write np.{name}(column)." for name in ("floor", "round", "log1p", "sign")},
    **dict.fromkeys(["factor", "as.factor", "ordered", "as.character"], _FACTOR),
    **dict.fromkeys(["nsk", "s"], _SPLINE),
    **dict.fromkeys(["ntile", "qcut", "cut2", "xtile"], _GROUPS),
    **dict.fromkeys(["frailty", "frailty.gamma", "frailty.gaussian"], _FRAILTY),
    **dict.fromkeys(
        ["rw1", "rw2", "iid"],
        "It works in piecewise_cox and poisson, as a term by itself with one argument.",
    ),
}

_STRING = r"""("[^"]*"|'[^']*')"""
_DOTTED_CALL = re.compile(r"(?<![\w.])(\w+\.\w+)\(")
_OPERATORS = {
    "%in%": "Write column.isin([1, 2]).",
    "%%": "Write % for a remainder.",
    "%/%": "Write // for whole division.",
    "$": "Name the column alone.",
    "::": "Leave out the package's name.",
}
# Python's words bind as loosely as R's symbols do. Its own & and | bind tighter than ==.
_AS_WORDS = [
    (re.compile(r"&&?"), " and "),
    (re.compile(r"\|\|?"), " or "),
    (re.compile(r"!(?!=)"), " not "),
    (re.compile(r"\bTRUE\b"), "True"),
    (re.compile(r"\bFALSE\b"), "False"),
    (re.compile(r"\bBoundary\.knots\b"), "boundary_knots"),
]


def as_python(code: str) -> str:
    """Rewrite one term so that Python reads it as R would: ``a == 0 & b`` gains its brackets."""
    pieces = re.split(_STRING, code)
    for i in range(0, len(pieces), 2):  # the pieces between strings
        _refuse_what_only_r_has(pieces[i])
        for pattern, word in _AS_WORDS:
            pieces[i] = pattern.sub(word, pieces[i])
    tree = ast.parse(with_runs("".join(pieces).strip()).strip(), mode="eval")
    return ast.unparse(_AsSymbols().visit(tree))


def unknown_function(name: str) -> DataError:
    """The error for a function that formulas lack, with what to write instead."""
    advice = ADVICE.get(name, "Compute the column before the fit.")
    problem = f"The formula has no function {name}()."
    if name in ("rw1", "rw2", "iid"):
        problem = f"{name}() cannot stand there."
    return DataError(f"{problem} {advice}")


def _refuse_what_only_r_has(code: str) -> None:
    for name in _DOTTED_CALL.findall(code):
        if name in ADVICE:
            raise unknown_function(name)
    for operator, advice in _OPERATORS.items():
        if operator in code:
            raise DataError(f"The formula has no operator {operator}. {advice}")


class _AsSymbols(ast.NodeTransformer):
    """Turn and, or and not, which need one value, into the operators that work on columns."""

    def visit_BoolOp(self, node: ast.BoolOp) -> ast.expr:
        operator = ast.BitAnd() if isinstance(node.op, ast.And) else ast.BitOr()
        return joined_in_runs(operator, [self.visit(value) for value in node.values])

    def visit_Call(self, node: ast.Call) -> ast.AST:
        """Quote the type in ``x.astype(float)``, which would be taken for a column."""
        if isinstance(node.func, ast.Attribute) and node.func.attr == "astype":
            node.args = [ast.Constant(a.id) if isinstance(a, ast.Name) else a for a in node.args]
        return self.generic_visit(node)

    def visit_UnaryOp(self, node: ast.UnaryOp) -> ast.expr:
        operator = ast.Invert() if isinstance(node.op, ast.Not) else node.op
        return ast.UnaryOp(operator, self.visit(node.operand))

    def visit_Compare(self, node: ast.Compare) -> ast.expr:
        """Write ``a < b < c`` as two comparisons, and ``a in b`` as ``a.isin(b)``."""
        sides = [self.visit(side) for side in (node.left, *node.comparators)]
        pairs = [_comparison(sides[i], op, sides[i + 1]) for i, op in enumerate(node.ops)]
        return reduce(lambda left, right: ast.BinOp(left, ast.BitAnd(), right), pairs)


def _comparison(left: ast.expr, operator: ast.cmpop, right: ast.expr) -> ast.expr:
    if isinstance(operator, ast.Is | ast.IsNot):
        raise DataError("To test for a blank, write column.isna() or column.notna().")
    if not isinstance(operator, ast.In | ast.NotIn):
        return ast.Compare(left, [operator], [right])
    among = ast.Call(ast.Attribute(left, "isin", ast.Load()), [right], [])
    return among if isinstance(operator, ast.In) else ast.UnaryOp(ast.Invert(), among)
