"""Meta-analysis of centres' fits, by fixed or random effects.

I² always comes from Cochran's Q, where metafor's comes from τ² under the Paule-Mandel estimate.
Scans are pooled twice: as they are, and with each error widened until its Wald test gives the
scan's corrected p. The larger p is reported, and its size in the far tail has not been measured.
"""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from riskset.data.arrays import Floats, Ints
from riskset.data.errors import check_choice, check_flag
from riskset.inference.hypothesis_tests import q_values
from riskset.report.meta_analysis.centres import DIFFERENCE, Centres, read_centres
from riskset.report.meta_analysis.centring import centred, centring_matrix, uncentred
from riskset.report.meta_analysis.comparability import require_comparable
from riskset.report.meta_analysis.random_effects import TAU2, Method, joint_covariance
from riskset.report.meta_analysis.result import PooledModel, PooledResult, chosen_terms

_COLUMNS = ["estimate", "se", "df", "q", "q_df", "tau2"]


def pool(
    fits: Mapping[Any, Any] | Iterable[Any],
    *,
    terms: str | Sequence[str] | None = None,
    effects: str = "random",
    tau2: str = "dersimonian-laird",
    hartung_knapp: bool = False,
) -> PooledResult:
    """Combine fits to different people by meta-analysis, weighting each by its precision.

    Terms are matched by name, and each is pooled from the fits that could estimate it. The terms
    of one curve, such as a spline's or ``x`` and ``I(x**2)``, are pooled together by multivariate
    meta-analysis, so that the curve does not depend on its basis. Every other term is pooled by
    itself. An intercept, or a main effect that is in an interaction, is pooled at the covariates'
    mean and then moved back to 0, so that no prediction or contrast depends on where 0 lies. To
    pool it at 0 itself, name it alone in ``terms``; that is also all that bare summaries allow.

    A Bayesian fit enters by its posterior mean and covariance, and so brings its prior with it.
    Where a scan corrected a Wald p-value, the pooled ``p`` comes from errors widened to match.

    Parameters
    ----------
    fits
        A list of regressions or scans, or a mapping from each centre's name to its own. A centre
        that cannot share its fit may send ``fit.summary().join(fit.covariance)``, as written by
        `write_table`. The summary alone will do, except for curves, contrasts and joint tests.
        Neither says how the columns were measured, so agree on their units beforehand.
    terms
        The terms to pool; by default all. Any term of a curve brings the others. The rest need not
        mean the same in every fit, so each centre may adjust for a spline with knots of its own.
    effects
        ``"random"`` estimates the mean of the centres' true effects, which may differ. ``"fixed"``
        estimates one that they share.
    tau2
        How to estimate those effects' variance: ``"dersimonian-laird"`` or ``"paule-mandel"``.
    hartung_knapp
        Whether to use Hartung and Knapp's t intervals and F tests, with an error that is never
        below the usual one. The usual intervals take τ² as known, and are too narrow if a few
        centres differ. Under random effects a curve has t intervals in any case, on as few degrees
        of freedom as its centres' differences call for.

    Returns
    -------
    PooledResult

    Raises
    ------
    DataError
        If a term does not mean the same in each fit: because of another reference level, other
        knots, cut points, scales or offsets, a column that is over eight times as large in one fit
        as in another, or scans' sds that differ by more than a quarter. Also if a curve's terms
        come without their covariance.

    Warns
    -----
    DataWarning
        If a term is not in every fit.

    Examples
    --------
    >>> import riskset as rs
    >>> trials = rs.datasets.load("nwtco").groupby("study")
    >>> formula = "Surv(edrel, rel) ~ histol + rcs(age, [10, 40, 90])"
    >>> pooled = rs.pool({name: rs.cox(formula, own) for name, own in trials})
    >>> pooled.wald_tests()["df"].tolist()
    [1, 2]
    >>> pooled.dose_response("age", reference=24, values=[96]).summary()["ratio"].round(1).tolist()
    [1.7]
    """
    check_choice("effects", effects, ("random", "fixed"))
    check_choice("tau2", tau2, TAU2)
    check_flag("hartung_knapp", hartung_knapp)
    centres, method = read_centres(fits), Method(effects, tau2, hartung_knapp)
    estimates = _side_by_side(centres, "estimate")
    curves = {own for c in centres.values() for own in c.curves.values() if len(own) > 1}
    chosen = estimates.index if terms is None else chosen_terms(terms, estimates.index, curves)
    require_comparable(centres, chosen)
    estimates, errors = estimates.loc[chosen], _side_by_side(centres, "se").loc[chosen]
    blocks = _blocks(estimates, curves)
    matrix = centring_matrix(centres, chosen)
    moved = centres if matrix is None else {n: centred(c, matrix) for n, c in centres.items()}
    y, se = (_side_by_side(moved, column).reindex(chosen) for column in ("estimate", "se"))
    pooled, weights, covariance = _combine(method, moved, y, se, blocks)
    if matrix is not None and covariance is not None:
        pooled, covariance = uncentred(pooled, covariance, matrix)
    tests = pd.DataFrame({"p": _p_values(pooled)})
    if any(centre.is_scan for centre in centres.values()):
        wider = errors * _widening(centres).loc[chosen]
        cautious = _combine(method, centres, estimates, wider, blocks)[0]
        p = np.maximum(tests["p"], _p_values(cautious))
        tests = pd.DataFrame({"p": p, "q": q_values(p), "p_wald": tests["p"]})
    ratios = {centre.ratio for centre in centres.values() if centre.ratio}
    ratio = ratios.pop() if len(ratios) == 1 else "ratio"
    return PooledResult(
        centres=tuple(centres),
        _RATIO=None if ratio == DIFFERENCE else ratio,
        _method=method,
        _estimates=estimates,
        _errors=errors,
        _weights=weights,
        _pooled=pooled,
        _tests=tests,
        _covariance=covariance,
        _without_covariance=tuple(name for name, c in centres.items() if c.correlation is None),
        _centred=() if matrix is None else tuple(chosen[np.count_nonzero(matrix, axis=1) > 1]),
        _model=PooledModel.of(centres, chosen),
    )


