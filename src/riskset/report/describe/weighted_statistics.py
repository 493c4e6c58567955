"""One variable's means, spreads, quartiles and percentages in one group, with their errors.

Means, sds and quartiles equal those of R's survey package on ``twophase``. The errors of means,
percentages and variances agree with its to 1%.
"""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np
import pandas as pd
from scipy import special

from riskset.data.arrays import Floats, Ints
from riskset.data.errors import DataError
from riskset.data.table import Table
from riskset.data.weighted_quantiles import weighted_quantiles
from riskset.design.horvitz_thompson import Weighting
from riskset.formula.expressions import Expression
from riskset.formula.factors import number_levels
from riskset.formula.model_matrix import read_levels
from riskset.formula.parsing import SurvivalFormula
from riskset.formula.quantile_groups import describe_cuts

YES = "yes"  # the one level that is shown of a true/false or 0/1 variable
QUARTILES = {"lower quartile": 0.25, "median": 0.5, "upper quartile": 0.75}
_COLUMNS = ["estimate", "se", "lower", "upper"]


def cohort_quantiles(
    values: Floats, probabilities: Sequence[float], weighting: Weighting, level: float = 0.95
) -> Floats:
    """Estimate quantiles from one value for each measured person.

    People whose value is NaN are left out, which gives the quantiles of a subgroup. The share of
    the cohort at or below each quantile has a normal interval under the design, and the quantiles
    at its two ends are the limits. A limit is NaN where that interval passes 0 or 1.

    Returns
    -------
    numpy.ndarray
        For each probability: the estimate, its standard error, and the lower and upper limits. The
        error is the one that a normal interval of the same width would have.
    """
    wanted = np.asarray(probabilities, dtype=float)
    weight = np.where(np.isnan(values), 0, weighting.weight)
    if not weight.any():
        return np.full((len(wanted), 4), np.nan)
    estimate = weighted_quantiles(values, weight, wanted)

    share, below = weight / weight.sum(), values[:, None] <= estimate
    z = special.ndtri((1 + level) / 2)
    margin = z * weighting.influence(share[:, None] * (below - share @ below)).se()
    ends = np.array([wanted - margin, wanted + margin])
    limits = weighted_quantiles(values, weight, ends)
    lower, upper = np.where((ends >= 0) & (ends <= 1), limits, np.nan)
    return np.column_stack([estimate, (upper - lower) / (2 * z), lower, upper])


@dataclass(frozen=True)
class Variable:
    """A number or a factor.

    Attributes
    ----------
    values
        For each person in phase one, a number or a place among the levels. NaN is a blank.
    levels
        The label of each level that is shown, by its place. A number has none.
    notes
        Where any quantile groups were cut.
    """

    name: str
    values: Floats
    levels: dict[int, str]
    notes: tuple[str, ...]

    @classmethod
    def of(cls, expression: Expression, table: Table, person: Ints, people: int) -> Self:
        """From a row with a value for each of some people."""
        values = np.full(people, np.nan)
        values[person], levels = _read(expression, table)
        return cls(expression.text, values, levels, tuple(describe_cuts(table.memory)))

    @property
    def label(self) -> str:
        """Its name without a ``C(...)`` or ``I(...)`` around a plain column or sum."""
        wrapped = re.fullmatch(r"C\(([^(),]+)(?:,.*)?\)|I\(([^()]+)\)", self.name)
        return (wrapped[1] or wrapped[2]) if wrapped else self.name


def characteristics(formula: SurvivalFormula) -> list[Expression]:
    """What a formula lists. A model's will do: an interaction gives its factors."""
    formula.right.refuse_offsets("describe")
    strata = [Expression.of(f"C({e.code})", e.names) for e in formula.right.strata]
    covariates = [e for e in formula.right.covariates if not e.text.startswith("strata(")]
    listed = {expression.text: expression for expression in (*covariates, *strata)}
    if not listed:
        raise DataError('List the variables after the ~, as in "Surv(time, event) ~ age + sex".')
    return list(listed.values())


