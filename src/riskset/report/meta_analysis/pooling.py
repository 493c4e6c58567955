"""Meta-analysis of centres' fits, by fixed or random effects.

statsmodels does the arithmetic. It has no REML, and nor has `pool`. I² always comes from Cochran's
Q, where metafor's comes from τ² under the Paule-Mandel estimate. Scans are pooled twice: as they
are, and with each error widened until its Wald test gives the scan's corrected p. The larger p is
reported, and its size in the far tail has not been measured.
"""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from scipy import special

from riskset.data.arrays import Floats
from riskset.data.errors import (
    DataError,
    check_choice,
    check_flag,
    check_level,
    column_names,
    listing,
)
from riskset.inference.coefficients import summary_table
from riskset.inference.hypothesis_tests import q_values
from riskset.inference.printing import format_p
from riskset.inference.results import Result
from riskset.report.meta_analysis.comparability import Centre, read_centres, require_comparable

if TYPE_CHECKING:
    from matplotlib.axes import Axes

TAU2 = {"dersimonian-laird": "dl", "paule-mandel": "pm"}  # statsmodels' names for them
_AUTHORS = {"dersimonian-laird": "DerSimonian-Laird", "paule-mandel": "Paule-Mandel"}
_PRINTED, _DRAWN = 10, 5
_COLUMNS = ["estimate", "se", "df", "centres", "cochran_q", "tau2"]


@dataclass(frozen=True)
class Method:
    """The arguments of `pool`."""

    effects: str
    tau2: str
    hartung_knapp: bool

    def __str__(self) -> str:
        if self.effects == "fixed":
            text = "Fixed effects"
        else:
            text = f"Random effects, with the {_AUTHORS[self.tau2]} estimate of τ²"
        return f"{text}; Hartung-Knapp intervals" if self.hartung_knapp else text

    def combine(self, estimates: pd.DataFrame, errors: pd.DataFrame) -> pd.DataFrame:
        """Pool each row of two term × centre tables. ``df`` is infinite for a normal interval."""
        pairs = zip(estimates.to_numpy(float), errors.to_numpy(float), strict=True)
        rows = [self._combine(y[~np.isnan(y)], se[~np.isnan(y)]) for y, se in pairs]
        return pd.DataFrame(rows, estimates.index, _COLUMNS)

    def _combine(self, estimates: Floats, errors: Floats) -> tuple[float, ...]:
        from statsmodels.stats.meta_analysis import combine_effects

        centres = len(estimates)
        if centres == 0:
            return np.nan, np.nan, np.nan, 0, np.nan, np.nan
        if centres == 1:
            return estimates[0], errors[0], np.inf, 1, np.nan, np.nan
        origin = estimates[errors.argmin()]  # statsmodels finds Q as a difference of squares
        with np.errstate(divide="ignore", invalid="ignore"):
            fit = combine_effects(estimates - origin, errors**2, method_re=TAU2[self.tau2])
        # It also leaves a negative τ² in its random-effects weights.
        if self.effects == "random" and fit.tau2 > 0:
            mean, se, scaled = fit.mean_effect_re, fit.sd_eff_w_re, fit.sd_eff_w_re_hksj
        else:
            mean, se, scaled = fit.mean_effect_fe, fit.sd_eff_w_fe, fit.sd_eff_w_fe_hksj
        df = np.inf
        if self.hartung_knapp:
            se, df = max(se, scaled), centres - 1
        return origin + mean, se, df, centres, max(fit.q, 0), max(fit.tau2, 0)