def _side_by_side(centres: Centres, column: str) -> pd.DataFrame:
    """Term × centre."""
    tables = [centre.table.reindex(columns=[column]) for centre in centres.values()]
    names = pd.Index(list(centres), tupleize_cols=False)
    table = pd.concat(tables, axis=1, sort=False).astype(float).set_axis(names, axis=1)
    return table.rename_axis(table.index.name or "term")


def _blocks(estimates: pd.DataFrame, curves: Iterable[tuple[str, ...]]) -> list[Ints]:
    """Arrays of block × row: one for each curve, and one for all the terms that stand alone."""
    alone = estimates.notna().any(axis=1).to_numpy(copy=True)
    blocks = []
    for curve in curves:
        rows = estimates.index.get_indexer(pd.Index(curve))
        if (rows >= 0).all() and alone[rows].all():
            alone[rows] = False
            blocks.append(rows[None])
    return [*blocks, np.flatnonzero(alone)[:, None]]


def _combine(
    method: Method,
    centres: Centres,
    estimates: pd.DataFrame,
    errors: pd.DataFrame,
    blocks: list[Ints],
) -> tuple[pd.DataFrame, Floats, Floats | None]:
    """The pooled table, each centre's share of each term, and any covariance of the terms."""
    y, se, terms = estimates.to_numpy(float), errors.to_numpy(float), estimates.index
    table, weights = np.full((len(y), len(_COLUMNS)), np.nan), np.full(y.shape, np.nan)
    pooled = []
    for rows in blocks:
        size, own = rows.shape[1], se[rows].swapaxes(1, 2)
        correlations = _correlations(centres, terms[rows[0]]) if size > 1 else 1
        found = method.pool(
            y[rows].swapaxes(1, 2), correlations * own[..., None] * own[..., None, :]
        )
        count, point = np.isfinite(own[..., 0]).sum(axis=1, keepdims=True), found.point
        several = np.where(count > 1, 1, np.nan)
        columns = (
            point.mean,
            np.sqrt(point.variance.diagonal(0, 1, 2) * found.inflation[:, None]),
            found.df[:, None],
            several * found.cochran_q[:, None],
            several * size * (count - 1),
            several * found.between.diagonal(0, 1, 2),
        )
        table[rows] = np.stack(np.broadcast_arrays(*columns), axis=2)
        weights[rows] = point.shares.trace(0, 2, 3)[:, None] / size
        pooled.append(found)
    summary = pd.DataFrame(table, terms, _COLUMNS).assign(centres=np.isfinite(y).sum(axis=1))
    weights[np.isnan(y)] = np.nan
    if any(centre.correlation is None for centre in centres.values()):
        return summary, weights, None
    known = np.nan_to_num(se.T)
    within = _correlations(centres, terms) * known[..., None] * known[:, None]
    random = method.effects == "random"
    return summary, weights, joint_covariance(blocks, pooled, within, random=random)


def _correlations(centres: Centres, terms: pd.Index) -> Floats:
    """Centre × term × term, with 0 for what a centre lacks."""
    given = [pd.DataFrame() if c.correlation is None else c.correlation for c in centres.values()]
    return np.array([own.reindex(index=terms, columns=terms, fill_value=0) for own in given], float)


def _p_values(pooled: pd.DataFrame) -> pd.Series:
    return 2 * special.stdtr(pooled["df"], -(pooled["estimate"] / pooled["se"]).abs())


def _widening(centres: Centres) -> pd.DataFrame:
    """What each error must be multiplied by for its Wald test to give the scan's corrected p."""
    wald, corrected = (special.ndtri(_side_by_side(centres, p) / 2) for p in ("p_wald", "p"))
    factor = wald / corrected
    return factor.where(np.isfinite(factor) & (factor > 1), 1.0)
