"""Survival formulas: formulaic parses them, and this module reads ``Surv``, strata and offsets."""

import ast
import re
from abc import ABC, abstractmethod
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from functools import lru_cache
from itertools import pairwise
from tokenize import TokenError
from typing import Any, TypeAlias

import formulaic
from formulaic.errors import FormulaicError
from formulaic.parser.algos import tokenize

from riskset.data.errors import DataError
from riskset.formula.expressions import Expression, Names, columns_of
from riskset.formula.limits import MOST_CHARACTERS, PARSER, check_terms
from riskset.formula.r_spelling import as_python

_EXAMPLE = '"Surv(time, event) ~ age + C(stage)"'
_KEPT = 256  # parsed formulas, since a simulation fits each many times
_SMOOTHS = ("rw1", "rw2", "iid")
_SURV_ARGUMENTS = ("time", "time2", "event")  # R's names for them
_NO_BAR = (
    "Join the terms with +, : or *; a formula here has no | part. For a random effect, write "
    "iid(column) in piecewise_cox or poisson."
)


def _parse_text(formula: str) -> tuple[Any, Names]:
    """Formulaic's formula, and the stand-ins that it has for names in backticks."""
    if len(formula) > MOST_CHARACTERS:
        raise DataError(
            f"The formula has {len(formula):,} characters, and the limit is {MOST_CHARACTERS:,}. "
            "Compute a long score as a column before the fit, or use fewer terms."
        )
    quoted = dict.fromkeys(re.findall(r"`([^`]+)`", formula))
    aliases = {name: f"_quoted{i}_" for i, name in enumerate(quoted)}
    names = Names({alias: name for name, alias in aliases.items()})
    safe = re.sub(r"`([^`]+)`", lambda m: aliases[m[1]], formula)
    try:
        tokens = list(tokenize(safe))
        _check_tokens(tokens, names)
        check_terms(len({t.token for t in tokens if t.kind.value in ("name", "python")}) - 1)
        text = " ".join(_rewritten(token, safe) for token in tokens)
        return formulaic.Formula(text, _parser=PARSER), names
    except (RecursionError, MemoryError) as error:  # Python's parser raises either
        raise DataError(
            "A term of the formula is nested too deeply to read. Compute it as a column before "
            "the fit."
        ) from error
    except (FormulaicError, SyntaxError, TokenError) as error:
        reason = names.restore(str(error).split("\n")[0])
        raise DataError(
            f"Could not read the formula {formula!r}: {reason} Put backticks around a column "
            "name that has a space, a dot or a symbol, or is a Python keyword."
        ) from error


def _rewritten(token: Any, formula: str) -> str:
    if token.kind.value == "python":
        code = as_python(token.token)
        return f"{{{code}}}" if formula[token.source_start] == "{" else code
    return "%in%" if (token.kind.value, token.token) == ("operator", "in") else str(token.token)


def _check_tokens(tokens: list[Any], names: Names) -> None:
    """Refuse arithmetic between the terms, which a formula would ignore or misread."""
    for before, token in pairwise(tokens):
        word, term = token.token, names.restore(before.token)
        if word in ("^", "**") and term != ")":
            raise DataError(f"Write a power inside I(), as in I({term}**2).")
        if word == ".":
            raise DataError(
                'A formula has no dot for "all other columns". Name them, as in '
                '"Surv(time, event) ~ " + " + ".join(columns).'
            )
        if token.kind.value == "operator" and word == "|":
            raise DataError(_NO_BAR)
        if token.kind.value == "operator" and set(word) & set("<>=!&"):
            raise DataError("Write a comparison inside I(), as in I(age > 60).")
        is_a_number = token.kind.value == "value" and term not in ("^", "**")
        if is_a_number and (word not in ("0", "1") or term in ("*", "/", ":")):
            raise DataError(f"Write arithmetic with {word} inside I(), as in I(age / 10).")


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
    offsets
        The argument of every ``offset(...)``.
    intercept
        False if the formula removes it, as ``0 + x`` does. A Cox model has none either way.
    """

    terms: tuple[Any, ...]
    factors: Mapping[str, Expression]
    strata: tuple[Expression, ...]
    names: Names
    smooths: tuple[tuple[str, Expression], ...] = ()
    offsets: tuple[Expression, ...] = ()
    intercept: bool = True

    @property
    def covariates(self) -> list[Expression]:
        """Everything that enters a person's linear predictor."""
        return [*self.factors.values(), *(e for _, e in self.smooths), *self.offsets]

    @property
    def expressions(self) -> list[Expression]:
        """The covariates and the strata."""
        return [*self.covariates, *self.strata]

    @property
    def columns(self) -> list[str]:
        """The columns that the covariates and strata read."""
        return columns_of(self.expressions)

    def name_of(self, term: Any) -> str:
        """A term as the user would recognise it."""
        return self.names.restore(":".join(factor.expr for factor in term.factors))

    def only(self, terms: Iterable[Any]) -> "Terms":
        """Some of the terms, with the same strata."""
        kept = tuple(terms)
        used = {factor.expr for term in kept for factor in term.factors}
        factors = {code: factor for code, factor in self.factors.items() if code in used}
        return Terms(kept, factors, self.strata, self.names)

    def refuse_offsets(self, where: str) -> None:
        """Raise a `DataError` if there is an offset, for a method that has no place for one."""
        if self.offsets:
            raise DataError(
                f"{where} takes no offset(). Remove it, or use cox, case_cohort, fine_gray, "
                "weibull or piecewise_cox."
            )


