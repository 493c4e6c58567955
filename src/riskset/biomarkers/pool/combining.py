"""One term's estimates from several centres, as one."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from riskset.data.arrays import Floats

TAU2 = {"dersimonian-laird": "dl", "paule-mandel": "pm"}  # statsmodels' names for them
_AUTHORS = {"dersimonian-laird": "DerSimonian-Laird", "paule-mandel": "Paule-Mandel"}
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
