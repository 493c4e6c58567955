"""The model matrix: each factor computed and coded, and then crossed with the others.

riskset computes the factors itself, so that it can compute them alike for a new person. Formulaic
codes and crosses them. Its set-up would double the cost of a small fit, so main effects with the
default contrasts are laid side by side without it.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, Self

import formulaic
import numpy as np
import pandas as pd
from formulaic.errors import FormulaicError
from formulaic.materializers.types import FactorValues
from formulaic.parser.types import Factor, Term
from formulaic.transforms import C

from riskset.data.arrays import Floats, Ints
from riskset.data.dtypes import is_text, mostly_numbers
from riskset.data.errors import DataError, listing
from riskset.data.memory import require_memory
from riskset.data.outcome import Outcome
from riskset.data.table import Table
from riskset.formula.expressions import Expression
from riskset.formula.factors import Categories, levels_of, number_levels, values_of
from riskset.formula.labels import refuse_respelt
from riskset.formula.limits import MOST_COEFFICIENTS, MOST_CROSSED
from riskset.formula.operations import blanks_of, shape_of
from riskset.formula.parsing import Terms, is_strata
from riskset.formula.strata import Absorbed, Levels

_BLOCK = 2**15  # cells of the matrix, which stay in the processor's cache while they are filled
_MOST_LEVELS = 100  # more than this in a text column is taken for a mistake, unless inside C()
_COPIES = 6  # of the covariate matrix, at the peak of a fit with robust variance


@dataclass(frozen=True)
class MainEffects:
    """Each term's positions and each column's name, as formulaic's ``ModelSpec`` gives them."""

    term_indices: Mapping[Any, list[int]]
    column_names: tuple[str, ...]

    @classmethod
    def of(cls, terms: Terms, values: Mapping[str, Any], levels: Levels) -> Self | None:
        """``None`` if there is an interaction, a spline or other contrasts than the default."""
        names: list[str] = []
        positions = {}
        for term in terms.terms:
            code, start = term.factors[0].expr, len(names)
            if len(term.factors) > 1 or not _has_default_coding(values.get(code)):
                return None
            if code in levels:
                names += [f"{code}[T.{level}]" for level in levels[code].tolist()[1:]]
            else:
                names.append(code)
            positions[term] = list(range(start, len(names)))
        return cls(positions, tuple(names))

    def matrix(self, columns: Mapping[str, Any], levels: Levels, rows: int) -> Floats:
        """From each factor's values as floats, or its levels as integers from 0."""
        matrix = np.empty((rows, len(self.column_names)))
        step = max(_BLOCK // max(len(self.column_names), 1), 1024)
        for block in (slice(start, start + step) for start in range(0, rows, step)):
            for term, positions in self.term_indices.items():
                code = term.factors[0].expr
                own = columns[code][block]
                for level, j in enumerate(positions, start=1):
                    matrix[block, j] = own == level if code in levels else own
        return matrix


def _has_default_coding(value: Any) -> bool:
    if isinstance(value, Categories):
        return value.contrasts is None and value.spans_intercept
    return isinstance(value, pd.Series)


@dataclass(frozen=True)
class MatrixColumns:
    """The columns of a fit's matrix.

    Attributes
    ----------
    levels
        The levels of each factor that is categorical, by its code.
    kept, empty
        Positions in the matrix of ``spec``: the fit's columns, and those that were 0 for everyone.
    absorbed
        The factors that interact, and whose own effects are part of the baseline hazard.
    """

    names: tuple[str, ...]
    groups: Mapping[str, tuple[int, ...]]
    levels: Levels
    spec: Any
    kept: tuple[int, ...]
    empty: tuple[int, ...]
    absorbed: Absorbed = field(default_factory=Absorbed)

    @classmethod
    def of(cls, terms: Terms, table: Table, outcome: Outcome | None = None) -> tuple[Floats, Self]:
        """Build the matrix, with no intercept, in rows that have no missing values."""
        if all(is_strata(term) for term in terms.terms):
            return np.zeros((len(table), 0)), cls((), {}, {}, None, (), ())
        values = {code: factor.term(table) for code, factor in terms.factors.items()}
        for code, factor in terms.factors.items():
            _check_not_trimmed(factor, values[code], table)
        found = {code: read_levels(terms.factors[code], v, table) for code, v in values.items()}
        levels = {code: index for code, index in found.items() if index is not None}
        absorbed = Absorbed.of(terms, values, levels, table, outcome)
        terms, left_out = absorbed.margins(terms, levels)
        left_out.update(filter(is_strata, terms.terms))
        _check_size(terms, values, levels, len(table))
        spec = MainEffects.of(terms, values, levels) or _specification(terms)
        matrix, spec = _materialise(spec, terms, values, levels, table)

        kept: list[int] = []
        empty: list[int] = []
        groups = {}
        for term, positions in spec.term_indices.items():
            if term.degree == 0 or term in left_out:
                continue
            name = terms.name_of(term)
            if any(factor.expr in levels for factor in term.factors):
                empty += [j for j in positions if not matrix[:, j].any()]
                positions = sorted(set(positions).difference(empty))
            if not positions:
                raise DataError(
                    f"{name!r} is constant: it has one level. Remove it from the formula."
                )
            groups[name] = tuple(range(len(kept), len(kept) + len(positions)))
            kept += positions
        names = tuple(terms.names.restore(spec.column_names[j]) for j in kept)
        if len(kept) < matrix.shape[1]:
            matrix = matrix.take(kept, axis=1)
        _check_finite(matrix, names, table)
        return matrix, cls(names, groups, levels, spec, tuple(kept), tuple(empty), absorbed)

    def rows(self, terms: Terms, people: Table) -> Floats:
        """The rows of people who need not have been in the fit."""
        if self.spec is None:
            return np.zeros((len(people), 0))
        values = {code: factor.term(people) for code, factor in terms.factors.items()}
        matrix, _ = _materialise(self.spec, terms, values, self.levels, people)
        _check_finite(rows := matrix[:, list(self.kept)], self.names, people)
        for j in self.empty:
            people.refuse(
                matrix[:, j] != 0,
                f"The fit has no estimate for {terms.names.restore(self.spec.column_names[j])!r}, "
                "which nobody in it had, and which is needed",
                "Choose levels that occur together in the data.",
            )
        return rows

    def rows_or_blanks(self, terms: Terms, people: Table) -> Floats:
        """The same without refusing anyone: a row that has no estimate is not finite."""
        values = {code: factor.term(people) for code, factor in terms.factors.items()}
        known = np.ones(len(people), dtype=bool)
        for code, levels in self.levels.items():
            codes, found = pd.factorize(values_of(values[code]))
            known &= np.array([*(value in set(levels) for value in found), False])[codes]
        if not known.all():
            rows = np.full((len(people), len(self.kept)), np.nan)
            if known.any():
                rows[known] = self.rows_or_blanks(terms, people.where(known))
            return rows
        matrix, _ = _materialise(self.spec, terms, values, self.levels, people)
        rows = matrix[:, list(self.kept)]
        rows[matrix[:, list(self.empty)].any(axis=1)] = np.nan
        return rows


def _specification(terms: Terms) -> Any:
    """The same terms, with each factor looked up by its code and not computed again."""
    looked_up = [
        Term([Factor(factor.expr, eval_method="lookup") for factor in term.factors])
        for term in terms.terms
    ]
    formula = formulaic.Formula([Term([Factor("1", eval_method="literal")]), *looked_up])
    return formulaic.ModelSpec(formula, output="numpy", na_action="ignore")


def _materialise(
    spec: Any, terms: Terms, values: Mapping[str, Any], levels: Levels, table: Table
) -> tuple[Floats, Any]:
    columns = {
        code: _read(terms.factors[code], value, levels.get(code), table)
        for code, value in values.items()
    }
    if isinstance(spec, MainEffects):
        return spec.matrix(columns, levels, len(table)), spec
    context = columns | {
        code: _as_factor(values[code], columns[code], own) for code, own in levels.items()
    }
    try:
        with np.errstate(all="ignore"):
            built = spec.get_model_matrix(pd.DataFrame(index=table.positions), context=context)
        return np.asarray(built, dtype=float), built.model_spec
    except (FormulaicError, TypeError, ValueError, LookupError, AttributeError) as error:
        reason = terms.names.restore(str(error))
        raise DataError(f"Could not build the covariates. {reason}") from error


def _read(factor: Expression, value: Any, levels: pd.Index | None, table: Table) -> Any:
    """A factor's numbers, or its places among the levels."""
    if levels is None:
        return table.numbers(value, factor.text) if isinstance(value, pd.Series) else value
    codes = number_levels(values_of(value), levels, factor.text)
    table.refuse(codes < 0, f"{factor.text!r} is undefined", "Give every row a level.")
    return codes


def _as_factor(value: Any, codes: Ints, levels: pd.Index) -> Any:
    """Formulaic takes far longer to make the default indicators than to cross them."""
    if not _has_default_coding(value):
        column = pd.Series(pd.Categorical.from_codes(codes, levels))
        return C(column, value.contrasts, spans_intercept=value.spans_intercept)
    # The labels are in tuples, since formulaic hides any that starts with two underscores.
    indicators = {(level,): codes == i for i, level in enumerate(levels.tolist())}
    return FactorValues(
        indicators,
        kind="categorical",
        encoded=True,
        spans_intercept=True,
        drop_field=next(iter(indicators)),
        format="{name}[{field[0]}]",
        format_reduced="{name}[T.{field[0]}]",
    )


def read_levels(factor: Expression, value: Any, table: Table) -> pd.Index | None:
    """A factor's levels, or ``None`` if it is numeric."""
    if isinstance(value, Categories):
        if value.levels is None:
            levels = levels_of(value.values)
            refuse_respelt(table, value.values, factor.text, levels)
            return levels
        given = pd.Index(value.levels if pd.api.types.is_list_like(value.levels) else [])
        if given.empty or given.has_duplicates or given.hasnans:
            raise DataError(f"In {factor.text!r}, levels must list each level once.")
        return given
    if not isinstance(value, pd.Series):
        return None
    if not is_text(value) and not isinstance(value.dtype, pd.CategoricalDtype):
        return None
    levels = levels_of(value)
    _check_categories(factor, value, levels, table)
    refuse_respelt(table, value, factor.text, levels)
    return levels


def _check_not_trimmed(factor: Expression, value: Any, table: Table) -> None:
    """Rows are dropped before their weights are known, so a weighted summary cannot choose them."""
    if factor.learns and factor.handles_blanks and table.standing and not table.standing.is_plain:
        table.refuse(
            blanks_of(value),
            f"{factor.text!r} drops rows by a summary of the sample, and the cohort's would leave "
            "it blank",
            "Write the cut as a number. To exclude people under a design, use design.subset(...).",
        )


def _check_categories(
    factor: Expression, column: pd.Series, levels: pd.Index, table: Table
) -> None:
    """Refuse numbers or identifiers that would silently become a factor."""
    if not is_text(column) and len(levels) <= 20:
        return
    name = factor.text
    otherwise = f" If the values are categories, write C({name}) in the formula."
    has_text = is_text(column) or is_text(levels)
    if factor.is_column and has_text and mostly_numbers(levels.tolist()):
        raise table.text_error(column, name, otherwise)
    if is_text(column) and len(levels) > _MOST_LEVELS:
        raise DataError(
            f"{name!r} is text with {len(levels):,} different values, such as "
            f"{listing(levels[:1])}. Each would get a coefficient.{otherwise}"
        )


def _check_size(terms: Terms, values: Mapping[str, Any], levels: Levels, rows: int) -> None:
    """Refuse a matrix beyond the limits, before anything crosses its factors."""
    present = {frozenset(factor.expr for factor in term.factors) for term in terms.terms}
    present.add(frozenset())

    def width_of(code: str, among: frozenset[str]) -> int:
        if code in levels:
            return len(levels[code]) - (among - {code} in present)
        return shape_of(values[code])[1]

    widths = {}
    for term in terms.terms:
        codes, name = frozenset(factor.expr for factor in term.factors), terms.name_of(term)
        if (crossed := sum(code in levels for code in codes)) > MOST_CROSSED:
            raise DataError(
                f"{name!r} crosses {crossed} factors, and the limit is {MOST_CROSSED}. Cross "
                "fewer, or put them in strata(...)."
            )
        widths[name] = math.prod(width_of(code, codes) for code in codes if code in values)
    width = sum(widths.values())
    model = f"A model with {rows:,} rows and about {width:,} coefficients"
    remedy = (
        f"The largest term is {max(widths, key=widths.__getitem__)!r}. A factor with many levels "
        "can go in strata(...) instead."
    )
    if width > MOST_COEFFICIENTS:
        raise DataError(f"{model} is beyond the limit of {MOST_COEFFICIENTS:,}. {remedy}")
    require_memory(_COPIES * width * (rows + width), model, remedy)


def _check_finite(matrix: Floats, names: tuple[str, ...], table: Table) -> None:
    if not (finite := np.isfinite(matrix)).all():
        j = int(np.argmin(finite.all(axis=0)))
        table.refuse(
            ~finite[:, j],
            f"{names[j]!r} is infinite or undefined",
            "Correct those rows, or choose a transformation that is defined for them.",
        )
