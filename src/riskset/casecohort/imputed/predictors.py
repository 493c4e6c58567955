"""What a column's imputation model is given: everything else that is known of a person at entry."""

from collections.abc import Sequence
from typing import NamedTuple, Self

import numpy as np

from riskset.casecohort.imputation.basis import LINEAR, Basis
from riskset.casecohort.imputation.groups import differs_between
from riskset.casecohort.imputation.scales import Scale
from riskset.casecohort.imputed.cohort import Cohort, Column
from riskset.casecohort.imputed.matrix import columns_read, with_offset
from riskset.data.arrays import Bools, Floats, Ints
from riskset.data.errors import DataError
from riskset.data.formulas.covariates import Coding, Predictors
from riskset.data.formulas.expressions import columns_of
from riskset.data.memory import require_memory

_MOST_IMPUTED_LEVELS = 30
_MOST_STRATA = 100
_COPIES = 4  # of each imputation model's predictors


class Expanded(NamedTuple):
    """The complete predictors on a basis. Columns with the same blanks share one.

    Attributes
    ----------
    everyone, known
        Person × column, for everyone and for the ``measured``.
    gram
        The sums of products of ``known``.
    """

    block: Ints
    measured: Ints
    everyone: Floats
    known: Floats
    gram: Floats

    @classmethod
    def of(cls, complete: Floats, blank: Bools, name: str) -> Self:
        """Place the knots among those in whom the named column is measured."""
        basis = Basis.of(complete[~blank])
        require_memory(
            _COPIES * len(complete) * len(basis.block),
            f"The imputation model for {name!r}",
            "Use fewer covariates or auxiliary variables.",
        )
        everyone, known = basis.expand(complete), basis.expand(complete[~blank])
        return cls(basis.block, np.flatnonzero(~blank), everyone, known, known.T @ known)


class Regressors:
    """One column's predictors: the complete ones, and then the other columns with blanks.

    ``others`` has each of those as predictor × person, in arrays that the chain keeps up to date.
    The whole matrix is never put together.
    """

    def __init__(self, fixed: Expanded, others: Sequence[Floats]) -> None:
        self._fixed, self._others = fixed, [row for other in others for row in other]
        self.block = np.append(fixed.block, np.full(len(self._others), LINEAR))

    def of(self, people: Ints) -> Floats:
        """Some people's rows."""
        return self._beside(self._fixed.everyone.T.take(people, axis=1).T, people)

    def of_measured(self) -> Floats:
        """The rows of those in whom the column is measured."""
        return self._beside(self._fixed.known, self._fixed.measured)

    def gram(self, measured: Floats) -> Floats:
        """The sums of products of the rows from `of_measured`."""
        if not self._others:
            return self._fixed.gram
        width = len(self._fixed.block)
        edge = measured[:, width:].T @ measured
        return np.vstack([np.hstack([self._fixed.gram, edge[:, :width].T]), edge])

    def times(self, coefficients: Floats) -> Floats:
        """Function × person: everyone's value of some linear functions."""
        width = len(self._fixed.block)
        values = coefficients[:, :width] @ self._fixed.everyone.T
        for slopes, other in zip(coefficients.T[width:], self._others, strict=True):
            values += slopes[:, None] * other
        return values

    def _beside(self, fixed: Floats, people: Ints) -> Floats:
        if not self._others:
            return fixed
        return np.vstack([fixed.T, [other.take(people) for other in self._others]]).T


def complete_predictors(cohort: Cohort, coded: Predictors) -> Floats:
    """Person × predictor: the terms with no blanks, the auxiliaries, the stratum and the entry.

    A complete column that the formula uses only together with an imputed one is added as it is.
    The entry time is there because those who enter late have been selected by surviving.
    """
    imputed, read = set(cohort.imputed), columns_read(coded.coding)
    fixed = [j for j, names in enumerate(read) if imputed.isdisjoint(names)]
    parts = [with_offset(coded.x, coded.offset)[:, fixed], cohort.auxiliary]
    covered = imputed.union(*(read[j] for j in fixed), columns_of(cohort.terms.strata))
    for name in columns_of(cohort.terms.covariates):
        if name not in covered and not cohort.table.blanks([name]):
            values = cohort.table.column(name)
            scale = Scale.of(values)
            parts.append(
                _indicators(scale.codes(values)) if scale.is_categorical else values.to_numpy(float)
            )
    if has_each_stratum := coded.stratum.max() < _MOST_STRATA:
        parts.append(_indicators(coded.stratum))
    if cohort.outcome.entry is not None:
        parts.append(cohort.outcome.entry)
    complete = np.column_stack(parts)[cohort.first]
    if not has_each_stratum:
        for column in cohort.columns:
            _require_like_strata(column, complete, cohort.case, coded.stratum[cohort.first])
    return complete


def _require_like_strata(column: Column, complete: Floats, case: Bools, stratum: Ints) -> None:
    """Refuse to leave the strata out of a column's model, if they explain much of what is left."""
    known = ~column.blank
    x = np.column_stack([Basis.of(complete[known]).expand(complete[known]), case[known]])
    if differs_between(stratum[known], column.scale.scores[column.codes[known]], x):
        raise DataError(
            f"{column.name!r} differs between the strata, and an imputation model can allow for at "
            f"most {_MOST_STRATA} of them. Pass as auxiliary what explains the differences, such "
            f"as each stratum's mean of {column.name!r}, or use augmented_cox."
        )


def is_factor(column: Column, coding: Coding) -> bool:
    """Whether to impute levels: for text, for few values, or for numbers that are inside C()."""
    count = len(column.scale.values)
    own = [code for code, e in coding.terms.factors.items() if e.columns == (column.name,)]
    declared = any(len(coding.levels.get(code, ())) == count for code in own)
    if not (declared or column.scale.is_categorical):
        return False
    if count > _MOST_IMPUTED_LEVELS:
        raise DataError(
            f"{column.name!r} has blanks and {count:,} levels, and at most {_MOST_IMPUTED_LEVELS} "
            "can be imputed. Merge levels, or convert it to numbers if it is an amount or a date."
        )
    return True


def as_predictor(column: Column, factor: bool) -> Floats:
    """Value × predictor: how a column with blanks enters the models of the others."""
    if not factor:
        return column.scale.scores[:, None]
    indicators = _indicators(np.arange(len(column.scale.values)))
    measured = indicators[column.codes[~column.blank]]
    return np.asarray((indicators - measured.mean(axis=0)) / measured.std(axis=0))


def _indicators(codes: Ints) -> Floats:
    return np.asarray(codes[:, None] == np.arange(1, codes.max() + 1), dtype=float)
