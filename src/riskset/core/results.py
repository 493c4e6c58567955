"""What every result offers: a summary, a plot and a printed form."""

import html
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from scipy import special

from riskset.core.doses.method import DoseModel
from riskset.core.hypotheses import chi_square_tests
from riskset.data.arrays import Floats
from riskset.data.console import printable
from riskset.data.errors import DataError, check_level
from riskset.data.formulas.covariates import Coding
from riskset.data.frames import float_table, text_index
from riskset.data.table import Table

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from riskset.core.doses.contrasts import Coefficients


NOT_CONVERGED = "NOT CONVERGED: some terms have no finite estimate"


def summary_table(
    names: Sequence[str], estimate: Floats, se: Floats, lower: Floats, upper: Floats
) -> pd.DataFrame:
    """The columns that every summary starts with."""
    return float_table(_summary_columns(estimate, se, lower, upper), text_index(names, "term"))


def _summary_columns(
    estimate: Floats, se: Floats, lower: Floats, upper: Floats
) -> dict[str, Floats]:
    """With no standard error there is no estimate: the search stopped on its way to infinity."""
    estimate = np.where(np.isnan(se), np.nan, estimate)
    with np.errstate(over="ignore"):
        return {
            "estimate": estimate,
            "se": se,
            "lower": lower,
            "upper": upper,
            "ratio": np.exp(estimate),
            "ratio_lower": np.exp(lower),
            "ratio_upper": np.exp(upper),
        }


def wald_summary(
    names: Sequence[str], estimate: Floats, covariance: Floats, level: float
) -> pd.DataFrame:
    """A summary with normal intervals and two-sided p-values."""
    check_level(level)
    estimate, se = np.asarray(estimate), np.sqrt(np.diag(covariance))
    margin = special.ndtri((1 + level) / 2) * se
    columns = _summary_columns(estimate, se, estimate - margin, estimate + margin)
    columns["p"] = 2 * special.ndtr(-np.abs(estimate / se))
    return float_table(columns, text_index(names, "term"))


class Printed(ABC):
    """Something that prints as a heading and a table, in a terminal and in Jupyter."""

    @abstractmethod
    def _heading(self) -> list[str]:
        """The lines printed above the summary."""

    @abstractmethod
    def _printed(self) -> pd.DataFrame:
        """The table, with its numbers as text."""

    def _notes(self) -> list[str]:
        """Any lines that follow the heading."""
        return []

    def __repr__(self) -> str:
        table, lines = self._printed(), [*self._heading(), *self._notes()]
        return printable("\n".join([*lines, *(["", table.to_string()] if len(table) else [])]))

    def _repr_html_(self) -> str:
        title, *details = (html.escape(line) for line in [*self._heading(), *self._notes()])
        heading = "<br>".join([f"<strong>{title}</strong>", *details])
        return f"<p>{heading}</p>{self._html_table()}"

    def _html_table(self) -> str:
        return str(self._printed().to_html(border=0))


class Result(Printed):
    """A fitted model whose coefficients are log hazard ratios."""

    _RATIO = "hazard ratio"

    @abstractmethod
    def summary(self, level: float = 0.95) -> pd.DataFrame:
        """Estimates and intervals, indexed by term."""

    def plot(self, *, level: float = 0.95, ax: "Axes | None" = None) -> "Axes":
        """Draw the hazard ratios and their intervals as a forest plot.

        Parameters
        ----------
        level
            The level of the intervals.
        ax
            The Matplotlib axes to draw on; by default a new figure's.
        """
        from riskset.plots.forest import forest

        if self.summary().empty:
            raise DataError("The model has no covariates, so there is no ratio to draw.")
        return forest({"": self.summary(level)}, level=level, ax=ax, name=self._RATIO)

    def _printed(self) -> pd.DataFrame:
        return self._formatted(self.summary())

    def _formatted(self, summary: pd.DataFrame) -> pd.DataFrame:
        summary = summary.rename_axis(None)
        shown = summary[["estimate", "se", "ratio"]].map(_digits)
        ends = summary[["ratio_lower", "ratio_upper"]].map(_digits)
        shown["95% interval"] = [f"{low} to {high}" for low, high in ends.to_numpy()]
        for name in summary.loc[:, "ratio_upper":].columns[1:]:
            shown[name] = summary[name].map(_EXTRA_FORMATS[name])
        if (lacking := summary["estimate"].isna()).any():
            shown.loc[lacking] = ""
            shown.loc[lacking, "estimate"] = "none"
        return shown.rename(columns={"ratio": self._RATIO, "prob_below_1": "P(HR ≤ 1)"})


def format_p(p: float) -> str:
    """A probability to three decimals."""
    return "<0.001" if p < 0.001 else f"{p:.3f}"


def _digits(value: float) -> str:
    return f"{value:.3f}" if 0.01 <= abs(value) < 1e4 or value == 0 else f"{value:.2g}"


_EXTRA_FORMATS: dict[str, Callable[[float], str]] = {
    "p": format_p,
    "df": "{:,.0f}".format,
    "fmi": "{:.2f}".format,
    "mc_se": "{:.2g}".format,
    "prob_below_1": "{:.3f}".format,
    "ess": "{:,.0f}".format,
    "r_hat": "{:.3f}".format,
    "identified": lambda identified: "yes" if identified else "no",
}


@dataclass(frozen=True, repr=False, eq=False, kw_only=True)
class WaldResult(DoseModel, Result):
    """A result with normal intervals and tests."""

    _coding: Coding
    _coefficients: Floats
    _covariance: Floats

    @property
    def covariance(self) -> pd.DataFrame:
        """The estimated covariance matrix of the log hazard ratios."""
        terms = pd.Index(self._coding.names, name="term")
        return pd.DataFrame(self._covariance, index=terms, columns=terms, copy=True)

    def summary(self, level: float = 0.95) -> pd.DataFrame:
        """Estimates, Wald intervals and p-values, indexed by term.

        Parameters
        ----------
        level
            The level of the intervals.

        Returns
        -------
        pandas.DataFrame
            ``estimate``, ``se``, ``lower`` and ``upper`` for the log hazard ratio; ``ratio``,
            ``ratio_lower`` and ``ratio_upper`` for the hazard ratio; and the two-sided ``p``.
        """
        return wald_summary(self._coding.names, self._coefficients, self._covariance, level)

    def wald_tests(self) -> pd.DataFrame:
        """Test each term of the formula as a whole, such as all the levels of a factor.

        Returns
        -------
        pandas.DataFrame
            ``chi2``, ``df`` and ``p`` for each term, from the same variance as the summary.
        """
        return chi_square_tests(self._coefficients, self._covariance, self._coding.groups)

    def _for_doses(self) -> tuple[Coding, Sequence[Table], "Coefficients"]:
        from riskset.core.doses.contrasts import NormalCoefficients

        coefficients = NormalCoefficients(self._coefficients, self._covariance)
        return self._coding, [self._coding.fitted], coefficients