@dataclass(frozen=True, repr=False, eq=False, kw_only=True)
class PooledResult(Result):
    """Estimates that combine several centres', as `pool` returns them.

    Attributes
    ----------
    centres : tuple
        Their names.
    """

    centres: tuple[object, ...]
    _RATIO: str
    _method: Method
    _estimates: pd.DataFrame
    _errors: pd.DataFrame
    _pooled: pd.DataFrame
    _tests: pd.DataFrame

    def summary(self, level: float = 0.95) -> pd.DataFrame:
        """A row for each term.

        Returns
        -------
        pandas.DataFrame
            The columns of `CoxResult.summary`, and for scans ``q`` and ``p_wald`` as well.
            ``centres`` counts the fits with an estimate. ``cochran_q`` and ``p_heterogeneity`` test
            whether they differ by more than chance. ``i2`` is the share of their variation, from 0
            to 1, that chance does not explain, and ``tau2`` the variance of their true log ratios.
        """
        check_level(level)
        pooled = self._pooled
        estimate, se, df, q = pooled[["estimate", "se", "df", "cochran_q"]].to_numpy(float).T
        margin = special.stdtrit(df, (1 + level) / 2) * se
        table = summary_table(
            list(pooled.index), estimate, se, estimate - margin, estimate + margin
        )
        freedom = np.maximum(pooled["centres"].to_numpy(int) - 1, 1)
        return pd.concat([table.set_axis(pooled.index), self._tests], axis=1).assign(
            centres=pooled["centres"].astype(int),
            cochran_q=q,
            p_heterogeneity=special.chdtrc(freedom, q),
            i2=1 - freedom / np.maximum(q, freedom),
            tau2=pooled["tau2"],
        )

    def by_centre(self, level: float = 0.95) -> pd.DataFrame:
        """Each centre's estimates, with normal intervals and its share of each term's weight."""
        check_level(level)
        between = self._pooled["tau2"].fillna(0) * (self._method.effects == "random")
        precision = 1 / (self._errors**2).add(between, axis=0)
        weight = precision.div(precision.sum(axis=1), axis=0).to_numpy(float).ravel()
        estimate, se = (frame.to_numpy(float).ravel() for frame in (self._estimates, self._errors))
        margin = special.ndtri((1 + level) / 2) * se
        terms = self._pooled.index
        codes = np.indices(self._errors.shape).reshape(2, -1)
        index = pd.MultiIndex([terms, self._errors.columns], codes, names=[terms.name, "centre"])
        table = summary_table([""] * len(se), estimate, se, estimate - margin, estimate + margin)
        return table.set_axis(index).assign(weight=weight)

    def plot(
        self,
        terms: str | Sequence[str] | None = None,
        *,
        level: float = 0.95,
        ax: "Axes | None" = None,
    ) -> "Axes":
        """Draw a forest plot: each centre's ratio, with a diamond for the pooled one.

        Parameters
        ----------
        terms
            Which to draw. By default, all if there are at most five, or else the five with the
            smallest p-values.
        level
            The level of the intervals.
        ax
            The Matplotlib axes to draw on; by default a new figure's.
        """
        from riskset.plots.forest import pooled_forest

        summary = self.summary(level).dropna(subset="estimate")
        if terms:
            summary = summary.loc[_chosen(terms, summary.index)]
        elif len(summary) > _DRAWN:
            summary = summary.nsmallest(_DRAWN, "p")
        return pooled_forest(summary, self.by_centre(level), level, self._RATIO, ax)

    @property
    def _is_abridged(self) -> bool:
        return "q" in self._tests and len(self._tests) > _PRINTED

    def _heading(self) -> list[str]:
        lines = [
            f"Pooled from {len(self.centres)} fits: {listing(self.centres)}",
            str(self._method),
        ]
        if self._is_abridged:
            found = f"{int((self._tests['q'] < 0.05).sum()):,} with q < 0.05"
            lines.append(f"The {_PRINTED} strongest of {len(self._tests):,} exposures; {found}")
        return lines

    def _printed(self) -> pd.DataFrame:
        summary = self.summary()
        if self._is_abridged:
            summary = summary.nsmallest(_PRINTED, "p")
        tests = {"p": "{:.2g}".format, "q": "{:.2g}".format} if "q" in summary else {"p": format_p}
        formats = tests | {
            "centres": str,
            "i2": "{:.0%}".format,
            "tau2": "{:.2g}".format,
            "p_heterogeneity": format_p,
        }
        shown = self._formatted(summary.loc[:, :"ratio_upper"])
        for name, written in formats.items():
            shown[name] = summary[name].map(written, na_action="ignore").fillna("")
        return shown.rename(columns={"i2": "I²", "tau2": "τ²", "p_heterogeneity": "p (Q)"})


