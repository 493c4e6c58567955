"""The matrix of covariates and the strata, built from the right side of a formula."""

import math
import warnings
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import formulaic
import numpy as np
import pandas as pd
from formulaic.errors import DataMismatchWarning, FormulaicError
from formulaic.parser.types import Factor, Term

from riskset.data.arrays import Floats, Ints
from riskset.data.errors import DataError, listing
from riskset.data.formula import FUNCTIONS, Expression, Terms, is_strata
from riskset.data.memory import require_memory
from riskset.data.table import Table, is_text

_MOST_LEVELS = 100  # more than this in a text column is taken for a mistake, unless inside C()
_COPIES = 5  # of the covariate matrix, at the peak of a fit with robust variance


@dataclass(frozen=True)
class Coding:
    """How covariates become the columns of a matrix.

    Attributes
    ----------
    names
        A name for each column.
    groups
        For each term of the formula, the positions of its columns.
    """

    names: tuple[str, ...]
    groups: Mapping[str, tuple[int, ...]]
    _terms: Terms
    _spec: Any
    _kept: tuple[int, ...]
    _examples: tuple[pd.DataFrame, Floats]

    def encode(self, values: Mapping[str, Any]) -> Floats:
        """The matrix row of one person, given as a mapping from column to value."""
        if isinstance(values, pd.DataFrame) and len(values) == 1:
            values = values.to_dict("records")[0]
        if not isinstance(values, Mapping | pd.Series) or any(map(np.ndim, dict(values).values())):
            raise DataError('Give one value for each covariate, as in {"age": 60, "sex": "F"}.')
        for example, expected in zip(
            self._examples[0].to_dict("records"), self._examples[1], strict=True
        ):
            if not np.allclose(self._row(example), expected, rtol=1e-9, atol=0):
                raise DataError(
                    "A term of the formula depends on the whole column, as age.mean() does, so it "
                    "has no value for one person. Use center(), scale() or a computed column."
                )
        row = self._row(values)
        if not np.isfinite(row).all():
            raise DataError(f"The formula is infinite or undefined at {dict(values)!r}.")
        return row

    def _row(self, values: Mapping[str, Any]) -> Floats:
        columns = list(dict.fromkeys(c for f in self._terms.factors.values() for c in f.columns))
        if absent := [name for name in columns if pd.isna(values.get(name))]:
            raise DataError(f"Give a value for every covariate; missing {listing(absent)}.")
        table = Table.of(pd.DataFrame([dict(values)]), columns)
        return _materialise(self._spec, self._terms, table, columns)[0][0, list(self._kept)]


def read_covariates(terms: Terms, table: Table) -> tuple[Floats, Coding]:
    """Build the matrix, with no intercept, in rows that have no missing values."""
    if all(is_strata(term) for term in terms.terms):
        raise DataError("The formula needs at least one covariate after the ~.")
    levels = {code: _count_levels(factor, table) for code, factor in terms.factors.items()}
    _check_size(terms, levels, len(table))
    intercept = Term([Factor("1", eval_method="literal")])
    spec = formulaic.ModelSpec(
        formulaic.Formula([intercept, *terms.terms]), output="numpy", na_action="ignore"
    )
    matrix, spec = _materialise(spec, terms, table, terms.columns)

    kept: list[int] = []
    groups = {}
    for term, positions in spec.term_indices.items():
        if term.degree == 0 or is_strata(term):
            continue
        name = terms.name_of(term)
        if any(levels.get(factor.expr) for factor in term.factors):
            positions = [j for j in positions if matrix[:, j].any()]  # levels with no rows
        if not positions:
            raise DataError(f"{name!r} is constant: it has one level. Remove it from the formula.")
        groups[name] = tuple(range(len(kept), len(kept) + len(positions)))
        kept += positions
    names = tuple(terms.names.restore(spec.column_names[j]) for j in kept)
    matrix = matrix[:, 1:] if len(kept) == matrix.shape[1] - 1 else matrix[:, kept]
    if not (finite := np.isfinite(matrix)).all():
        j = int(np.argmin(finite.all(axis=0)))
        table.refuse(
            ~finite[:, j],
            f"{names[j]!r} is infinite or undefined",
            "Correct those rows, or choose a transformation that is defined for them.",
        )
    examples = table.frame.iloc[[0, -1]], matrix[[0, -1]]
    return matrix, Coding(names, groups, terms, spec, tuple(kept), examples)


