"""Reading TeX. Whatever is not understood is an error."""

import re
import unicodedata
from collections.abc import Collection
from dataclasses import replace
from typing import NoReturn

from riskset._book.publish.editions.maths import symbols
from riskset._book.publish.editions.maths.tree import (
    Accent,
    Atom,
    Bracketed,
    Formula,
    Fraction,
    Grid,
    Role,
    Root,
    Row,
    Scripts,
    Space,
    Underbrace,
)
from riskset.data.errors import DataError

_TOKEN = re.compile(r"\s*(\\[a-zA-Z]+|\\.|\S)", re.DOTALL)
_REST_OF_NUMBER = re.compile(r"\d*(?:\.\d+)?")
_WORDS = re.compile(r"\s*\{((?:[^{}\\$]|\\[%&_#])*)\}")
_END = ""
_ENDS_OF_CELL = ("&", "\\\\")
_ATOMS: list[tuple[dict[str, str], Role]] = [
    (symbols.LETTERS, "letter"),
    (symbols.UPRIGHT | symbols.BARS, "upright"),
    (symbols.OPERATORS, "operator"),
    (symbols.OPENING, "opening"),
    (symbols.CLOSING, "closing"),
    (symbols.LARGE, "large"),
    ({name: name[1:] for name in symbols.FUNCTIONS}, "function"),
    ({name: name[1:] for name in symbols.FUNCTIONS_WITH_LIMITS}, "function with limits"),
]


def parse(tex: str) -> Formula:
    """The tree of a formula."""
    reader = _Reader(" ".join(tex.split()))
    rows = reader.rows(_END)
    if len(rows) == 1 and len(rows[0]) == 1:
        return rows[0][0]
    return Grid(rows, "aligned")


class _Reader:
    def __init__(self, tex: str) -> None:
        self._tex, self._at = tex, 0

    def rows(self, end: str) -> tuple[tuple[Row, ...], ...]:
        """Cells split by ampersands, in rows split by double backslashes."""
        rows: list[list[Row]] = [[]]
        while True:
            rows[-1].append(self._row({*_ENDS_OF_CELL, end}))
            token = self._take()
            if token == end:
                break
            if token == "\\\\":
                if self._tex.startswith("[", self._at):
                    self._refuse("The editions cannot set extra space between lines")
                rows.append([])
        if len(rows) > 1 and rows[-1] == [Row(())]:
            rows.pop()
        return tuple(tuple(row) for row in rows)

    def _row(self, ends: Collection[str]) -> Row:
        parts = []
        while self._peek() not in ends:
            parts.append(self._with_scripts())
        return Row(tuple(parts))

    def _with_scripts(self) -> Formula:
        base = Row(()) if self._peek() in ("_", "^") else self._part()
        if isinstance(base, Atom) and base.role == "number":
            base = replace(base, text=base.text + self._match(_REST_OF_NUMBER)[0])
        scripts: dict[str, Formula] = {}
        while (sign := self._peek()) in ("_", "^"):
            if sign in scripts:
                self._refuse(f"One symbol has {sign} twice")
            self._take()
            scripts[sign] = self._part()
        return Scripts(base, scripts.get("_"), scripts.get("^")) if scripts else base

    def _part(self) -> Formula:
        """One symbol, one group in braces, or one command with its arguments."""
        token = self._take()
        if token == "{":
            group = self._row({"}"})
            self._take()
            return group
        if token in symbols.SPACES:
            return Space(symbols.SPACES[token])
        if token in symbols.ACCENTS:
            return Accent(self._part(), symbols.ACCENTS[token])
        if (size := re.sub("[lr]$", "", token)) in symbols.SIZES:
            return replace(self._bracket(), height=symbols.SIZES[size])
        return self._atom(token) or self._command(token)

    def _atom(self, token: str) -> Atom | None:
        for table, role in _ATOMS:
            if token in table:
                return Atom(table[token], role)
        if token.isdecimal():
            return Atom(token, "number")
        return Atom(token, "letter") if token.isalpha() else None

    def _command(self, token: str) -> Formula:
        match token:
            case r"\frac" | r"\tfrac":
                return Fraction(self._part(), self._part(), small=token == r"\tfrac")
            case r"\sqrt" if self._peek() == "[":
                self._refuse("The editions can set only square roots")
            case r"\sqrt":
                return Root(self._part())
            case r"\text" | r"\textrm":
                return Atom(self._words(), "text")
            case r"\mathrm":
                return Atom(self._words().replace(" ", ""), "text")
            case r"\operatorname":
                return Atom(self._words(), "function")
            case r"\mathbf":
                return Atom("".join(map(self._bold, self._words().replace(" ", ""))), "upright")
            case r"\underbrace":
                return self._underbrace()
            case r"\left":
                return self._bracketed()
            case r"\begin":
                return self._environment()
            case "" | "}" | "&" | "_" | "^" | "\\\\" | r"\right" | r"\end":
                self._refuse(f"{token or 'The end'} is out of place")
        self._refuse(f"The editions do not know the TeX command {token}")

    def _underbrace(self) -> Underbrace:
        body = self._part()
        if self._peek() != "_":
            return Underbrace(body, Row(()))
        self._take()
        return Underbrace(body, self._part())

    def _bracketed(self) -> Bracketed:
        left = self._bracket()
        body = self._row({r"\right"})
        self._take()
        return Bracketed(left.text, body, self._bracket().text)

    def _bracket(self) -> Atom:
        token = self._take()
        if token == ".":
            return Atom("", "upright")
        atom = self._atom(token)
        if atom is None or token not in symbols.OPENING | symbols.CLOSING | symbols.BARS:
            self._refuse(f"{token or 'The end'} is not a bracket")
        return atom

    def _environment(self) -> Formula:
        name = self._words()
        if name not in symbols.ENVIRONMENTS:
            self._refuse(f"The editions do not know the TeX environment {name}")
        rows = self.rows(r"\end")
        if self._words() != name:
            self._refuse(f"The environment {name} does not end")
        if name in ("aligned", "split"):
            # Sphinx wraps a split round any formula of several lines, aligned ones included.
            alone = len(rows) == 1 and len(rows[0]) == 1
            return rows[0][0] if alone else Grid(rows, "aligned")
        left, right = symbols.ENVIRONMENTS[name]
        return Bracketed(left, Grid(rows, "left" if name == "cases" else "center"), right)

    def _bold(self, letter: str) -> str:
        name = re.sub("LATIN |LETTER ", "", unicodedata.name(letter))
        try:
            return unicodedata.lookup(f"MATHEMATICAL BOLD {name}")
        except KeyError:
            self._refuse(f"There is no bold {letter}")

    def _words(self) -> str:
        return self._match(_WORDS)[1].replace("\\", "").replace("~", " ")

    def _match(self, pattern: re.Pattern[str]) -> re.Match[str]:
        found = pattern.match(self._tex, self._at)
        if found is None:
            self._refuse(f"Plain words in braces must follow {self._tex[: self._at].split()[-1]}")
        self._at = found.end()
        return found

    def _peek(self) -> str:
        found = _TOKEN.match(self._tex, self._at)
        return found[1] if found else _END

    def _take(self) -> str:
        return self._match(_TOKEN)[1] if self._peek() else _END

    def _refuse(self, fault: str) -> NoReturn:
        raise DataError(f"{fault}, in the formula: {self._tex}")
