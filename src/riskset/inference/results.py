"""What every result offers: a summary, a plot and a printed form."""

from abc import abstractmethod
from collections.abc import Callable
from typing import TYPE_CHECKING

import pandas as pd

from riskset.data.errors import DataError
from riskset.inference.printing import Printed, format_p

if TYPE_CHECKING:
    from matplotlib.axes import Axes


NOT_CONVERGED = "NOT CONVERGED: some terms have no finite estimate"
_ENDS = ["lower", "upper"]


class Result(Printed):
    """A fitted model. ``_RATIO`` names the exponential of a coefficient, if that has a meaning."""

    _RATIO: str | None = "hazard ratio"

    @abstractmethod
    def summary(self, level: float = 0.95) -> pd.DataFrame:
        """Estimates and intervals, indexed by term."""

    def plot(self, *, level: float = 0.95, ax: "Axes | None" = None) -> "Axes":
        """Draw the ratios and their intervals as a forest plot.

        Parameters
        ----------
        level
            The level of the intervals.
        ax
            The Matplotlib axes to draw on; by default a new figure's.
        """
        from riskset.plots.forest import forest

        effects = self._effects(level)
        if effects.empty:
            raise DataError("The model has no covariates, so there is no ratio to draw.")
        return forest({"": effects}, level=level, ax=ax, name=self._RATIO)

    def _effects(self, level: float) -> pd.DataFrame:
        """The rows of the summary that compare people, as an intercept does not."""
        return self.summary(level)

    def _printed(self) -> pd.DataFrame:
        return self._formatted(self.summary())

    def _formatted(self, summary: pd.DataFrame) -> pd.DataFrame:
        summary = summary.rename_axis(None)
        ratio, ends = (["ratio"], ["ratio_lower", "ratio_upper"]) if self._RATIO else ([], _ENDS)
        shown = summary[["estimate", "se", *ratio]].map(_digits)
        limits = summary[ends].map(_digits).to_numpy()
        shown["95% interval"] = [f"{low} to {high}" for low, high in limits]
        for name in summary.loc[:, ends[1] :].columns[1:]:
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
