"""The matrix of covariates and the strata, built from the right side of a formula."""

import math
import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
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
_ONE_PERSON = 'Give one value for each covariate, as in {"age": 60, "sex": "F"}.'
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
    terms: Terms
    _spec: Any
    _kept: tuple[int, ...]
    _examples: tuple[pd.DataFrame, Floats]

    def encode(self, values: Mapping[str, Any]) -> Floats:
        """The matrix row of one person, given as a mapping from column to value."""
        if isinstance(values, pd.DataFrame) and len(values) > 1:
            raise DataError(_ONE_PERSON)
        return np.asarray(self.encode_rows(read_people(values, self.columns))[0])

    @property
    def columns(self) -> list[str]:
        """The columns that the covariates read."""
        return list(dict.fromkeys(c for f in self.terms.factors.values() for c in f.columns))

    def encode_rows(self, people: Table) -> Floats:
        """The matrix rows of people who need not have been in the fit."""
        if not self._codes_people_alone:
            raise DataError(
                "A term of the formula depends on the whole column, as age.mean() does, so it "
                "has no value for one person. Use center(), scale() or a computed column."
            )
        rows = self._rows(people)
        if (bad := ~np.isfinite(rows).all(axis=1)).any():
            values = people.frame[bad].to_dict("records")[0]
            raise DataError(f"The formula is infinite or undefined at {values!r}.")
        return rows

    @cached_property
    def _codes_people_alone(self) -> bool:
        """Whether two people of the fit get the same rows without the others."""
        people, rows = self._examples
        alone = [self._rows(Table.of(people.iloc[[i]], self.columns))[0] for i in range(len(rows))]
        return np.allclose(alone, rows, rtol=1e-9, atol=0)

    def _rows(self, table: Table) -> Floats:
        return _materialise(self._spec, self.terms, table, self.columns)[0][:, list(self._kept)]


def read_people(at: Any, columns: Sequence[str]) -> Table:
    """The people for whom to predict: one as a mapping from column to value, or a frame."""
    if isinstance(at, Mapping | pd.Series) and not any(map(np.ndim, dict(at).values())):
        at = pd.DataFrame([dict(at)])
        at = at.astype(
            {name: "category" for name in at if at[name].dtype.name.startswith("interval")}
        )
    if not hasattr(at, "columns"):
        raise DataError(_ONE_PERSON)
    table = Table.of(at, [name for name in columns if name in list(at.columns)])
    if absent := [c for c in columns if c not in table.frame or table.frame[c].isna().any()]:
        raise DataError(f"Give a value for every covariate; missing {listing(absent)}.")
    return table if columns else Table(pd.DataFrame(index=range(len(at))), table.labels)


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
    return read_groups(terms.strata, table)


def find_strata(terms: Terms, people: Table, strata: list[Any] | None) -> Ints:
    """Each new person's number among a fit's strata."""
    codes, labels = read_strata(terms, people)
    if strata is None or labels is None:
        return codes
    if unknown := [label for label in labels if label not in strata]:
        raise DataError(f"The fit has no stratum {listing(unknown)}; it has {listing(strata)}.")
    return np.array([strata.index(label) for label in labels])[codes]


def read_groups(expressions: Sequence[Expression], table: Table) -> tuple[Ints, list[Any]]:
    """Number each combination of the expressions' values from 0, and label them."""
    values = [expression.evaluate(table) for expression in expressions]
    for expression, column in zip(expressions, values, strict=True):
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
    if not is_text(column) and len(column.cat.categories) <= 20:
        return
    counts = column.value_counts()
    otherwise = f" If the values are categories, write C({name}) in the formula."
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
