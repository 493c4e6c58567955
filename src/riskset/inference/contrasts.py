"""Read the contrasts that a user names, such as ``{"c16": 1, "c18": -1}``, into a matrix."""

from collections.abc import Mapping, Sequence
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from riskset.data.arrays import Floats
from riskset.data.errors import DataError, listing, suggestion

_SHAPE = (
    'Give a weight for each term, as in {"a": 1, "b": -1}, or name several contrasts, as in '
    '{"a for b": {"a": 1, "b": -1}, "twice a": {"a": 2}}.'
)


def read_contrasts(given: Any, terms: Sequence[str]) -> tuple[list[str], Floats]:
    """The contrasts' labels, and their weights as contrast × term."""
    if not _is_mapping(given) or not len(given):
        raise DataError(f"A contrast cannot be made from {given!r}. {_SHAPE}")
    nested = [_is_mapping(value) for _, value in given.items()]
    if not any(nested):
        weights = _weights(given, terms)
        return [_label(given)], weights[None]
    if not all(nested):
        raise DataError(f"Some entries are weights and others are whole contrasts. {_SHAPE}")
    return list(map(str, given)), np.array([_weights(one, terms) for _, one in given.items()])


def _is_mapping(value: Any) -> bool:
    return isinstance(value, Mapping | pd.Series)


def _weights(contrast: Any, terms: Sequence[str]) -> Floats:
    place, weights = {term: j for j, term in enumerate(terms)}, np.zeros(len(terms))
    for term, weight in contrast.items():
        if term not in place:
            levels = [name for name in terms if name.startswith((f"{term}[T.", f"C({term})[T."))]
            hint = f" Its levels are {listing(levels)}, and the reference level is 0."
            raise DataError(
                f"The fit has no coefficient {term!r}. Use the names in its summary: "
                f"{listing(terms, most=12)}.{hint if levels else suggestion(term, terms)}"
            )
        if not isinstance(weight, Real) or not np.isfinite(float(weight)):
            raise DataError(f"The weight of {term!r} must be a finite number; got {weight!r}.")
        weights[place[term]] += float(weight)
    if not weights.any():
        raise DataError(f"The contrast {dict(contrast)!r} has no weight but 0. {_SHAPE}")
    return weights


def _label(contrast: Any) -> str:
    """Such as ``a - 2 b``."""
    parts = [
        f"{'-' if weight < 0 else '+'} {'' if abs(weight) == 1 else f'{abs(weight):g} '}{term}"
        for term, weight in contrast.items()
        if weight
    ]
    return " ".join(parts).removeprefix("+ ")
