"""A formula's text, checked and respelt word by word for formulaic to parse."""

import re
from itertools import pairwise
from tokenize import TokenError
from typing import Any

import formulaic
from formulaic.errors import FormulaicError
from formulaic.parser.algos import tokenize

from riskset.data.errors import DataError
from riskset.data.formulas.expressions import Names
from riskset.data.formulas.limits import MOST_CHARACTERS, PARSER, check_terms
from riskset.data.formulas.spelling import as_python

NO_BAR = (
    "Join the terms with +, : or *; a formula here has no | part. For a random effect, write "
    "iid(column) in piecewise_cox or poisson."
)


def parse_text(formula: str) -> tuple[Any, Names]:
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
            raise DataError(NO_BAR)
        if token.kind.value == "operator" and set(word) & set("<>=!&"):
            raise DataError("Write a comparison inside I(), as in I(age > 60).")
        is_a_number = token.kind.value == "value" and term not in ("^", "**")
        if is_a_number and (word not in ("0", "1") or term in ("*", "/", ":")):
            raise DataError(f"Write arithmetic with {word} inside I(), as in I(age / 10).")
