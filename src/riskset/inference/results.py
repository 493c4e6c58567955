"""What every result offers: a summary, a plot and a printed form."""

from abc import abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

import pandas as pd

from riskset.data.arrays import Floats
from riskset.data.errors import DataError
from riskset.data.table import Table
from riskset.formula.covariates import Coding
from riskset.inference.coefficients import Coefficients, NormalCoefficients, wald_summary
from riskset.inference.dose_response import DoseModel
from riskset.inference.hypothesis_tests import chi_square_tests
from riskset.inference.printing import Printed, format_p

if TYPE_CHECKING:
    from matplotlib.axes import Axes


NOT_CONVERGED = "NOT CONVERGED: some terms have no finite estimate"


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

    def _for_doses(self) -> tuple[Coding, Sequence[Table], Coefficients]:
        coefficients = NormalCoefficients(self._coefficients, self._covariance)
        return self._coding, [self._coding.fitted], coefficients