class _TwoSided(ABC):
    """What a formula reads, on both sides of its ``~``."""

    right: Terms

    @property
    @abstractmethod
    def outcome(self) -> list[Expression]:
        """What its left side computes."""

    @property
    def outcome_columns(self) -> list[str]:
        """The columns that the left side reads."""
        return columns_of(self.outcome)

    @property
    def expressions(self) -> list[Expression]:
        """Everything that the formula computes."""
        return [*self.outcome, *self.right.expressions]

    @property
    def columns(self) -> list[str]:
        """Every column that the formula reads."""
        return columns_of(self.expressions)


@dataclass(frozen=True)
class SurvivalFormula(_TwoSided):
    """A parsed ``Surv(entry, exit, event) ~ terms``."""

    entry: Expression | None
    exit: Expression
    event: Expression
    right: Terms

    @property
    def outcome(self) -> list[Expression]:
        """The arguments of ``Surv(...)``."""
        return [e for e in (self.entry, self.exit, self.event) if e is not None]


@dataclass(frozen=True)
class ResponseFormula(_TwoSided):
    """A parsed ``y ~ terms``, whose outcome has no times."""

    response: Expression
    right: Terms

    @property
    def outcome(self) -> list[Expression]:
        """The response alone."""
        return [self.response]


Formula: TypeAlias = SurvivalFormula | ResponseFormula


def parse_terms(terms: str) -> Terms:
    """Parse a right side alone, such as ``"x1 + log(x2)"``."""
    _check_is_text(terms)
    return _parse_terms(terms)


@lru_cache(maxsize=_KEPT)
def _parse_terms(terms: str) -> Terms:
    return _terms(*_parse_text(terms))


def parse_expression(code: str, columns: Iterable[Any]) -> Expression:
    """Parse an argument that is a column's name, or a comparison such as ``"status == 2"``."""
    if not isinstance(code, str) or code in list(columns) or not re.search("[=<>(!&|]", code):
        return Expression(code, (code,), Names({}))
    return _parse_comparison(code)


@lru_cache(maxsize=_KEPT)
def _parse_comparison(code: str) -> Expression:
    (factor,) = parse_terms(f"I({code})").factors.values()
    try:
        return Expression.of(factor.code[2:-1], factor.names)
    except SyntaxError:  # I(x = 1) is a call, though x = 1 is no expression
        raise DataError(f"Could not read {code!r}. To test for equality, write ==.") from None


def parse_survival(formula: str, *, smooths: bool = False) -> SurvivalFormula:
    """Parse a formula whose left side is ``Surv(time, event)`` or ``Surv(entry, exit, event)``."""
    _check_is_text(formula)
    return _parse_survival(formula, smooths)


@lru_cache(maxsize=_KEPT)
def _parse_survival(formula: str, smooths: bool) -> SurvivalFormula:
    parsed, names = _parse_text(formula)
    left = [factor for term in getattr(parsed, "lhs", ()) for factor in term.factors]
    arguments = _arguments(left[0].expr, "Surv", _SURV_ARGUMENTS) if len(left) == 1 else None
    if arguments is None or len(arguments) not in (2, 3):
        raise DataError(
            "The formula must start with Surv(time, event) or Surv(entry, exit, event), "
            f"as in {_EXAMPLE}; got {formula!r}."
        )
    *entry, exit_, event = (Expression.of(code, names) for code in arguments)
    right = _terms(parsed.rhs, names, _SMOOTHS if smooths else ())
    return SurvivalFormula(entry[0] if entry else None, exit_, event, right)


def parse_outcome(outcome: str, *, strata_only: bool = False) -> SurvivalFormula:
    """Parse a whole formula, or only its ``Surv(...)``. ``strata_only`` ignores its covariates."""
    parsed = parse_survival(outcome if "~" in str(outcome) else f"{outcome} ~ 1")
    return replace(parsed, right=parsed.right.only([])) if strata_only else parsed


