"""The largest formula that is read, and keeping a long sum within Python's recursion limit.

A sum of n operands parses to a tree that is n deep. Runs of them are put inside a function that
does nothing, which keeps the tree shallow. `as_written` takes it out of any text that is shown.
"""

import ast
import io
import keyword
import re
import tokenize
from collections.abc import Callable
from functools import reduce
from typing import Any, TypeVar

from formulaic.parser import DefaultFormulaParser, DefaultOperatorResolver
from formulaic.parser.types import Operator

from riskset.data.errors import DataError

MOST_CHARACTERS = 200_000
MOST_TERMS = 5_000  # once * and ** are expanded
MOST_COEFFICIENTS = 10_000
MOST_CROSSED = 8  # categorical factors in one term

RUN = "_run_"

_OPEN, _CLOSE = f"{RUN}(", f", {RUN}=0)"
_LONGEST = 20  # operands in a run
_TIGHTER = ("*", "/", "//", "%", "@", "**", ".", "~")  # than + and -

T = TypeVar("T")


def run(value: Any, **_: Any) -> Any:
    """The function around a run. Its keyword marks the end, for `as_written`."""
    return value


def as_written(code: str) -> str:
    """Code with its runs taken apart."""
    if _OPEN not in code:
        return code
    code = code.replace(f"{_OPEN}0 + ", "").replace(f"+ {_OPEN}0 - ", "- ")
    return code.replace(_OPEN, "").replace(_CLOSE, "")


def with_runs(code: str) -> str:
    """Code in which no sum has many operands. It works on words, since parsing could fail."""
    if len(re.findall("[-+]", code)) < 2 * _LONGEST:
        return code
    levels = [_Level()]
    for token in tokenize.generate_tokens(io.StringIO(f"({code})").readline):
        if token.string in ("(", "[", "{"):
            levels.append(_Level([token.string]))
        elif token.string in (")", "]", "}") and len(levels) > 1:
            inside = levels.pop().text()
            levels[-1].operand.append(inside + token.string)
        elif token.string.strip():
            levels[-1].add(token)
    return levels[0].text()


def joined_in_runs(operator: ast.operator, sides: list[ast.expr]) -> ast.expr:
    """The same for the operands of ``and`` or ``or``, which parse to a flat list."""

    def join(parts: list[ast.expr]) -> ast.expr:
        return reduce(lambda left, right: ast.BinOp(left, operator, right), parts)

    def enclose(parts: list[ast.expr]) -> ast.expr:
        end = ast.keyword(RUN, ast.Constant(0))
        return ast.Call(ast.Name(RUN, ast.Load()), [join(parts)], [end])

    return join(_shortened(sides, enclose))


def _shortened(parts: list[T], enclose: Callable[[list[T]], T]) -> list[T]:
    while len(parts) > 2 * _LONGEST:
        starts = range(0, len(parts) - 1, _LONGEST)  # so that no run has only one
        ends = [*starts[1:], len(parts)]
        parts = [enclose(parts[start:end]) for start, end in zip(starts, ends, strict=True)]
    return parts


class _Level:
    """The words within one pair of brackets, read from the left."""

    def __init__(self, done: list[str] | None = None) -> None:
        self.done = done or []
        self.signed: list[str] = []
        self.sign = "+"
        self.operand: list[str] = []

    def add(self, token: tokenize.TokenInfo) -> None:
        word = token.string
        if word in ("+", "-"):
            if not self.operand or self.operand[-1] in (*_TIGHTER, "+", "-"):
                self.operand.append(word)  # a sign, as in a * -1
            else:
                self._end_operand()
                self.sign = word
        elif keyword.iskeyword(word) or (token.type == tokenize.OP and word not in _TIGHTER):
            self._end_sum()
            self.done.append(word)
        else:
            self.operand.append(word)

    def text(self) -> str:
        self._end_sum()
        return " ".join(self.done)

    def _end_operand(self) -> None:
        self.signed.append(" ".join([self.sign, *self.operand]))
        self.sign, self.operand = "+", []

    def _end_sum(self) -> None:
        self._end_operand()
        parts = _shortened(self.signed, lambda own: f"+ {_OPEN}0 {' '.join(own)}{_CLOSE}")
        self.done.append(" ".join(parts).removeprefix("+"))
        self.signed = []


def check_terms(count: int) -> None:
    """Refuse more terms than the limit."""
    if count > MOST_TERMS:
        raise DataError(
            f"The formula has more than {MOST_TERMS:,} terms once any * and ** are expanded, which "
            "is the limit. Cross fewer factors, or lower the power. To try many exposures one at "
            "a time, use scan."
        )


class _Bounded(DefaultOperatorResolver):  # type: ignore[misc]
    """Formulaic's operators, of which none may give more terms than the limit."""

    @property
    def operators(self) -> list[Any]:
        return [
            operator if operator.structural or operator.arity != 2 else _bounded(operator)
            for operator in super().operators
        ]


def _bounded(operator: Any) -> Any:
    def to_terms(left: Any, right: Any) -> Any:
        if operator.symbol in ("**", "^"):
            return _power(left, right, operator.to_terms)
        crosses = operator.symbol in (":", "*")
        terms = _crossed(left, right) if crosses else operator.to_terms(left, right)
        if operator.symbol == "*":
            terms = left | right | terms
        check_terms(len(terms) - 1)  # one may be the intercept
        return terms

    return Operator(
        operator.symbol,
        arity=2,
        precedence=operator.precedence,
        associativity=operator.associativity,
        to_terms=to_terms,
    )


def _crossed(left: Any, right: Any) -> Any:
    products: dict[Any, None] = {}
    for first in left:
        products.update(dict.fromkeys(first * second for second in right))
        check_terms(len(products))
    return type(left)(products)


def _power(terms: Any, power: Any, plainly: Callable[..., Any]) -> Any:
    """One crossing at a time. Formulaic would list every tuple, before it dropped the repeats."""
    written = str(next(iter(power), ""))
    if not written.isdecimal() or int(written) < 2:
        return plainly(terms, power)
    result = terms
    for _ in range(min(int(written), len(terms)) - 1):
        result = _crossed(result, terms)
    return result


PARSER = DefaultFormulaParser(operator_resolver=_Bounded())
