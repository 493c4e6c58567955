"""Pooling fits by fixed or random effects."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from riskset.biomarkers.pool.centres import Centre, read_centres
from riskset.biomarkers.pool.combining import TAU2, Method
from riskset.biomarkers.pool.comparability import require_comparable
from riskset.biomarkers.pool.result import PooledResult
from riskset.core.hypotheses import q_values
from riskset.data.errors import (
    DataError,
    check_choice,
    check_flag,
    column_names,
    listing,
    suggestion,
)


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
        tests = _tests_of_scans(tests["p"], _p_values(cautious))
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
    names = column_names("terms", terms)
    for name in names:
        if name not in every:
            hint = suggestion(name, every) or f" Their terms are {listing(every)}."
            raise DataError(f"No fit has the term {name!r}.{hint}")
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


def _tests_of_scans(wald: pd.Series, cautious: pd.Series) -> pd.DataFrame:
    p = np.maximum(wald, cautious)
    return pd.DataFrame({"p": p, "q": q_values(p), "p_wald": wald})