def parse_response(
    formula: str, example: str, *, smooths: bool = False
) -> tuple[Expression, Terms]:
    """Parse a formula whose left side is one column or comparison, and not ``Surv(...)``."""
    left, tilde, right = formula.partition("~") if isinstance(formula, str) else ("", "", "")
    if not tilde or not left.strip() or left.strip().startswith("Surv("):
        raise DataError(f"The formula must be like {example}; got {formula!r}.")
    as_survival = f"Surv(0, {left}) ~ {right}"
    try:
        parsed = parse_survival(as_survival, smooths=smooths)
    except DataError as error:
        raise DataError(str(error).replace(repr(as_survival), repr(formula))) from error
    return parsed.event, parsed.right


def parse_regression(formula: str, example: str = '"y ~ age + C(stage)"') -> ResponseFormula:
    """The same, as a formula that a design can read."""
    return ResponseFormula(*parse_response(formula, example))


def parse_any_outcome(text: str, columns: Iterable[Any] = ()) -> Formula:
    """Parse either kind of formula, or only its left side, which may be one of these columns."""
    _check_is_text(text)
    if re.match(r"\s*Surv\s*\(", text):
        return parse_outcome(text)
    if re.search(r"[^\s(&|]\s*~", text):  # and not the ~ that negates
        return parse_regression(text)
    return ResponseFormula(parse_expression(text, columns), parse_terms("1"))


def is_strata(term: Any) -> bool:
    """Whether a term is a ``strata(...)`` standing alone."""
    return len(term.factors) == 1 and term.factors[0].expr.startswith("strata(")


def _check_is_text(formula: object) -> None:
    if not isinstance(formula, str):
        raise DataError(f"The formula comes first, as a string such as {_EXAMPLE}.")


def _terms(right: Any, names: Names, smooth_kinds: Iterable[str] = ()) -> Terms:
    if not isinstance(right, formulaic.SimpleFormula):
        raise DataError(_NO_BAR)
    special = _special_terms(right, names, (*smooth_kinds, "offset"))
    terms = [term for term in right if term.degree > 0 and term not in special]
    interacting = {f.expr for term in terms if not is_strata(term) for f in term.factors}
    strata = [
        Expression.of(code, names)
        for expr in dict.fromkeys(f.expr for term in terms for f in term.factors)
        for code in _strata_arguments(expr)
    ]
    terms = [t for t in terms if not is_strata(t) or t.factors[0].expr in interacting]
    factors = {
        factor.expr: _as_expression(factor, names)
        for term in terms
        for factor in term.factors
        if factor.eval_method.value != "literal"
    }
    smooths = tuple(pair for pair in special.values() if pair[0] != "offset")
    offsets = tuple(expression for kind, expression in special.values() if kind == "offset")
    intercept = any(term.degree == 0 for term in right)
    return Terms(tuple(terms), factors, tuple(strata), names, smooths, offsets, intercept)


def _special_terms(
    right: Any, names: Names, kinds: tuple[str, ...]
) -> dict[Any, tuple[str, Expression]]:
    """The kind and the argument of each term such as ``offset(x)``, which gives no columns."""
    special = {}
    for term in right:
        if len(term.factors) != 1:
            continue
        for kind in kinds:
            arguments = _arguments(term.factors[0].expr, kind)
            if arguments is not None and len(arguments) == 1:
                special[term] = kind, Expression.of(arguments[0], names)
    return special


def _as_expression(factor: Any, names: Names) -> Expression:
    if factor.eval_method.value == "lookup":  # a column's name, which need not be valid Python
        return Expression(factor.expr, (names.restore(factor.expr),), names)
    return Expression.of(factor.expr, names)


def _strata_arguments(code: str) -> list[str]:
    arguments = _arguments(code, "strata")
    if re.search(r"\bstrata\(", code) and not arguments:
        raise DataError("strata() takes columns and nothing else, and stands outside any function.")
    return arguments or []


def _arguments(code: str, function: str, keywords: tuple[str, ...] = ()) -> list[str] | None:
    """The arguments in order, if the code is a call of this function with no other keywords."""
    call = ast.parse(code, mode="eval").body if code.startswith(f"{function}(") else None
    if not isinstance(call, ast.Call) or not isinstance(call.func, ast.Name):
        return None
    named = {keyword.arg: keyword.value for keyword in call.keywords}
    if not set(named) <= set(keywords):
        return None
    unnamed = list(call.args)
    ordered = []
    for keyword in keywords:  # as in R, the unnamed fill the places that the named leave
        if keyword in named:
            ordered.append(named[keyword])
        elif unnamed:
            ordered.append(unnamed.pop(0))
    return [ast.unparse(argument) for argument in [*ordered, *unnamed]]