def read_strata(terms: Terms, table: Table) -> tuple[Ints, list[Any] | None]:
    """Number each row's stratum from 0, and label the strata if the formula has any."""
    if not terms.strata:
        return np.zeros(len(table), dtype=np.intp), None
    values = [expression.evaluate(table) for expression in terms.strata]
    for expression, column in zip(terms.strata, values, strict=True):
        table.refuse(
            column.isna().to_numpy(),
            f"The stratum {expression.text!r} is undefined",
            "Give every row a stratum.",
        )
    codes, labels = pd.factorize(_joined(*values), sort=True)
    return codes, labels.tolist()


def _joined(first: pd.Series, *others: pd.Series) -> pd.Series:
    """One label for each combination of values."""
    if not others:
        return first
    return first.astype(str).str.cat([other.astype(str) for other in others], sep=", ")


def _factor(values: Any, *args: Any, **kwargs: Any) -> Any:
    """Formulaic's ``C``, but a level is still called 2 when blanks have made its column 2.0."""
    if isinstance(values, pd.Series) and values.dtype.kind == "f" and (values % 1 == 0).all():
        values = values.astype("int64")
    return FUNCTIONS["C"](values, *args, **kwargs)


def _materialise(spec: Any, terms: Terms, table: Table, columns: list[str]) -> tuple[Floats, Any]:
    frame = pd.DataFrame(terms.names.environment(table, columns), copy=False)
    context = FUNCTIONS | {"C": _factor, "strata": lambda *values: _factor(_joined(*values))}
    try:
        with warnings.catch_warnings(), np.errstate(all="ignore"):
            warnings.simplefilter("error", DataMismatchWarning)
            built = spec.get_model_matrix(frame, context=context)
        return np.asarray(built, dtype=float), built.model_spec
    except (FormulaicError, DataMismatchWarning, TypeError, ValueError) as error:
        reason = terms.names.restore(str(error).split(" They are being")[0])
        raise DataError(f"Could not build the covariates. {reason}") from error


def _count_levels(factor: Expression, table: Table) -> int:
    """How many levels a factor has at most, or 0 if it is numeric."""
    factor.check_sums(table)
    columns = {name: table.column(name) for name in factor.columns}
    if factor.code.startswith(("C(", "strata(")):
        direct = factor.code[factor.code.index("(") + 1 : -1].split(", ")[0]
        column = columns.get(factor.names.restore(direct))
        return 2 if column is None else int(column.nunique())
    for name, column in columns.items():
        if factor.is_column and column.dtype.kind in "mM":
            table.numbers(column, name)
        if is_text(column) or isinstance(column.dtype, pd.CategoricalDtype):
            _check_categories(column, name, table)
            if factor.is_column:
                return int(column.nunique())
    return 0


def _check_categories(column: pd.Series, name: str, table: Table) -> None:
    """Refuse numbers or identifiers that would silently become a factor."""
    counts = column.value_counts()
    otherwise = f" If the values are categories, write C({name}) in the formula."
    if not is_text(column) and len(counts) <= 20:
        return
    spelled = pd.Series(counts.index.astype(str)).str.replace(",", ".")
    numeric = pd.to_numeric(spelled, errors="coerce").notna().to_numpy()
    if numeric.mean() >= 0.5 and (is_text(column) or is_text(counts.index.categories)):
        raise table.text_error(column, name, otherwise)
    if is_text(column) and len(counts) > _MOST_LEVELS:
        raise DataError(
            f"{name!r} is text with {len(counts):,} different values, such as "
            f"{counts.index[0]!r}. Each would get a coefficient.{otherwise}"
        )


def _check_size(terms: Terms, levels: Mapping[str, int], rows: int) -> None:
    widths = {
        terms.name_of(term): math.prod(levels.get(f.expr) or 1 for f in term.factors)
        for term in terms.terms
    }
    width = sum(widths.values())
    require_memory(
        _COPIES * width * (rows + width),
        f"A model with {rows:,} rows and about {width:,} coefficients",
        f"The largest term is {max(widths, key=widths.__getitem__)!r}. A factor with many levels "
        "can go in strata(...) instead.",
    )