def _read(expression: Expression, table: Table) -> tuple[Floats, dict[int, str]]:
    name, column = expression.text, expression.evaluate(table)
    levels = read_levels(expression, expression.term(table), table)
    if levels is not None:
        places = number_levels(column, levels, name)
        return np.where(places < 0, np.nan, places), dict(enumerate(map(str, levels)))
    numbers = table.numbers(column, name)
    table.refuse(
        ~np.isfinite(numbers),
        f"{name!r} is infinite or undefined",
        "Correct those rows, or make them blank. A log of 0 is a common cause.",
    )
    return numbers, {1: YES} if np.isin(numbers, [0, 1]).all() else {}


@dataclass(frozen=True)
class Cell:
    """A variable in a group.

    Attributes
    ----------
    values
        One for each of the weighting's people. It is NaN for a blank, and outside the group.
    missing
        How many of those who should have a value have none.
    """

    group: str
    variable: Variable
    values: Floats
    weighting: Weighting
    missing: int

    @cached_property
    def n(self) -> int:
        """How many people have a value."""
        return int(np.isfinite(self.values).sum())

    @property
    def is_weighted(self) -> bool:
        """Whether they stand for others."""
        return bool(self.weighting.phases)

    def summary(self, level: float) -> pd.DataFrame:
        """A row for each statistic."""
        levels = self.variable.levels
        names = [f"% {label}" for label in levels.values()] or ["mean", "sd", *QUARTILES]
        rows = np.full((len(names), len(_COLUMNS)), np.nan)
        if self.n and levels:
            rows = 100 * self._shares(level)
        elif self.n:
            shares = list(QUARTILES.values())
            quartiles = cohort_quantiles(self.values, shares, self.weighting, level)
            rows = np.vstack([*self._moments(level), quartiles])
        if self.n == 1:
            rows[:, 1:] = np.nan
        counts = [float((self.values == place).sum()) for place in levels] or np.nan
        facts = {"count": counts, "n": self.n, "missing": self.missing}
        estimates = dict(zip(_COLUMNS, rows.T, strict=True))
        return pd.DataFrame(estimates | facts | {"weighted": self.is_weighted}, names)

    @cached_property
    def _share(self) -> Floats:
        weight = np.where(np.isnan(self.values), 0, self.weighting.weight)
        return np.asarray(weight / weight.sum())

    @property
    def _inflation(self) -> float:
        return self.n / max(self.n - 1, 1)

    def _means(self, columns: Floats) -> tuple[Floats, Floats]:
        """Weighted means, and their errors. With equal weights an error is the usual sd / √n."""
        share, columns = self._share, np.nan_to_num(columns)
        means = share @ columns
        se = self.weighting.influence(share[:, None] * (columns - means)).se()
        if not self.is_weighted:
            se = se * np.sqrt(self._inflation)
        return means, se

    def _moments(self, level: float) -> tuple[list[float], list[float]]:
        """The mean has a t interval, and the sd has one on the log scale."""
        origin = np.nanmin(self.values)  # so that a constant has no spread at all
        shifted = self.values - origin
        squares = self._inflation * (shifted - self._share @ np.nan_to_num(shifted)) ** 2
        (mean, variance), (se, variance_se) = self._means(np.column_stack([shifted, squares]))
        t = special.stdtrit(max(self.n - 1, 1), (1 + level) / 2)
        mean = origin + mean
        sd = np.sqrt(variance) if self.n > 1 else np.nan
        relative = variance_se / (2 * variance) if variance > 0 and self.n > 2 else np.nan
        factor = np.exp(t * relative)
        for_mean = [mean, se, mean - t * se, mean + t * se]
        return for_mean, [sd, sd * relative, sd / factor, sd * factor]

    def _shares(self, level: float) -> Floats:
        """Wilson's intervals, for the size of a simple random sample that is as precise."""
        from statsmodels.stats.proportion import proportion_confint

        has_level = self.values[:, None] == np.array(list(self.variable.levels))
        shares, se = self._means(has_level.astype(float))
        size = np.full(len(shares), 1 / np.sum(self._share**2))  # Kish's, for 0% and 100%
        varies = has_level.any(axis=0) & (has_level.sum(axis=0) < self.n) & (se > 0)
        if self.is_weighted:
            size[varies] = (shares * (1 - shares))[varies] / se[varies] ** 2
        shares = np.clip(shares, 0, 1)
        lower, upper = proportion_confint(shares * size, size, 1 - level, method="wilson")
        return np.column_stack([shares, se, lower, upper])