def pool(
    fits: Mapping[Any, Any] | Iterable[Any],
    *,
    terms: str | Sequence[str] | None = None,
    effects: str = "random",
    tau2: str = "dersimonian-laird",
    hartung_knapp: bool = False,
) -> PooledResult:
    """Combine fits to different people, term by term, weighting each by its precision.

    Terms are matched by name, and each is pooled from the fits that could estimate it. A Bayesian
    fit enters by its posterior mean and sd, and so brings its prior with it. Where a scan
    corrected a Wald p-value, the pooled ``p`` comes from errors that are widened to match.

    Parameters
    ----------
    fits
        A list of regressions or scans, or a mapping from each centre's name to its own. A centre
        that cannot share its fit may send the summary, as written by `write_table`. That does not
        say how its columns were measured, so agree on their units beforehand.
    terms
        The terms to pool; by default all. The rest need not mean the same in every fit, so each
        centre may adjust for a spline with knots of its own.
    effects
        ``"random"`` estimates the mean of the centres' true effects, which may differ. ``"fixed"``
        estimates one that they share.
    tau2
        How to estimate those effects' variance: ``"dersimonian-laird"`` or ``"paule-mandel"``.
    hartung_knapp
        Whether to use Hartung and Knapp's t intervals, with an error that is never below the usual
        one. The usual intervals take τ² as known, and are too narrow if a few centres differ.

    Returns
    -------
    PooledResult

    Raises
    ------
    DataError
        If a term does not mean the same in each fit: because of another reference level, other
        knots, cut points or scales, a column that is over eight times as large in one fit as in
        another, or scans' sds that differ by more than a quarter.

    Warns
    -----
    DataWarning
        If a term is not in every fit.

    Examples
    --------
    >>> import riskset as rs
    >>> trials = rs.datasets.load("nwtco").groupby("study")
    >>> fits = {name: rs.cox("Surv(edrel, rel) ~ histol", own) for name, own in trials}
    >>> rs.pool(fits).summary().loc["histol", ["ratio", "centres"]].round(1).tolist()
    [5.1, 2.0]
    """
    check_choice("effects", effects, ("random", "fixed"))
    check_choice("tau2", tau2, TAU2)
    check_flag("hartung_knapp", hartung_knapp)
    centres, method = read_centres(fits), Method(effects, tau2, hartung_knapp)
    estimates = _side_by_side(centres, "estimate")
    chosen = estimates.index if terms is None else _chosen(terms, estimates.index)
    require_comparable(centres, chosen)
    estimates, errors = estimates.loc[chosen], _side_by_side(centres, "se").loc[chosen]
    pooled = method.combine(estimates, errors)
    tests = pd.DataFrame({"p": _p_values(pooled)})
    if any("p_wald" in centre.table for centre in centres.values()):
        cautious = method.combine(estimates, errors * _widening(centres).loc[chosen])
        p = np.maximum(tests["p"], _p_values(cautious))
        tests = pd.DataFrame({"p": p, "q": q_values(p), "p_wald": tests["p"]})
    ratios = {centre.ratio for centre in centres.values() if centre.ratio}
    return PooledResult(
        centres=tuple(centres),
        _RATIO=ratios.pop() if len(ratios) == 1 else "ratio",
        _method=method,
        _estimates=estimates,
        _errors=errors,
        _pooled=pooled,
        _tests=tests,
    )


def _chosen(terms: str | Sequence[str], every: pd.Index) -> pd.Index:
    for name in (names := column_names("terms", terms)):
        check_choice("Each of terms", name, every.tolist())
    if not names:
        raise DataError("terms must name at least one term.")
    return pd.Index(dict.fromkeys(names), dtype=every.dtype, name=every.name)


def _side_by_side(centres: dict[Any, Centre], column: str) -> pd.DataFrame:
    """Term × centre."""
    tables = [centre.table.reindex(columns=[column]) for centre in centres.values()]
    names = pd.Index(list(centres), tupleize_cols=False)
    table = pd.concat(tables, axis=1, sort=False).astype(float).set_axis(names, axis=1)
    return table.rename_axis(table.index.name or "term")


def _p_values(pooled: pd.DataFrame) -> pd.Series:
    return 2 * special.stdtr(pooled["df"], -(pooled["estimate"] / pooled["se"]).abs())


def _widening(centres: dict[Any, Centre]) -> pd.DataFrame:
    """What each error must be multiplied by for its Wald test to give the scan's corrected p."""
    wald, corrected = (special.ndtri(_side_by_side(centres, p) / 2) for p in ("p_wald", "p"))
    factor = wald / corrected
    return factor.where(np.isfinite(factor) & (factor > 1), 1.0)
