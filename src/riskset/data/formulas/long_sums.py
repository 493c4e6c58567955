"""Bracketing a long sum, such as a risk score, so that Python's recursive tools can read it.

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
