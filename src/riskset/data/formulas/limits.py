"""The largest formula that is read, and a parser that refuses a larger one before expanding it."""

from collections.abc import Callable
from typing import Any

from formulaic.parser import DefaultFormulaParser, DefaultOperatorResolver
from formulaic.parser.types import Operator

from riskset.data.errors import DataError

MOST_CHARACTERS = 200_000
MOST_TERMS = 5_000  # once * and ** are expanded
MOST_COEFFICIENTS = 10_000
MOST_CROSSED = 8  # categorical factors in one term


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
